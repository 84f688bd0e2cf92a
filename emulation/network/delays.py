"""The delay of a lab's links, by netem or by the relay. Nothing here speaks to an agent."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pyroute2.netlink.rtnl import TC_H_ROOT

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.recovery import Arc, link_of
from reweave.emulation.network import netem
from reweave.emulation.network.cables import Cable, all_cables, arc_of, cables, circuit_of, lower_first
from reweave.emulation.network.delay_values import Delay, checked_delay, parse_delay
from reweave.emulation.network.relay import Overrun, Relay, RelayCounts
from reweave.emulation.network.tc import Locate, Queue
from reweave.emulation.timeline import Timeline
from reweave.models.errors import InputError
from reweave.models.values.topology import Topology

_log = logging.getLogger(__name__)
_EVENT_GAP_S = 5.0
"""Overruns that follow each other more closely are one event."""
_MOST_NAMED = 3
_SPARE_ARCS = 128
"""The relay's room for links that a new plan adds."""


class Delays:
    """The delays of one lab, the same in both directions of a link but for `set_arcs`. Any thread may use it."""

    def __init__(self, topology: Topology, delay: str | float, locate: Locate, timeline: Timeline) -> None:
        """Raises `InputError` for a bad `delay`. No link is touched until `start`."""
        self._setting = parse_delay(delay)
        self.links: Mapping[Cable, Delay] = _initial(topology, self._setting)
        """The cables that are delayed, the lower router first. For a link of one circuit, that is the link."""
        self.method: Literal["netem", "relay"] | None = None
        """Unless it is set beforehand, the first delay chooses."""
        self.queues: dict[Cable, Queue] = {}
        """The arcs that are shaped, since netem takes the place of their queue and must make it anew."""
        self.relay: Relay | None = None
        self.host_arcs = 0
        """How many directions of hosts' links the relay must have room for."""
        self._arcs: dict[Cable, Delay] = {}
        self._topology, self._locate, self._timeline = topology, locate, timeline
        self._with_netem: set[Cable] = set()
        """Once a port has netem it keeps it, even with no delay: removing it would lose the frames in flight."""
        self._folder: Path | None = None
        self._overruns: list[Overrun] = []
        self._drop_told = False
        self._earlier: list[tuple[float, float]] = []
        self._lock = threading.RLock()
        self.longest_ms = self._longest_ms()
        """No path that visits each router at most once takes longer."""

    def start(self, folder: Path) -> None:
        """Delay the links of a network that has just been built."""
        with self._lock:
            self._folder, self.relay, self._with_netem = folder, None, set()
            self._arcs = {}
            self._apply(self.links)

    def follow(self, topology: Topology) -> None:
        """The lab has a new topology. Its new links are delayed as if they had been there from the start."""
        with self._lock:
            old, new, self._topology = {*all_cables(self._topology)}, {*all_cables(topology)}, topology
            added = {cable: each for cable, each in _initial(topology, self._setting).items() if cable not in old}
            self._apply(added)
            self.links = {cable: each for cable, each in self.links.items() if cable in new} | added
            self.longest_ms = self._longest_ms()

    def close(self) -> None:
        """End the relay, if there is one."""
        with self._lock:
            self._folder = None
            if self.relay:
                self.relay.close()

    def of(self, arc: Sequence[int], circuit: str | None = None) -> Delay:
        """The delay of a link, named in either order: that of its longest circuit, or of the one of this name."""
        link = link_of(arc)
        own = cables(self._topology, link, circuit) if link in self._topology.arc_index else [link]
        return max((self.links.get(cable, Delay()) for cable in own), key=lambda delay: delay.longest_ms)

    def set(self, arc: Arc, delay: Delay, circuit: str | None = None) -> None:
        """Change the delay of a link or a circuit. Frames in flight keep theirs, and are not overtaken."""
        own = cables(self._topology, link_of(arc), circuit)
        both_ways = [*own, *(cable[::-1] for cable in own)]
        with self._lock:
            if self._folder is None:
                raise InputError("a delay can be changed only while the lab runs; give the first one as `delay`")
            if any(self._one_way(each) != delay for each in both_ways):
                try:
                    self._apply(dict.fromkeys(own, delay))
                except RequirementError:
                    with contextlib.suppress(RequirementError):  # One direction may have changed.
                        self._apply({cable: self.links.get(cable, Delay()) for cable in own})
                    raise
            named: dict[str, Any] = {} if circuit is None else {"circuit": circuit_of(self._topology, own[0]).name}
            self._timeline.record("delay", link=arc, delay_ms=delay.ms, jitter_ms=delay.jitter_ms, **named)
            self._arcs = {each: kept for each, kept in self._arcs.items() if each not in both_ways}
            self._note(dict.fromkeys(own, delay))

    def set_arcs(self, delays: Mapping[Cable, Delay]) -> None:
        """Delay single directions, also of hosts' links, whose arcs have a negative end. A link has its arcs' mean."""
        with self._lock:
            changed = {arc: delay for arc, delay in delays.items() if delay != self._one_way(arc)}
            self._apply_arcs(changed)
            self._arcs |= {arc[::-1]: self._one_way(arc[::-1]) for arc in changed} | changed
            links = {lower_first(arc) for arc in changed if min(arc) >= 0}
            self._note({link: _mean(self._arcs[link], self._arcs[link[::-1]]) for link in links})

    @property
    def in_flight_s(self) -> float:
        """How long a packet may be on its way: through a tunnel and a detour, also under a delay since lowered."""
        now = time.monotonic()
        return max([2 * self.longest_ms / 1e3, *(seconds for until, seconds in self._earlier if until > now)])

    def queue_parent(self, arc: Cable) -> int:
        """Where a qdisc for an arc belongs: at the root, or below netem."""
        return netem.CLASS if arc in self._with_netem else int(TC_H_ROOT)

    def counts(self) -> RelayCounts:
        """What the relay has done; all zero without one. Raises `RequirementError` if it has died."""
        with self._lock:
            return self.relay.counts() if self.relay else RelayCounts()

    def overruns(self, since: float = 0.0, until: float = math.inf) -> list[Overrun]:
        """Where the relay fell behind between two `time.time()`. Loss and latency then are the lab's own doing.

        Raises `RequirementError` if the relay has died.
        """
        self.counts()
        return [each for each in self._overruns if each.until >= since and each.since <= until]

    def _one_way(self, arc: Cable) -> Delay:
        return self._arcs.get(arc, self.links.get(lower_first(arc), Delay()))

    def _note(self, links: Mapping[Cable, Delay]) -> None:
        now, before_s = time.monotonic(), 2 * self.longest_ms / 1e3
        self._earlier = [each for each in self._earlier if each[0] > now] + [(now + before_s, before_s)]
        self.links = {key: each for key, each in {**self.links, **links}.items() if each.longest_ms}
        self.longest_ms = self._longest_ms()

    def _apply(self, links: Mapping[Cable, Delay]) -> None:
        self._apply_arcs({arc: delay for link, delay in links.items() for arc in (link, link[::-1])})

    def _apply_arcs(self, arcs: Mapping[Cable, Delay]) -> None:
        if not arcs:
            return
        self.method = self.method or ("netem" if netem.available(self._locate(next(iter(arcs)))[0]) else "relay")
        if self.method == "netem":
            for arc, delay in arcs.items():
                netem.set_delay(*self._locate(arc), delay, self.queues.get(arc), installed=arc in self._with_netem)
                self._with_netem.add(arc)
            return
        assert self._folder
        if self.relay is None:
            room = 2 * len(self._topology.circuits) + self.host_arcs + _SPARE_ARCS
            self.relay = Relay(self._locate, room, self._folder, self._overran, self._ended)
        self.relay.set(arcs)

    def _longest_ms(self) -> float:
        longest = sorted((self.of(link).longest_ms for link in {*map(arc_of, self.links)}), reverse=True)
        return float(sum(longest[: len(self._topology.routers) - 1]))

    def _overran(self, overrun: Overrun) -> None:
        fresh = not self._overruns or overrun.since - self._overruns[-1].until > _EVENT_GAP_S
        # The first drop is always told, since the agents take it for a link's.
        if fresh or (overrun.dropped and not self._drop_told):
            self._timeline.record("delay_overrun", dropped=overrun.dropped, late_ms=round(overrun.late_ms, 1))
            self._drop_told = bool(overrun.dropped)
        if not self._overruns:  # Once is enough, since every measurement that an overrun spoils says so itself.
            _log.warning("The delay relay cannot keep up with the traffic, so links add latency or loss of their own.")
        self._overruns.append(overrun)

    def _ended(self, message: str) -> None:
        self._timeline.record("delay_stopped", message=message)
        _log.error("%s", message)


