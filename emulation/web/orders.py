"""What the page may ask of the lab, checked before anything is done."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.recovery import Arc
from reweave.emulation.exits import DEFAULT_PREFERENCE, read_prefix
from reweave.emulation.instruments.flows import Pair
from reweave.emulation.network.faults import Fault
from reweave.models.errors import InputError
from reweave.models.parsing.rates import parse_rate
from reweave.models.values.topology import Topology


@dataclass(frozen=True)
class Restore:
    """Mend a link, or one of its circuits."""

    arc: Arc
    circuit: str | None = None


@dataclass(frozen=True)
class FailRouter:
    """Have a router die."""

    router: int


@dataclass(frozen=True)
class RestoreRouter:
    """Bring a dead router back."""

    router: int


@dataclass(frozen=True)
class Drain:
    """Move traffic off a router, a link or one of its circuits, or bring it back."""

    ends: tuple[int, ...]
    drained: bool
    circuit: str | None = None


@dataclass(frozen=True)
class Surge:
    """Add to a pair's demand."""

    pair: Pair
    rate_bps: float


@dataclass(frozen=True)
class EndSurges:
    """End them all."""


@dataclass(frozen=True)
class Announce:
    """Make a router an exit for a prefix."""

    router: int
    prefix: Prefix
    preference: int


@dataclass(frozen=True)
class Withdraw:
    """Undo that."""

    router: int
    prefix: Prefix


Order = Fault | Restore | FailRouter | RestoreRouter | Drain | Surge | EndSurges | Announce | Withdraw


class _Written(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _OfLink(_Written):
    circuit: str | None = None

    def circuit_of(self, topology: Topology, ends: tuple[int, ...]) -> str | None:
        if self.circuit is None:
            return None
        if len(ends) < 2:
            raise InputError("circuit: it is one of a link's; name both of its routers")
        return topology.circuits[topology.circuit((ends[0], ends[1]), self.circuit)].name


class _Fail(_OfLink):
    action: Literal["fail"]
    link: tuple[str, str]
    mode: str = "silent"
    loss: float | None = None
    size_bytes: int | None = None
    one_way: bool = False

    def order(self, topology: Topology) -> Order:
        arc = topology.link(*self.link)
        if (self.mode == "loss") != (self.loss is not None):
            raise InputError("loss: the mode 'loss' needs one, and no other mode takes one")
        loss = 1.0 if self.loss is None else self.loss
        return Fault(arc, self.mode, loss, self.size_bytes, self.one_way, self.circuit_of(topology, arc))


class _Restore(_OfLink):
    action: Literal["restore"]
    link: tuple[str, str]

    def order(self, topology: Topology) -> Order:
        arc = topology.link(*self.link)
        return Restore(arc, self.circuit_of(topology, arc))


class _Router(_Written):
    action: Literal["restore-router", "fail-router"]
    router: str

    def order(self, topology: Topology) -> Order:
        return (FailRouter if self.action == "fail-router" else RestoreRouter)(topology.index(self.router))


class _Drain(_OfLink):
    action: Literal["drain", "undrain"]
    ends: Annotated[list[str], Field(min_length=1, max_length=2)]

    def order(self, topology: Topology) -> Order:
        ends = topology.link(*self.ends) if len(self.ends) == 2 else (topology.index(self.ends[0]),)
        return Drain(ends, self.action == "drain", self.circuit_of(topology, ends))


class _Surge(_Written):
    action: Literal["surge"]
    pair: tuple[str, str]
    rate: str

    def order(self, topology: Topology) -> Order:
        try:
            value, unit_bps = parse_rate(self.rate)
        except ValueError as error:
            raise InputError(f"rate: {error}") from None
        return Surge((topology.index(self.pair[0]), topology.index(self.pair[1])), value * (unit_bps or 1))


class _SurgeOff(_Written):
    action: Literal["surge-off"]

    def order(self, _: Topology) -> Order:
        return EndSurges()


class _Announce(_Written):
    action: Literal["announce"]
    router: str
    prefix: str
    preference: int = DEFAULT_PREFERENCE

    def order(self, topology: Topology) -> Order:
        return Announce(topology.index(self.router), read_prefix(self.prefix), self.preference)


class _Withdraw(_Written):
    action: Literal["withdraw"]
    router: str
    prefix: str

    def order(self, topology: Topology) -> Order:
        return Withdraw(topology.index(self.router), read_prefix(self.prefix))


_Any = _Fail | _Restore | _Router | _Drain | _Surge | _SurgeOff | _Announce | _Withdraw
_ORDER: TypeAdapter[_Any] = TypeAdapter(Annotated[_Any, Field(discriminator="action")])


def read_order(topology: Topology, body: bytes) -> Order:
    """An order from its JSON, which gives routers by name or handle."""
    try:
        written = _ORDER.validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc'][1:])) or 'the order'}: {first['msg']}") from None
    return written.order(topology)
