"""Loads the watcher, and shares with it what it knows of each link."""

import ctypes
import itertools
import mmap
import struct
from contextlib import ExitStack, closing, suppress
from ctypes import c_int64, c_uint8, c_uint32, c_uint64
from pathlib import Path

from reweave.dataplane.ebpf.compiler import compile_program
from reweave.dataplane.ebpf.hooks import Attachment, Filter, keep_attached
from reweave.dataplane.ebpf.libbpf import Map, Programs, attached_maps
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.findings import Findings
from reweave.dataplane.linux.reconcile import Kernel
from reweave.dataplane.router import Port, Router
from reweave.dataplane.watcher.bfd import SUSPECT_MISSES, Probe, probe_packet

_RING_BITS = 10
MACROS = {"RING_BITS": _RING_BITS, "SUSPECT_MISSES": SUSPECT_MISSES, "ALARM_BYTES": mmap.PAGESIZE}
"""The constants of every program that includes beats.h."""
FORWARDER_INTERFACE = "rw-tunnels"
"""Where the bpf forwarder's maps are found, even if every port is missing."""
_U32 = struct.Struct("=I")
_FRAME_ROOM = 96
_PRIORITY = 2
_LOOPBACK = 1


class Link(ctypes.Structure):
    """`struct link` of link.h, in the very memory that the programs use. Times are those of `time.monotonic_ns`."""

    _fields_ = (
        ("ifindex", c_uint32),
        ("place", c_uint32),
        ("beat_ns", c_int64),  # 0 while the neighbour does not answer: no beats are counted.
        ("earliest_ns", c_int64),  # The shortest round trip of late, and the longest.
        ("latest_ns", c_int64),
        ("patience_ns", c_int64),  # How much later still an answer is due.
        ("own_sent", c_uint32),  # The agent's echoes and short tests. Counts wrap round.
        ("overflows", c_uint32),  # What the port had no room to receive.
        ("sent", c_uint32),  # Tunnels' packets, as they are on the wire, and probes.
        ("received", c_uint32),  # What the neighbour counts in `sent` and `own_sent`.
        ("long_received", c_uint32),  # Tests of full size.
        ("longest", c_uint32),  # The longest packet sent.
        ("most_segments", c_uint32),  # Of any merged packet sent.
        ("told", c_uint32),  # `sent` when the last probe left.
        ("missing", c_uint32),  # The count in the neighbour's last probe, less `received`.
        ("most_missing", c_uint32),
        ("merged_ns", c_int64),  # When a merged packet was last sent.
        ("next_count_ns", c_int64),
        ("short_ns", c_int64),  # When the neighbour was last told of a shortfall.
        ("missed_ns", c_int64),  # When it last told of one.
        ("heard_ns", c_int64),
        ("overdue_ns", c_int64),  # When the agent was last asked for echoes. That holds until something is heard.
        ("suspected_ns", c_int64),  # Likewise, when the last suspicion began.
        ("cleared_ns", c_int64),
        ("longest_wait_ns", c_int64),  # The patience that the worst silence needed.
        ("answers", c_uint64),  # Received.
        ("probes", c_uint64),  # Sent.
        ("detoured", c_uint64),  # Packets that the bpf forwarder wove on suspicion.
        ("their_beat_ns", c_int64),
        ("next_answer_ns", c_int64),
        ("next_beat_ns", c_int64),
        ("next_question_ns", c_int64),
        ("frames", c_uint8 * (len(Probe) * _FRAME_ROOM)),
    )

    def arm(self, beat_s: float, earliest_s: float, latest_s: float, patience_s: float) -> None:
        """Say when answers are due. A beat of 0 means that none are."""
        self.earliest_ns, self.latest_ns = int(1e9 * earliest_s), int(1e9 * latest_s)
        self.patience_ns = int(1e9 * patience_s)
        # The ring must hold every beat that may still be answered.
        self.beat_ns = int(1e9 * max(beat_s, 2 * (latest_s + patience_s) / (1 << _RING_BITS))) if beat_s else 0


def compiled() -> Path:
    """The object file, compiled now unless it is cached. Raises `RequirementError` if it could not be made or used."""
    return compile_program(Path(__file__).with_name("watcher.c"), MACROS)


