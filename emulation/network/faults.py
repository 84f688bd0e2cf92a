"""Breaking links in the kernel. Nothing here speaks to an agent.

A cut takes every frame as it is about to leave. A link that loses only some takes them at its far end, before any
program or route there: the sender has then queued, sent and counted them, and no counter of drops moves on either side.
"""

import errno
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

from reweave.dataplane.linux.messages import add_clsact, change_link
from reweave.dataplane.linux.netlink import Netlink
from reweave.dataplane.recovery import Arc, link_of
from reweave.emulation.network import ports, tc
from reweave.emulation.network.cables import Cable, all_cables, arc_of, cables, name_of, number_of
from reweave.emulation.processes.namespaces import entered
from reweave.emulation.wording import fault_name
from reweave.models.errors import InputError
from reweave.models.values.topology import Topology

MODES = ("silent", "one-way", "carrier", "loss", "larger-than")
SICK_MODES = ("loss", "larger-than")
"""Those that take a value, and may lie in one direction only."""
_FRAME_BYTES = range(64, 65536)


@dataclass(frozen=True)
class Fault:
    """What is wrong with a link. `arc` is the link as it was named; a one-way fault lies in that direction."""

    arc: Arc
    mode: str
    loss: float = 1.0
    size_bytes: int | None = None
    """With `larger-than`, the longest frame that passes, with its Ethernet header."""
    one_way: bool = False
    """With `loss` and `larger-than`."""
    circuit: str | None = None
    """The one of the link's circuits that has it, unless all do."""

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(f"there is no fault {self.mode!r}; choose from {', '.join(MODES)}")
        if not 0 < self.loss <= 1:
            raise InputError(f"a loss rate is a share above 0 and at most 1, not {self.loss}")
        if (self.mode == "larger-than") != (self.size_bytes is not None):
            raise InputError("the fault 'larger-than' needs a size in bytes, and no other fault takes one")
        if self.size_bytes is not None:
            checked_size(self.size_bytes)
        if self.one_way and self.mode not in SICK_MODES:
            raise InputError(f"only the faults 'loss' and 'larger-than' can be made one-way, not {self.mode!r}")

    @property
    def arcs(self) -> tuple[Arc, ...]:
        """The directions that it lies in."""
        return (self.arc,) if self.one_way or self.mode in ("one-way", "carrier") else (self.arc, self.arc[::-1])

    def text(self, names: Sequence[str]) -> str:
        """As people read it, given the routers' names."""
        return fault_name(names, self.arc, self.mode, self.loss, self.size_bytes, self.one_way, self.circuit)

    @property
    def partial(self) -> bool:
        """Whether it lets some frames through in those directions."""
        return self.loss < 1 or self.size_bytes is not None


def checked_size(size_bytes: int) -> int:
    """The size of a `larger-than` fault. Raises `InputError` unless a frame can have it."""
    if not isinstance(size_bytes, int) or size_bytes not in _FRAME_BYTES:
        least, most = _FRAME_BYTES[0], _FRAME_BYTES[-1]
        raise InputError(f"a frame's size is a whole number of bytes from {least} to {most}, not {size_bytes!r}")
    return size_bytes


class Sickness(NamedTuple):
    """What one direction of a link loses, short of everything."""

    loss: float = 0.0
    size_bytes: int | None = None


class _Damage(NamedTuple):
    """The state of a cable."""

    silent: bool = False
    disabled: bool = False
    sickness: Sickness = Sickness()

    @property
    def cut(self) -> bool:
        return self.silent or self.disabled


