"""What a measurement breaks: some links at one instant, or a router."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from reweave.dataplane.recovery import Arc
from reweave.emulation import flapping
from reweave.emulation.bare import BareLab
from reweave.emulation.network.faults import Fault
from reweave.emulation.wording import link_name


@dataclass(frozen=True)
class Failure:
    """Make one with `of_links` or `of_router`."""

    fault: Fault
    """That of the first link. The others have the same."""
    links: tuple[Arc, ...]
    router: int | None = None
    """The router that dies, if these are its links."""
    flaps: int = 0
    """How often the links fall silent and return, if they do not stay broken."""
    period_s: float = flapping.FLAP_PERIOD_S
    circuits: tuple[tuple[int, int, str], ...] = ()
    """Where only some circuits of one of the `links` break: its routers as `links` has them, and the name of each."""

    @classmethod
    def of_links(
        cls,
        links: Iterable[Arc],
        mode: str = "silent",
        *,
        loss: float | None = None,
        size_bytes: int | None = None,
        one_way: bool = False,
        circuit: str | None = None,
    ) -> Self:
        """One link, several, or a shared-risk group's, given by router numbers. The rest is as for `Lab.fail`."""
        links = tuple(links)
        circuits = tuple((*link, circuit) for link in links if circuit is not None)
        return cls(
            Fault(links[0], mode, 1.0 if loss is None else loss, size_bytes, one_way, circuit), links, circuits=circuits
        )

    @classmethod
    def of_group(cls, lab: BareLab, name: str) -> Self:
        """The silent cut of a shared-risk group's links and circuits."""
        members = lab.risk_group(name)
        links = tuple(dict.fromkeys((one, other) for one, other, _ in members))
        circuits = tuple((one, other, circuit) for one, other, circuit in members if circuit)
        return cls(Fault(links[0], "silent", circuit=members[0][2]), links, circuits=circuits)

    @classmethod
    def of_router(cls, lab: BareLab, router: int) -> Self:
        """A router's death."""
        links = tuple((router, neighbour) for neighbour in lab.topology.neighbours[router])
        return cls(Fault(links[0] if links else (router, router), "silent"), links, router)

    def flapping(self, times: int, period_s: float) -> Self:
        """The same links, silent for the first half of each period."""
        return replace(self, flaps=times, period_s=period_s)

    @property
    def arcs(self) -> list[Arc]:
        """Both directions of each link."""
        return [arc for link in self.links for arc in (link, link[::-1])]

    @property
    def parts(self) -> list[tuple[int, int, str | None]]:
        """Each of `circuits`, and with None for a name each link that breaks whole."""
        partly = {circuit[:2] for circuit in self.circuits}
        return [*self.circuits, *((*link, None) for link in self.links if link not in partly)]

    def links_lost(self, lab: BareLab) -> list[Arc]:
        """Those that it leaves with no circuit or too few, beside what is cut already."""
        topology = lab.topology
        cut = (each for each in lab.faults.cut_circuits if each[2])
        broken = {topology.circuit((one, other), name) for one, other, name in (*self.circuits, *cut)}
        down = topology.outage(broken, [(one, other) for one, other, name in self.parts if name is None]).links
        return [link for link in self.links if topology.arc_index[link] // 2 in down]

    def make(self, lab: BareLab) -> None:
        """Break it. Flapping returns when it is over."""
        fault = self.fault
        if self.router is not None:
            lab.fail_router(self.router)
        elif self.flaps:
            flapping.flap(lab, self.parts, self.flaps, self.period_s)
        else:
            loss = fault.loss if fault.mode == "loss" else None
            lab.fail_together(self.parts, fault.mode, loss=loss, size_bytes=fault.size_bytes, one_way=fault.one_way)

    def mend(self, lab: BareLab) -> None:
        """Undo `make`."""
        if self.router is not None:
            lab.restore_router(self.router)
        else:
            for part in self.parts:
                lab.restore(*part)

    def text(self, names: Sequence[str]) -> str:
        """As people read it, given the routers' names."""
        if self.router is not None:
            return f"{names[self.router]} dies"
        if len(self.parts) > 1:
            kind = "links" if not self.circuits else "circuits and links" if self.parts[-1][2] is None else "circuits"
            return f"{len(self.parts)} {kind} {'fall silent' if self.fault.mode == 'silent' else 'fail'}"
        return f"{link_name(names, self.links[0], self.fault.circuit)} flaps" if self.flaps else self.fault.text(names)
