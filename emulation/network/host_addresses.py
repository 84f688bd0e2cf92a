"""Which host has which address. Hosts keep those that they were given, and the lab's own step aside for them."""

from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface, ip_network

from reweave.dataplane import addressing
from reweave.dataplane.addressing import Prefix
from reweave.models.errors import InputError
from reweave.models.formats.host_addresses import Address

Addresses = tuple[IPv6Interface, IPv4Interface]
_GATEWAY, _STANDARD = 1, 2
_PLACES = range(3, 255)


class AddressBook:
    """A *place* is the last part of an address in a router's subnets. A *side* stands for a further host's link."""

    def __init__(self) -> None:
        self.routers = 0
        self._given: dict[IPv4Address | IPv6Address, int] = {}
        """The side that has each address."""
        self._moved: dict[tuple[int, int], int] = {}
        """By router and usual place, where the gateway or the standard host is in IPv4 instead."""

    def gateway(self, router: int) -> Addresses:
        """A router's addresses towards its hosts."""
        return self._own(router, _GATEWAY)

    def standard(self, router: int) -> Addresses:
        """Those of its standard host."""
        return self._own(router, _STANDARD)

    def subnet_of(self, address: IPv4Address | IPv6Address) -> int | None:
        """The router whose subnet holds an address."""
        router = ((int(address) >> 80) if address.version == 6 else (int(address) >> 8)) % 0x10000 - 1
        known = router in range(self.routers)
        return router if known and address in addressing.host_prefixes(router)[address.version == 4] else None

    def prefixes(self, routers: dict[int, int]) -> dict[Prefix, int]:
        """The addresses that lie outside their router's subnets, given each side's router."""
        owners = ((address, routers[side]) for address, side in self._given.items())
        return {ip_network(address): router for address, router in owners if self.subnet_of(address) != router}

    def objection(self, wanted: Address, side: int) -> str | None:
        """Why a link cannot have an address."""
        if self._given.get(wanted.ip, side) != side:
            return f"{wanted.ip} is taken"
        if (router := self.subnet_of(wanted.ip)) is not None:
            subnet = addressing.host_prefixes(router)[wanted.version == 4]
            if wanted.ip in (subnet[0], subnet[-1], self.gateway(router)[0].ip, self.standard(router)[0].ip):
                return f"the lab needs {wanted.ip} for {subnet}"
        return "the routers' SIDs lie there" if wanted.ip in addressing.CORE_BLOCK else None

    def give(self, wanted: Address, side: int) -> None:
        """Let a link have an address in the place of its last one. Call `step_aside` afterwards."""
        kept = ((each, own) for each, own in self._given.items() if (own, each.version) != (side, wanted.version))
        self._given = dict(kept) | {wanted.ip: side}

    def step_aside(self, router: int) -> bool:
        """Move the router's and its standard host's addresses off those that were given, and say whether any moved."""
        clashing = [place for place in (_GATEWAY, _STANDARD) if self._own(router, place)[1].ip in self._given]
        for place in clashing:
            self._moved[router, place] = self._free(router)[-1]
        return bool(clashing)

    def complete(self, router: int, side: int, wanted: Address | None) -> Addresses:
        """A link's two addresses: the one that it was given, if any, and else the first that are free at its router."""
        place = self._free(router)[0]
        six, four = addressing.host_addresses(router, place)
        six, four = (wanted, four) if isinstance(wanted, IPv6Interface) else (six, wanted or four)
        self._given |= {six.ip: side, four.ip: side}
        return six, four

    def _own(self, router: int, place: int) -> Addresses:
        moved = self._moved.get((router, place), place)
        return addressing.host_addresses(router, place)[0], addressing.host_addresses(router, moved)[1]

    def _free(self, router: int) -> list[int]:
        six, four = addressing.host_prefixes(router)
        taken = {*self._given, self.gateway(router)[1].ip, self.standard(router)[1].ip}
        if free := [place for place in _PLACES if six[place] not in taken and four[place] not in taken]:
            return free
        raise InputError(f"no address is left in {four}")
