"""Which repairs a captured packet met: a link's detour, or a bypass that skips the next router.

The two look alike on the wire. Each is an outer header that ends at the router which the header below it names next,
so only the SID list from before the repair shows whether a router was skipped.
"""

from collections.abc import Collection, Sequence
from ipaddress import IPv6Address
from itertools import chain
from typing import NamedTuple

from reweave.dataplane.addressing import path_of, router_address
from reweave.dataplane.recovery import Arc, Path
from reweave.emulation.instruments.headers import Header
from reweave.emulation.instruments.trace import Hop


class Repair(NamedTuple):
    """An outer header that a router pushed."""

    header: Header
    """As the first hop received it."""
    route: Path
    skipped: int | None
    """The router that a bypass goes round; None for a link's detour."""


def tunnel_of(first: Hop, tunnels: Collection[Path], broken: Collection[Arc]) -> Path:
    """The tunnel that a packet was put in, from its first hop.

    An ingress that skips its neighbour leaves no sign of it in the packet. So this takes, of the ingress's `tunnels`
    that fit, one that starts on a `broken` arc, or else the one that the packet names.
    """
    named = _route(first.tail, first.headers[-1])
    if len(first.headers) == 1:
        return named
    fitting = [path for path in tunnels if named in (path, (path[0], *path[2:]))]
    return min(fitting, key=lambda path: (path[:2] not in broken, path != named), default=named)


def repairs(hops: Sequence[Hop], tunnels: Collection[Path], broken: Collection[Arc]) -> list[Repair]:
    """In order. `tunnels` and `broken` are as for `tunnel_of`."""
    found: list[Repair] = []
    for place, hop in enumerate(hops):
        if not hop.headers:
            continue
        before = hops[place - 1].headers if place else ()
        source = str(router_address(hop.tail))
        pushed = [each for each in hop.headers[:-1] if each.src == source]
        if not pushed or len(pushed) <= sum(each.src == source for each in before[:-1]):
            continue
        if before:
            ahead = chain.from_iterable(_route(hop.tail, header) for header in before)
            intended = next((router for router in ahead if router != hop.tail), None)
        else:
            intended = tunnel_of(hop, tunnels, broken)[1]
        route = _route(hop.tail, pushed[-1])
        found.append(Repair(pushed[-1], route, None if route[-1] == intended else intended))
    return found


def _route(start: int, header: Header) -> Path:
    return path_of(start, [IPv6Address(sid) for sid in header.sids])