def _mean(one: Delay, other: Delay) -> Delay:
    return Delay((one.ms + other.ms) / 2, (one.jitter_ms + other.jitter_ms) / 2)


def _initial(topology: Topology, setting: float | str) -> dict[Cable, Delay]:
    links = [link_of(link) for link in topology.links.tolist()]
    each_once = [cable for link in links for cable in cables(topology, link)]
    if not isinstance(setting, str):
        return dict.fromkeys(each_once, Delay(setting)) if setting else {}
    real = [math.nan] * len(links) if topology.delay_ms is None else topology.delay_ms.tolist()
    unknown = [link for link, ms in zip(links, real, strict=True) if math.isnan(ms)]
    if unknown and len(unknown) == len(links):
        _log.warning("%s gives no delays, lengths or coordinates, so its links have no delay.", topology.name)
    elif unknown:
        counts = len(unknown), len(links), _named(topology, unknown)
        _log.warning("The delay of %d of %d links is unknown, so they have none: %s.", *counts)
    delays = {}
    for cable, circuit in zip(each_once, topology.circuits, strict=True):
        try:
            if (ms := real[circuit.link] if math.isnan(circuit.delay_ms) else circuit.delay_ms) > 0:
                delays[cable] = checked_delay(ms)
        except InputError as error:
            raise InputError(f"{topology.name}, link {_named(topology, [arc_of(cable)])}: {error}") from None
    return delays


def _named(topology: Topology, links: Iterable[Arc]) -> str:
    names = [f"{topology.routers[one]} - {topology.routers[other]}" for one, other in links]
    return ", ".join(names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")
