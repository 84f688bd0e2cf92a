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

    @classmethod
    def of_links(
        cls,
        links: Iterable[Arc],
        mode: str = "silent",
        *,
        loss: float | None = None,
        size_bytes: int | None = None,
        one_way: bool = False,
    ) -> Self:
        """One link, several, or a shared-risk group's, given by router numbers. The rest is as for `Lab.fail`."""
        links = tuple(links)
        return cls(Fault(links[0], mode, 1.0 if loss is None else loss, size_bytes, one_way), links)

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

    def make(self, lab: BareLab) -> None:
        """Break it. Flapping returns when it is over."""
        fault = self.fault
        if self.router is not None:
            lab.fail_router(self.router)
        elif self.flaps:
            flapping.flap(lab, self.links, self.flaps, self.period_s)
        else:
            loss = fault.loss if fault.mode == "loss" else None
            lab.fail_together(self.links, fault.mode, loss=loss, size_bytes=fault.size_bytes, one_way=fault.one_way)

    def mend(self, lab: BareLab) -> None:
        """Undo `make`."""
        if self.router is not None:
            lab.restore_router(self.router)
        else:
            for link in self.links:
                lab.restore(*link)

    def text(self, names: Sequence[str]) -> str:
        """As people read it, given the routers' names."""
        if self.router is not None:
            return f"{names[self.router]} dies"
        if len(self.links) > 1:
            return f"{len(self.links)} links {'fall silent' if self.fault.mode == 'silent' else 'fail'}"
        return f"{link_name(names, self.links[0])} flaps" if self.flaps else self.fault.text(names)