class Watcher:
    """The watcher on every port of a router, in the place of an earlier one. It goes on working after `close`.

    Make it after the forwarder, with which it may share its maps. Raises `RequirementError` where it cannot run.
    """

    def __init__(self, router: Router, *, heeded: bool = False) -> None:
        """`heeded` is the forwarder's `heeds_watcher`."""
        self.links: dict[int, Link] = {}
        """By `Port.key`."""
        unused = ["rw_heard", "rw_sent"] if heeded else []
        with ExitStack() as stack:
            self._kernel = stack.enter_context(closing(Kernel()))
            with closing(Programs(compiled(), _predecessors(self._kernel, router), unused)) as programs:
                self._alarms, self._places, links, beats = (
                    stack.enter_context(closing(programs.map(name))) for name in ("alarms", "places", "links", "beats")
                )
                names = {"rw_probes", "rw_heard", "rw_sent"}.difference(unused)
                self._programs = {name: stack.enter_context(closing(programs.program(name))) for name in names}
            # The memory stays mapped for as long as a `Link` is in use.
            self._memory = mmap.mmap(links.fd, links.value_size * links.shape[3])
            self._consumed = stack.enter_context(mmap.mmap(self._alarms.fd, mmap.PAGESIZE))
            self._produced = stack.enter_context(
                mmap.mmap(self._alarms.fd, mmap.PAGESIZE, prot=mmap.PROT_READ, offset=mmap.PAGESIZE)
            )
            self._take_places(router, beats)
            Filter(_LOOPBACK, priority=_PRIORITY).attach(self._programs["rw_probes"])
            self.mend(router, Findings())
            for link in self.links.values() if heeded else ():  # An earlier watcher may have had a filter there.
                Filter(link.ifindex, priority=_PRIORITY).detach()
            self._resources = stack.pop_all()

    def mend(self, router: Router, findings: Findings) -> None:
        """Watch each port that exists and whose neighbour's address is known, wherever Linux has it now."""
        interfaces = self._kernel.look(port.interface for port in router.ports)
        wanted = [Attachment(self._programs["rw_probes"], "lo", Filter(_LOOPBACK, priority=_PRIORITY))]
        places = {}
        for port in router.ports:
            link = self.links[port.key]
            if not (found := interfaces.get(port.interface)) or not port.neighbour_mac:
                link.ifindex = 0
            else:
                link.ifindex, link.frames[:] = found.ifindex, _frames(router, port, found.mac)
                places[_U32.pack(found.ifindex)] = _U32.pack(link.place)
                for name in self._programs.keys() - {"rw_probes"}:
                    hook = Filter(found.ifindex, name == "rw_sent", _PRIORITY)
                    wanted.append(Attachment(self._programs[name], port.interface, hook))
        self._places.mirror(places)
        keep_attached(wanted, findings)

    def fileno(self) -> int:
        """For `select`: readable when a link is overdue, suspect or cleared, or packets are missing on it."""
        return self._alarms.fd

    def acknowledge(self) -> None:
        """Call this before reading the links, once `fileno` is readable."""
        self._consumed[:8] = self._produced[:8]

    def close(self) -> None:
        """Let go of the watcher."""
        self._resources.close()

    def _take_places(self, router: Router, beats: Map) -> None:
        """A port keeps its place, and with it all that an earlier watcher learnt."""
        earlier = {_U32.unpack(index)[0]: _U32.unpack(place)[0] for index, place in self._places.items()}
        interfaces, size = self._kernel.interfaces, ctypes.sizeof(Link)
        free = (place for place in itertools.count() if place not in earlier.values())
        for port in router.ports:
            known = port.interface in interfaces and interfaces[port.interface].ifindex in earlier
            place = earlier[interfaces[port.interface].ifindex] if known else next(free)
            if not known:
                self._memory[place * size : (place + 1) * size] = bytes(size)
            if not known or beats.get(_U32.pack(place)) is None:
                beats.put(_U32.pack(place), bytes(beats.value_size))
            self.links[port.key] = Link.from_buffer(self._memory, place * size)
            self.links[port.key].place = place
        for place in {*earlier.values()} - {link.place for link in self.links.values()}:
            self._memory[place * size : (place + 1) * size] = bytes(size)


def switch_off(router: Router) -> None:
    """Leave a watcher that is still on the router's ports with no link to watch."""
    with suppress(RequirementError, OSError), closing(Kernel()) as kernel:  # Without libbpf or eBPF there is none.
        found = attached_maps(_predecessors(kernel, router))
        if {"places", "links"} <= found.keys():
            for index, place in list(found["places"].items()):
                found["places"].discard(index)
                found["links"].put(place, bytes(found["links"].value_size))
        for each in found.values():
            each.close()


def _predecessors(kernel: Kernel, router: Router) -> list[Filter]:
    """An earlier watcher, and the bpf forwarder."""
    first = [each.ifindex for each in kernel.look(port.interface for port in router.ports).values()][:1]
    forwarder = [each.ifindex for each in kernel.look([FORWARDER_INTERFACE]).values()]
    return [*(Filter(index, priority=_PRIORITY) for index in (_LOOPBACK, *first)), *map(Filter, forwarder)]


def _frames(router: Router, port: Port, own_mac: str) -> bytes:
    """Each kind of probe, ready to send."""
    ethernet = bytes.fromhex((port.neighbour_mac + own_mac).replace(":", "")).ljust(12, b"\0") + b"\x86\xdd"
    packets = (probe_packet(router.number, port.neighbour, kind) for kind in Probe)
    return b"".join((ethernet + packet).ljust(_FRAME_ROOM, b"\0") for packet in packets)
