"""The prefixes that have been announced in a lab, and the routes by which each leaves the backbone at its exits."""

import errno
from collections.abc import Iterable, Mapping
from contextlib import closing
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from reweave.dataplane import addressing
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux import messages
from reweave.dataplane.linux.entries import RouteEntry
from reweave.dataplane.linux.netlink import Netlink
from reweave.dataplane.linux.router_setup import interface_index
from reweave.emulation.bare import BareLab
from reweave.emulation.processes.namespaces import entered
from reweave.models.errors import InputError
from reweave.models.parsing.text import quote

DEFAULT_PREFERENCE = 100
MOST_PREFERENCE = (1 << 32) - 1
Prefixes = str | Prefix | Iterable[str | Prefix]

_BEFORE_THE_AGENTS, _AFTER_ALL_OTHERS = 99_000, 250 << 24
"""Metrics. zebra reads the first byte of one as a distance, and that of iBGP is 200."""
_LINK_DOWN = (errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH)
_RESERVED: dict[str, list[Prefix]] = {
    "the routers' own addresses": [IPv6Network("fcbb:bb00::/30")],
    "addresses that no router forwards": [
        *map(IPv4Network, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3")),
        *map(IPv6Network, ("::/127", "fe00::/7")),
    ],
}


class Exit(NamedTuple):
    """One router's way out to a prefix."""

    host: str | int
    """As `lab.host` takes it."""
    preference: int


class _Place(NamedTuple):
    pid: int
    interface: str


def read_prefix(written: str | Prefix) -> Prefix:
    """Raises `InputError` unless this is a prefix that a lab can route."""
    try:
        prefix = written if isinstance(written, IPv4Network | IPv6Network) else ip_network(str(written))
    except ValueError as error:
        cure = "write one such as 198.51.100.0/24 or 2001:db8:ff00::/48"
        if "host bits" in str(error):
            cure = f"it has host bits set; write {ip_network(str(written), strict=False)}"
        raise InputError(f"{quote(str(written))} is no prefix: {cure}") from None
    for what, blocks in _RESERVED.items():
        if any(block.prefixlen <= prefix.prefixlen and prefix.network_address in block for block in blocks):
            raise InputError(f"{prefix} lies among {what}")
    if prefix.prefixlen and addressing.LOOPBACK_BLOCK.network_address in prefix:
        raise InputError(f"{prefix} holds the routers' own addresses, as only ::/0 may")
    return prefix


def read_prefixes(written: Prefixes) -> list[Prefix]:
    """One prefix or several, each once."""
    if isinstance(written, str | IPv4Network | IPv6Network) or not isinstance(written, Iterable):
        return [read_prefix(written)]
    return [*dict.fromkeys(map(read_prefix, written))]


class Exits:
    """An exit's router sends a prefix to a host, which answers for every address in it that it has no route to.

    With BGP each exit has that route, behind those that BGP installs. Without, only the best has it.
    """

    def __init__(self, lab: BareLab, *, bgp: bool) -> None:
        self.announced: dict[Prefix, dict[int, Exit]] = {}
        """By prefix and then by router, in the order of their announcing."""
        self._lab, self._bgp = lab, bgp
        self._wanted: dict[_Place, list[RouteEntry]] = {}
        self._held: dict[_Place, dict[Prefix, RouteEntry]] = {}

    def add(self, router: int, way_out: Exit, prefixes: Iterable[Prefix]) -> None:
        """Raises `InputError`, and changes nothing, if a prefix is in use for the lab's hosts."""
        preference, hosts = way_out.preference, self._lab.hosts
        if isinstance(preference, bool) or not isinstance(preference, int) or not 0 <= preference <= MOST_PREFERENCE:
            raise InputError(f"a preference is a whole number from 0 to {MOST_PREFERENCE}, not {preference!r}")
        taken = hosts.prefixes
        for prefix in prefixes:
            owner = hosts.book.subnet_of(prefix.network_address)
            if owner is None or prefix.prefixlen < addressing.host_prefixes(owner)[prefix.version == 4].prefixlen:
                owner = taken.get(prefix)
            if owner is not None:
                raise InputError(f"{prefix} is in use for the hosts of {self._lab.topology.routers[owner]}")
        for prefix in prefixes:
            self.announced.setdefault(prefix, {})[router] = way_out

    def remove(self, router: int, prefixes: Iterable[Prefix]) -> None:
        """Raises `InputError`, and changes nothing, unless the router has announced them all."""
        for prefix in (prefix for prefix in prefixes if router not in self.announced.get(prefix, ())):
            raise InputError(f"{self._lab.topology.routers[router]} has not announced {prefix}")
        for prefix in prefixes:
            del self.announced[prefix][router]
            if not self.announced[prefix]:
                del self.announced[prefix]

    def of(self, router: int) -> dict[Prefix, int]:
        """What a router announces, with each preference."""
        return {prefix: exits[router].preference for prefix, exits in self.announced.items() if router in exits}

    def owners(self) -> dict[Prefix, int]:
        """Each prefix's best exit: of several, the first."""
        return {prefix: best(exits)[0] for prefix, exits in self.announced.items()}

    def install(self) -> None:
        """Add the routes that are missing."""
        self._wanted = self._routes()
        for place, routes in self._wanted.items():
            held = self._held.setdefault(place, {})
            _send(place, new=(route for route in routes if held.get(route.prefix) != route))
            held.update((route.prefix, route) for route in routes)

    def reinstall(self) -> None:
        """Add them all again: a host's link has lost its routes, or has another address."""
        self._held = {place: {} for place in self._held}
        if self.announced:
            self.install()

    def prune(self) -> None:
        """Delete the routes that the last `install` did not want."""
        anywhere = {(place.pid, route.prefix) for place, routes in self._wanted.items() for route in routes}
        for place, held in self._held.items():
            gone = [held.pop(prefix) for prefix in held.keys() - {each.prefix for each in self._wanted.get(place, ())}]
            # The route to another host of the same router has taken its place.
            _send(place, stale=(route for route in gone if (place.pid, route.prefix) not in anywhere))

    def _routes(self) -> dict[_Place, list[RouteEntry]]:
        lab, metric = self._lab, _AFTER_ALL_OTHERS if self._bgp else _BEFORE_THE_AGENTS
        by_host: dict[tuple[int, str | int], list[Prefix]] = {}
        for prefix, exits in self.announced.items():
            for router in exits if self._bgp else best(exits)[:1]:
                by_host.setdefault((router, exits[router].host), []).append(prefix)
        subnets = [subnet for router in lab.topology.active for subnet in addressing.host_prefixes(router)]
        # A host that answered for the other hosts' addresses could not reach them.
        wide = {each.supernet(bits) for each in (*subnets, *lab.hosts.prefixes) for bits in range(each.prefixlen + 1)}
        wanted: dict[_Place, list[RouteEntry]] = {}
        for (router, name), prefixes in by_host.items():
            host, gateways = lab.host(name), {version: ip_address(lab.address(name, version)) for version in (6, 4)}
            wanted[_Place(host.pid, "lo")] = [
                RouteEntry(prefix, metric=_AFTER_ALL_OTHERS, kind="local") for prefix in prefixes if prefix not in wide
            ]
            wanted[_Place(lab.router(router).pid, lab.hosts.port_towards(host.name, router))] = [
                RouteEntry(prefix, metric=metric, gateway=gateways[prefix.version]) for prefix in prefixes
            ]
        return wanted


def _send(place: _Place, new: Iterable[RouteEntry] = (), stale: Iterable[RouteEntry] = ()) -> None:
    """A host's link that is down takes no route. `reinstall` is called when it has come up."""
    with entered(place.pid), closing(Netlink()) as netlink:
        index = interface_index(place.interface)
        try:
            netlink.send((messages.foreign_route(route, index) for route in new), harmless=_LINK_DOWN)
            netlink.send((messages.foreign_route(route, None) for route in stale), harmless=[errno.ESRCH])
        except OSError as error:
            raise RequirementError(f"cannot route a prefix to its exit: {error.strerror}") from None


def best(exits: Mapping[int, Exit]) -> list[int]:
    """The routers whose preference is highest."""
    highest = max((each.preference for each in exits.values()), default=0)
    return [router for router, each in exits.items() if each.preference == highest]
