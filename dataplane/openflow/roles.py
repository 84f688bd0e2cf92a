"""The roles of connections, and the generations that order their claims (OpenFlow 1.3.5, section 6.3.5)."""

from dataclasses import dataclass

from reweave.dataplane.openflow.refusals import BAD_ROLE, STALE, RefusalError

KEEP, EQUAL, MASTER, SLAVE = range(4)
_GENERATIONS = 1 << 64


@dataclass
class Election:
    """What outlasts a connection: the latest generation, and who was last made the master."""

    generation: int | None = None
    master: "Role | None" = None


class Role:
    """One connection's. Give those that compete the same `election`."""

    def __init__(self) -> None:
        self.election = Election()
        self._claimed = EQUAL

    @property
    def held(self) -> int:
        """A master is a slave once another has taken its place."""
        return SLAVE if self._claimed == MASTER and self.election.master is not self else self._claimed

    def request(self, role: int, generation: int) -> tuple[int, int]:
        """Take a role, or raise `RefusalError`. Gives the role now held and the latest generation, all ones if none."""
        election = self.election
        if role > SLAVE:
            raise RefusalError(BAD_ROLE, f"there is no role {role}")
        if role in (MASTER, SLAVE):
            if election.generation is not None and (generation - election.generation) % _GENERATIONS >> 63:
                raise RefusalError(STALE, f"generation {generation} is older than {election.generation}")
            election.generation = generation
        if role == MASTER:
            election.master = self
        if role != KEEP:
            self._claimed = role
        return self.held, _GENERATIONS - 1 if election.generation is None else election.generation
