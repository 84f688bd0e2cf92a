"""Breaking links in the kernel. Nothing here speaks to an agent.

A cut takes every frame as it is about to leave. A link that loses only some takes them at its far end, before any
program or route there: the sender has then queued, sent and counted them, and no counter of drops moves on either side.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from reweave.dataplane.linux.messages import add_clsact, change_link
from reweave.dataplane.linux.netlink import Netlink
from reweave.dataplane.recovery import Arc
from reweave.emulation.network import ports, tc
from reweave.emulation.processes.namespaces import entered
from reweave.emulation.wording import fault_name
from reweave.models.errors import InputError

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
        return fault_name(names, self.arc, self.mode, self.loss, self.size_bytes, self.one_way)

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
    """The state of an arc."""

    silent: bool = False
    disabled: bool = False
    sickness: Sickness = Sickness()


class Faults:
    """The faults of one lab. Any thread may change them."""

    def __init__(self, locate: tc.Locate, neighbours: tuple[tuple[int, ...], ...]) -> None:
        self.links: Mapping[Arc, Fault] = {}
        """By link, the lower router first."""
        self.dead_routers: frozenset[int] = frozenset()
        self.sickened_at = 0.0
        """When a link last began to lose some frames, or to lose others than before, as `time.monotonic()`."""
        self._locate = locate
        self.neighbours = neighbours
        self.own_loss: Mapping[Arc, float] = {}
        """The share that each direction loses for good, if any."""
        self._applied: dict[Arc, _Damage] = {}
        self._found: frozenset[Arc] = frozenset()
        """The arcs whose interface somebody else has set down or deleted."""
        self._followers: list[Callable[[], None]] = []
        self._lock = threading.RLock()

    @property
    def cut(self) -> set[Arc]:
        """The links that pass nothing in at least one direction, the lower router first."""
        with self._lock:
            return {_link(arc) for arc, damage in self._applied.items() if damage.disabled or damage.silent}

    @property
    def sick(self) -> dict[Arc, Sickness]:
        """The directions that lose some frames, by a fault or by their own loss, on links that are not cut."""
        with self._lock:
            cut = self.cut
            return {
                arc: each.sickness
                for arc, each in self._applied.items()
                if any(each.sickness) and _link(arc) not in cut
            }

    def set_own_loss(self, shares: Mapping[Arc, float]) -> None:
        """Have these directions lose a share of their frames for good, beside any fault, as a `TCLink` does."""
        with self._lock:
            self.own_loss = {arc: share for arc, share in {**self.own_loss, **shares}.items() if share}
            self._apply(lambda: None)

    def set(self, changes: Mapping[Arc, Fault | None], stamp: Callable[[], None]) -> None:
        """Break these links, or mend those with None, all at one instant. `stamp` is called at that instant."""
        with self._lock:
            merged = {**self.links, **{_link(arc): fault for arc, fault in changes.items()}}
            self.links = {link: fault for link, fault in merged.items() if fault}
            self._found = self._found.difference(changes, (arc[::-1] for arc in changes))
            self._apply(stamp)

    def notice(self, stamp: Callable[[Arc, bool], None]) -> None:
        """Take an interface that somebody else has set down or deleted for a carrier fault, and one set up for its end.

        `stamp` is told of each such link, and whether it is broken now.
        """
        with self._lock:
            arcs = ((tail, head) for tail, heads in enumerate(self.neighbours) for head in heads)
            down = ports.not_up({arc: self._locate(arc) for arc in arcs})
            known = {arc for arc, damage in self._applied.items() if damage.disabled}
            if down == known:
                return
            before = self.links
            kept = {link: each for link, each in before.items() if each.mode != "carrier" or each.arc in down}
            self.links = {_link(arc): Fault(arc, "carrier") for arc in sorted(down, reverse=True)} | kept
            self._found = frozenset(down)
            for arc in down ^ known:
                self._applied[arc] = self._applied.get(arc, _Damage())._replace(disabled=arc in down)
            for link in sorted(before.keys() ^ self.links.keys()):
                stamp((self.links.get(link) or before[link]).arc, link in self.links)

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

    def _wanted(self) -> dict[Arc, _Damage]:
        faults = {arc: fault for fault in self.links.values() for arc in fault.arcs}
        dead = {(router, neighbour) for router in self.dead_routers for neighbour in self.neighbours[router]}
        dead |= {arc[::-1] for arc in dead}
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
                    requests.append((port.netlink, [tc.lose_arriving(port.ifindex, *new.sickness)]))
                if any(new.sickness) and old.sickness != new.sickness:
                    self.sickened_at = time.monotonic()
                if old != new and (port := self._port(arc, stack, filtered=new.silent)):
                    if any(new.sickness) and not any(old.sickness):  # First, or a burst would count as one long frame.
                        port.netlink.send([tc.send_segments(port.ifindex, on=True)])
                    requests.append((port.netlink, _changes(port.ifindex, old, new)))
            stamp()
            for netlink, changes in requests:
                netlink.send(changes)
            self._applied = wanted
            for follower in self._followers:
                follower()

    def _port(self, arc: Arc, stack: ExitStack, *, filtered: bool) -> "_Port | None":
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


def _link(arc: Arc) -> Arc:
    return min(arc), max(arc)


def _changes(index: int, old: _Damage, new: _Damage) -> list[bytes]:
    changes = []
    if new.silent != old.silent:
        changes.append(tc.lose(index, 1.0) if new.silent else tc.remove_filter(index, tc.Priority.FAULT))
    if any(old.sickness) and not any(new.sickness):
        changes.append(tc.send_segments(index, on=False))
    if new.disabled != old.disabled:
        changes.append(change_link(index, up=not new.disabled))
    return changes
