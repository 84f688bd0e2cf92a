"""BGP in a lab: FRRouting in each router, with a full mesh of iBGP over the tunnels."""

import json
import subprocess
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from ipaddress import IPv4Address, IPv6Address, IPv6Network
from typing import Protocol

from reweave.controller import frr_configuration
from reweave.controller.frr_configuration import DEFAULT_ASN, FAMILIES
from reweave.dataplane import addressing
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.linux import dumps
from reweave.dataplane.linux.entries import PROTOCOL
from reweave.dataplane.linux.netlink import Netlink
from reweave.emulation.bare import BareLab
from reweave.emulation.exits import Exits, best
from reweave.emulation.frr.daemons import FrrDaemons

_ZEBRA_OPTIONS = ("--nl-bufsize", "90000000", "--v6-rr-semantics")
"""With a smaller buffer than the distribution's, zebra ends when many routes are added at once. Without the second, it
deletes an IPv6 route before it adds the next."""


def router_id(router: int) -> IPv4Address:
    """A router's BGP identifier, which is no address of any interface."""
    return IPv4Address("10.255.0.1") + router


class Speaker(Protocol):
    """One router's routing daemon."""

    protocol: int
    """What marks its routes in the kernel."""

    def start(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> None:
        """Start, with sessions to the other `routers`, and announce these prefixes with their preferences."""

    def follow(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> None:
        """Go over to these, and touch nothing else."""

    def received(self) -> dict[IPv6Address, int]:
        """How many routes it holds from each peer whose session is up. Raises `RequirementError` if it has ended."""

    def stop(self) -> None:
        """Kill it."""


class FrrSpeaker:
    """zebra and bgpd. They also accept eBGP from the router's hosts. `Speaker` has the contract."""

    protocol = 186

    def __init__(self, lab: BareLab, router: int) -> None:
        self.daemons = FrrDaemons(lab.router(router), lab.folder / f"bgp-{lab.topology.handles[router]}")
        self._router = router
        self._routers: set[int] = set()
        self._prefixes: Mapping[Prefix, int] = {}

    def start(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> None:
        lines = ["bgp route-map delay-timer 0"]  # Or all would be announced again, 5 s after each new preference.
        lines += [*frr_configuration.bgpd(self._router, routers), f"router bgp {DEFAULT_ASN}"]
        lines += [f"bgp router-id {router_id(self._router)}", "bgp log-neighbor-changes"]
        lines += ["no bgp network import-check", "no bgp ebgp-requires-policy"]
        lines += ["neighbor reweave timers connect 1", "coalesce-time 0"]
        lines += ["neighbor hosts peer-group", "neighbor hosts remote-as external"]
        lines += [f"bgp listen range {subnet} peer-group hosts" for subnet in addressing.host_prefixes(self._router)]
        for version, family in FAMILIES.items():
            lines += [family, "neighbor hosts activate", "maximum-paths ibgp 1"]
            lines += [*["neighbor hosts prefix-list reweave-outside in"] * (version == 6), "exit-address-family"]
        self._routers, self._prefixes = {*routers}, {}
        self.daemons.start("zebra", frr_configuration.ZEBRA, *_ZEBRA_OPTIONS)
        self.daemons.start("bgpd", [*lines, "exit", *self._changes(routers, prefixes)])

    def follow(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> None:
        if ({*routers}, prefixes) != (self._routers, self._prefixes):
            self.daemons.ask("bgpd", "configure terminal", *self._changes(routers, prefixes))

    def received(self) -> dict[IPv6Address, int]:
        self.daemons.check()
        counts: dict[IPv6Address, int] = {}
        for family in json.loads(self.daemons.ask("bgpd", "show bgp summary json")).values():
            for name, peer in family.get("peers", {}).items():
                if peer["state"] == "Established" and ":" in name:
                    counts[IPv6Address(name)] = counts.get(IPv6Address(name), 0) + peer.get("pfxRcd", 0)
        return counts

    def stop(self) -> None:
        self.daemons.stop()

    def _changes(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> list[str]:
        """A router's own routes get no weight, so that the preference decides there too, as for those of eBGP."""
        lines, (old_routers, old), peer = [], (self._routers, self._prefixes), addressing.loopback
        for preference in {*prefixes.values()} - {*old.values()}:
            lines += [
                f"route-map at-{preference} permit 1",
                f"set local-preference {preference}",
                "set weight 0",
                "exit",
            ]
        lines.append(f"router bgp {DEFAULT_ASN}")
        lines += [f"neighbor {peer(other)} peer-group reweave" for other in {*routers} - old_routers]
        lines += [f"no neighbor {peer(other)}" for other in old_routers - {*routers}]
        changes: dict[int, list[str]] = {version: [] for version in FAMILIES}
        for prefix, preference in prefixes.items():
            if old.get(prefix) != preference:
                changes[prefix.version].append(f"network {prefix} route-map at-{preference}")
        for prefix in old.keys() - prefixes.keys():
            changes[prefix.version].append(f"no network {prefix}")
        self._routers, self._prefixes = {*routers}, prefixes
        return lines + [line for v, family in FAMILIES.items() for line in (family, *changes[v], "exit-address-family")]


class Mesh:
    """The speakers of a lab. Call `follow` when its routers, their lives or their prefixes have changed."""

    def __init__(self, lab: BareLab, exits: Exits, speaker: Callable[[BareLab, int], Speaker]) -> None:
        self.speakers: dict[int, Speaker] = {}
        """Those that run, by router."""
        self._lab, self._exits, self._speaker = lab, exits, speaker
        self._told: set[Prefix] = set()
        """What is announced, or has been since all was last at rest."""

    def follow(self) -> None:
        """Start and stop speakers, and tell each what to announce."""
        lab = self._lab
        routers, known = lab.topology.active, {*self.speakers}
        alive = [router for router in routers if router not in lab.faults.dead_routers]
        for router in known.difference(alive):
            self.speakers.pop(router).stop()
        self.speakers |= {router: self._speaker(lab, router) for router in alive if router not in known}

        self._told.update(self._exits.announced)

        def tell(router: int) -> None:
            speaker = self.speakers[router]
            if router not in known:
                self._flush(router, speaker.protocol)
            (speaker.follow if router in known else speaker.start)(routers, self._exits.of(router))

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(tell, alive))

    def outstanding(self) -> str | None:
        """The first session or route that is not yet as the routes to the loopbacks call for, or None."""
        if not (lag := next(self._lags(), None)):
            self._told = {*self._exits.announced}
        return lag

    def close(self) -> None:
        """Kill the speakers."""
        while self.speakers:
            self.speakers.popitem()[1].stop()

    def _flush(self, router: int, protocol: int) -> None:
        """A router that has died comes back without its routes. zebra 8.4 would keep some of its predecessor's."""
        with self._lab.inside(self._lab.router(router)):
            for version in FAMILIES:
                subprocess.run(["ip", f"-{version}", "route", "flush", "protocol", str(protocol)], check=True)

    def _lags(self) -> Iterator[str]:
        names, announced = self._lab.topology.routers, self._exits.announced
        counts = {router: sum(router in exits for exits in announced.values()) for router in self.speakers}
        loopbacks: dict[Prefix, int] = {IPv6Network(addressing.loopback(router)): router for router in self.speakers}
        reached = {
            router: {loopbacks[prefix] for prefix in self._egresses(router, PROTOCOL).keys() & loopbacks.keys()}
            for router in self.speakers
        }
        peers = {router: {other for other in reached[router] if router in reached[other]} for router in reached}
        for router, speaker in self.speakers.items():
            received = speaker.received()
            for other in peers[router]:
                if addressing.loopback(other) not in received:
                    yield f"{names[router]} has no BGP session with {names[other]}"
                elif received[addressing.loopback(other)] < counts[other]:
                    yield f"{names[router]} has not learnt the routes of {names[other]}"
        for router, speaker in self.speakers.items():
            installed, known = self._egresses(router, speaker.protocol), {router, *peers[router]}
            for prefix in self._told.difference(announced).intersection(installed):
                yield f"{names[router]} still has a route to {prefix}"
            for prefix, exits in announced.items():
                if installed.get(prefix, router) not in (best({e: exits[e] for e in exits if e in known}) or [router]):
                    yield f"{names[router]} does not send {prefix} to its best exit"

    def _egresses(self, router: int, protocol: int) -> dict[Prefix, int]:
        """The routes of one protocol that lead into the tunnels, each with its egress."""
        routers, kinds = range(len(self._lab.topology.routers)), (addressing.link_local, addressing.ipv4_next_hop)
        numbers = {next_hop(each).packed: each for each in routers for next_hop in kinds}
        with self._lab.inside(self._lab.router(router)), closing(Netlink(filtering=True)) as netlink:
            hops = dumps.gateways(netlink, protocol)
            return {prefix: numbers[gateway] for prefix, gateway in hops if gateway in numbers}