class Faults:
    """The faults of one lab. Any thread may change them."""

    def __init__(self, locate: tc.Locate, topology: Topology) -> None:
        self.links: Mapping[Arc, Fault] = {}
        """By link, the lower router first."""
        self.circuits: Mapping[tuple[int, int, str], Fault] = {}
        """Those of single circuits, by their link's routers, the lower first, and their name."""
        self.dead_routers: frozenset[int] = frozenset()
        self.sickened_at = 0.0
        """When a link last began to lose some frames, or to lose others than before, as `time.monotonic()`."""
        self._locate = locate
        self._topology = topology
        self.own_loss: Mapping[Cable, float] = {}
        """The share that each direction loses for good, if any."""
        self._applied: dict[Cable, _Damage] = {}
        self._found: frozenset[Cable] = frozenset()
        """The arcs whose interface somebody else has set down or deleted."""
        self._followers: list[Callable[[], None]] = []
        self._lock = threading.RLock()

    @property
    def standing(self) -> list[Fault]:
        """Those of `links`, and then those of `circuits`."""
        return [*self.links.values(), *self.circuits.values()]

    @property
    def cut(self) -> set[Arc]:
        """The links that pass nothing in at least one direction, or have too few circuits left; the lower end first."""
        with self._lock:
            return {
                link_of(link) for link in self._topology.links[[*self._topology.outage(self._cut()).links]].tolist()
            }

    @property
    def cut_circuits(self) -> set[tuple[int, int, str]]:
        """Likewise for single circuits, as `circuits` has them."""
        with self._lock:
            return set(map(self._topology.circuit_name, self._cut()))

    @property
    def sick(self) -> dict[Arc, Sickness]:
        """The directions that lose some frames, by a fault or by their own loss, on a circuit that is not cut."""
        with self._lock:
            cut = self.cut
            return {
                arc_of(cable): each.sickness
                for cable, each in self._applied.items()
                if any(each.sickness)
                and link_of(arc_of(cable)) not in cut
                and not any(self._applied.get(way, _Damage()).cut for way in (cable, cable[::-1]))
            }

    def follow(self, topology: Topology) -> None:
        """The lab has a new topology. A new circuit shares the fault of its link, or of a router at its end."""
        with self._lock:
            self._topology, kept = topology, {*all_cables(topology)}
            self.own_loss = {cable: share for cable, share in self.own_loss.items() if cable in kept}
            self._applied = {cable: damage for cable, damage in self._applied.items() if cable in kept}
            if self.links or self.dead_routers:
                self._apply(lambda: None)

    def set_own_loss(self, shares: Mapping[Cable, float]) -> None:
        """Have these directions lose a share of their frames for good, beside any fault, as a `TCLink` does."""
        with self._lock:
            self.own_loss = {arc: share for arc, share in {**self.own_loss, **shares}.items() if share}
            self._apply(lambda: None)

    def set(self, broken: Iterable[Fault], mended: Iterable[tuple[Arc, str | None]], stamp: Callable[[], None]) -> None:
        """Break some links or circuits and mend others, all at one instant. `stamp` is called at that instant."""
        with self._lock:
            changes = [*((each.arc, each.circuit, each) for each in broken), *((*each, None) for each in mended)]
            for arc, circuit, fault in changes:
                self._put(arc, circuit, fault)
                own = cables(self._topology, arc, circuit)
                self._found = self._found.difference(own, (cable[::-1] for cable in own))
            self._apply(stamp)

    def notice(self, stamp: Callable[[Fault, bool], None]) -> None:
        """Take an interface that somebody else has set down or deleted for a carrier fault, and one set up for its end.

        `stamp` is told of each such fault, and whether it stands now.
        """
        with self._lock:
            down = ports.not_up({cable: self._locate(cable) for cable in all_cables(self._topology)})
            known = {cable for cable, damage in self._applied.items() if damage.disabled}
            if down == known:
                return
            self._found = frozenset(down)
            for cable in down ^ known:
                self._applied[cable] = self._applied.get(cable, _Damage())._replace(disabled=cable in down)
            for cable in sorted({min(each, each[::-1]) for each in down ^ known}):
                name, lowered = name_of(self._topology, cable) or None, sorted(down & {cable, cable[::-1]})
                old = self._fault_of(cable)
                if old and (old.mode != "carrier" or old.arc in map(arc_of, lowered)):
                    continue
                new = Fault(arc_of(lowered[0]), "carrier", circuit=name) if lowered else None
                self._put(arc_of(cable), name, new)
                if bool(old) != bool(new) and (fault := new or old):
                    stamp(replace(fault, circuit=name), bool(new))

    def set_router(self, router: int, stamp: Callable[[], None] = lambda: None, *, dead: bool) -> None:
        """Silence all of a router's links, or give them back, along with any faults of their own."""
        with self._lock:
            self.dead_routers = self.dead_routers | {router} if dead else self.dead_routers - {router}
            self._apply(stamp)

    @contextmanager
    def followed_by(self, follower: Callable[[], None]) -> Iterator[None]:
        """During a `with` block, call this straight after each change, in the thread that made it."""
        with self._lock:
            self._followers.append(follower)
        try:
            yield
        finally:
            with self._lock:
                self._followers.remove(follower)

    def _cut(self) -> list[int]:
        return [number_of(self._topology, cable) for cable, damage in self._applied.items() if damage.cut]

    def _put(self, arc: Arc, circuit: str | None, fault: Fault | None) -> None:
        """A link has one fault for all its circuits, or its circuits have their own."""
        link, links = link_of(arc), dict(self.links)
        whole = links.pop(link, None)
        circuits: dict[tuple[int, int, str], Fault | None] = {**self.circuits}
        for name in (name_of(self._topology, cable) for cable in cables(self._topology, link)):
            if circuit in (None, name):
                circuits[*link, name] = fault if circuit else None
            elif whole:
                circuits[*link, name] = replace(whole, circuit=name)
        self.links = links | ({link: fault} if fault and circuit is None else {})
        self.circuits = {key: each for key, each in circuits.items() if each}

    def _fault_of(self, cable: Cable) -> Fault | None:
        link = link_of(arc_of(cable))
        return self.links.get(link) or self.circuits.get((*link, name_of(self._topology, cable)))

    def _wanted(self) -> dict[Cable, _Damage]:
        topology = self._topology
        faults = {
            cable: fault
            for fault in self.standing
            for arc in fault.arcs
            for cable in cables(topology, arc, fault.circuit)
        }
        arcs = ((router, neighbour) for router in self.dead_routers for neighbour in topology.neighbours[router])
        dead = {way for arc in arcs for cable in cables(topology, arc) for way in (cable, cable[::-1])}
        wanted = {}
        for arc in {*faults, *self.own_loss, *self._found, *dead}:
            fault, loss = faults.get(arc), self.own_loss.get(arc, 0.0)
            if fault and fault.mode not in ("carrier", "larger-than"):
                loss = 1 - (1 - loss) * (1 - fault.loss) if loss else fault.loss
            wanted[arc] = _Damage(
                silent=loss == 1 or arc in dead,
                disabled=arc in self._found or bool(fault and fault.mode == "carrier"),
                sickness=Sickness(loss if loss < 1 else 0.0, fault.size_bytes if fault else None),
            )
        return wanted

    def _apply(self, stamp: Callable[[], None]) -> None:
        wanted = self._wanted()
        with ExitStack() as stack:
            # Every request is made ready first, so that both directions of a link fail within microseconds.
            requests = []
            for arc in wanted.keys() | self._applied.keys():
                old, new = self._applied.get(arc, _Damage()), wanted.get(arc, _Damage())
                if old.sickness != new.sickness and (port := self._port(arc[::-1], stack, filtered=any(new.sickness))):
                    requests.append((port.netlink, [tc.lose_arriving(port.ifindex, *new.sickness)], any(new.sickness)))
                if any(new.sickness) and old.sickness != new.sickness:
                    self.sickened_at = time.monotonic()
                if old != new and (port := self._port(arc, stack, filtered=new.silent)):
                    if any(new.sickness) and not any(old.sickness):  # First, or a burst would count as one long frame.
                        port.netlink.send([tc.send_segments(port.ifindex, on=True)])
                    requests.append((port.netlink, _changes(port.ifindex, old, new), new.silent))
            stamp()
            for netlink, changes, adds_filter in requests:  # Somebody else may have removed a filter already.
                netlink.send(changes, harmless=() if adds_filter else (errno.ENOENT,))
            self._applied = wanted
            for follower in self._followers:
                follower()

    def _port(self, arc: Cable, stack: ExitStack, *, filtered: bool) -> "_Port | None":
        """The interface that sends along an arc, or None if it has been deleted, as `notice` finds."""
        pid, interface = self._locate(arc)
        with entered(pid):
            try:
                index = socket.if_nametoindex(interface)
            except OSError:
                return None
            netlink = stack.enter_context(closing(Netlink()))
        if filtered:
            netlink.send([add_clsact(index)])
        return _Port(netlink, index)


class _Port(NamedTuple):
    netlink: Netlink
    ifindex: int


def _changes(index: int, old: _Damage, new: _Damage) -> list[bytes]:
    changes = []
    if new.silent != old.silent:
        changes.append(tc.lose(index, 1.0) if new.silent else tc.remove_filter(index, tc.Priority.FAULT))
    if any(old.sickness) and not any(new.sickness):
        changes.append(tc.send_segments(index, on=False))
    if new.disabled != old.disabled:
        changes.append(change_link(index, up=not new.disabled))
    return changes
