"""What the agents make of each link: how much it loses, and whether it is sick or degraded."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from reweave.dataplane.recovery import Arc, link_of
from reweave.emulation.lab import Lab
from reweave.emulation.wording import counted, link_name, loss_name, sickness_name
from reweave.models.values.topology import Topology


@dataclass(frozen=True)
class LinkHealth:
    """One link, by what its ends say. An end whose agent is not running says nothing."""

    link: Arc
    losses: tuple[float | None, float | None]
    """The share lost of late from each end, or None where it is not counted."""
    down: bool = False
    degraded: bool = False
    avoided: bool = False
    cause: str = ""
    """Why an end finds it sick, also where `max_loss` is None."""
    circuit: str = ""
    drained: bool = False
    """These two are for one of a link's `circuits`."""
    circuits: tuple["LinkHealth", ...] = ()
    """Empty for a link of one circuit."""

    @property
    def sick(self) -> bool:
        """Whether an end finds fault with a link that is up."""
        return not self.down and (self.degraded or bool(self.cause))

    @property
    def lossy(self) -> bool:
        """Whether it, or a circuit of it, is sick, or up and losing packets, however few."""
        return self.sick or (not self.down and any(self.losses)) or any(each.lossy for each in self.circuits)

    @property
    def unchecked(self) -> bool:
        """Whether it is up, and its loss is not counted in some direction."""
        return not self.down and None in self.losses

    @property
    def state(self) -> str:
        """In a few words."""
        if not (self.sick or self.down) and (out := sum(each.down or each.degraded for each in self.circuits)):
            return f"up, with {out} of {len(self.circuits)} circuits down or degraded"
        if not self.sick:
            return "down" if self.down else "drained" if self.drained else "up"
        return sickness_name(self.cause, degraded=self.degraded, avoided=self.avoided)

    def text(self, names: Sequence[str]) -> str:
        """A sentence, with the loss in each direction that has any."""
        if not self.sick and (lossy := [each for each in self.circuits if each.lossy]):
            return "; ".join(each.text(names) for each in lossy)
        ends = zip(self.link, self.losses, strict=True)
        losses = " and ".join(f"{loss_name(loss)} from {names[end]}" for end, loss in ends if loss)
        verb = "of those it loses" if self.cause == "long frames" else "it loses"
        return f"{link_name(names, self.link, self.circuit)} is {self.state}" + (f"; {verb} {losses}" if losses else "")


def brief_statuses(lab: Lab) -> dict[int, dict[str, Any]]:
    """Ask every running agent, or under the scheme `frr` every bfdd."""
    if lab.isis:
        return lab.isis.statuses()
    return {router: lab.agent(router).status(brief=True) for router in lab.topology.active if lab.agent(router).running}


def link_health(lab: Lab) -> list[LinkHealth]:
    """Each link, in the topology's order."""
    return health_of(lab.topology, brief_statuses(lab))


def health_of(topology: Topology, statuses: Mapping[int, Mapping[str, Any]]) -> list[LinkHealth]:
    """The same, from the statuses of some agents."""
    found = []
    for one, other in topology.links.tolist():
        ends = [statuses.get(a, {}).get("links", {}).get(str(b), {}) for a, b in ((one, other), (other, one))]
        own = topology.link_circuits[topology.arc_index[one, other] // 2]
        names = [topology.circuits[number].name for number in own if len(own) > 1]
        parts = (_health((one, other), [end.get("circuits", {}).get(name, {}) for end in ends], name) for name in names)
        found.append(replace(_health((one, other), ends), circuits=tuple(parts)))
    return found


def _health(link: Arc, ends: Sequence[Mapping[str, Any]], circuit: str = "") -> LinkHealth:
    causes = [end["sick"] for end in ends if end.get("sick")]
    return LinkHealth(
        link,
        (ends[0].get("loss"), ends[1].get("loss")),
        down=not all(end.get("up", True) for end in ends),
        degraded=any(end.get("degraded") for end in ends),
        avoided=any(end.get("avoided") for end in ends),
        cause=min(causes, key=lambda cause: cause == "notice", default=""),
        circuit=circuit,
        drained=any(end.get("drained") for end in ends),
    )


def lossy_links(lab: Lab, health: Iterable[LinkHealth]) -> list[Arc]:
    """Those that the agents know to be sick or to lose packets, and those that the lab makes lose some."""
    known = {each.link for each in health if each.lossy} | set(lab.faults.sick)
    return sorted({link_of(link) for link in known})


def unchecked_note(health: Sequence[LinkHealth]) -> str | None:
    """In words, if the loss of some link is not counted."""
    count = sum(each.unchecked for each in health)
    return f"loss is not checked on {count:,} of {counted(len(health), 'link')}" if count else None
