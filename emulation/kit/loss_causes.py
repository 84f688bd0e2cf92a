"""Why a router did not pass a packet on: its route, a rule of Linux that it broke, and what was counted."""

import re
import subprocess
from collections import Counter
from ipaddress import IPv6Address
from pathlib import Path

from reweave.emulation.bare import BareLab
from reweave.emulation.kit.trace import Hop

_DROP_COUNTER = re.compile(r"Ip6?(In|Out)(HdrErrors|TooBigErrors|NoRoutes|AddrErrors|Discards)|Ip6?FragFails")
_DECAPSULATING = ("End.DX", "End.DT")
_ADVANCING = ("End", "End.X", "End.T", "End.B6.Encaps")


def drop_counts(lab: BareLab, router: int) -> Counter[str]:
    """The kernel's counters of dropped IP packets in a router, by the names that `nstat` gives them."""
    folder = Path(f"/proc/{lab.router(router).pid}/net")
    names, values = (line.split()[1:] for line in (folder / "snmp").read_text().splitlines()[:2])
    counts = {f"Ip{name}": value for name, value in zip(names, values, strict=True)}
    counts |= dict(line.split() for line in (folder / "snmp6").read_text().splitlines())
    return Counter({name: int(value) for name, value in counts.items() if _DROP_COUNTER.fullmatch(name)})


def loss_causes(lab: BareLab, last: Hop, before: Counter[str]) -> tuple[str, ...]:
    """What is known of a packet's end at its `last` hop. `before` is that router's `drop_counts` as it was sent."""
    router, names = lab.topology.routers.index(last.node), lab.topology.routers
    header = last.headers[0]
    lookup = ["ip", "route", "get", "fibmatch", header.dst, "from", header.src, "iif", last.frame.interface]
    with lab.inside(lab.router(router)):
        done = subprocess.run(lookup, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    route = " ".join(done.stdout.split())
    causes = [f"Its route there: {route}" if route else _refusal(done.stderr)]
    if trap := _trap(route, last):
        causes.append(f"Cause: {trap}")
    if counted := drop_counts(lab, router) - before:
        causes.append(f"Its kernel counted meanwhile: {', '.join(f'{n} {name}' for name, n in counted.items())}")
    causes += [f"A fault there: {each.text(names)}" for each in lab.faults.standing if router in each.arc]
    causes += [f"A fault there: {last.node} is dead"] * (router in lab.faults.dead_routers)
    return tuple(causes)


def _refusal(complaint: str) -> str:
    """Linux answers a lookup that ends in no next hop with an error, which differs by the kind of route."""
    kinds = {"Invalid argument": "blackhole", "No route to host": "unreachable", "Permission denied": "prohibit"}
    error = complaint.strip().rpartition(": ")[2]
    return f"Its route there: {kinds[error]}" if error in kinds else f"It has no route there ({error})"


def _trap(route: str, last: Hop) -> str | None:
    """A rule of seg6local which `ip` does not mention, and by which Linux drops the packet without a word."""
    if not (found := re.search(r"seg6local action (\S+)", route)):
        return None
    action, left = found[1], last.segments_left
    if action.startswith(_DECAPSULATING) and left:
        return f"{action} must be the last segment, and the packet has {left} left"
    if action in _ADVANCING and not left and "next-csid" not in route:
        return f"{action} drops a packet that has {'no SRH' if left is None else 'no segment left'}"
    next_hop = re.search(r" nh6 (\S+)", route)
    if next_hop and IPv6Address(next_hop[1]).is_link_local and not re.search(r" oif \S+", route):
        return (
            f"{action} looks for the link-local {next_hop[1]} on the interface by which the packet came, "
            f"{last.frame.interface}, whatever `dev` says; give it the neighbour's `srv6.router_address` as nh6"
        )
    return None
