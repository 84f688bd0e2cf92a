"""What the page may ask of the lab, checked before anything is done."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from reweave.dataplane.recovery import Arc
from reweave.emulation.instruments.flows import Pair
from reweave.emulation.network.faults import Fault
from reweave.models.errors import InputError
from reweave.models.parsing.rates import parse_rate
from reweave.models.values.topology import Topology


@dataclass(frozen=True)
class Restore:
    """Mend a link."""

    arc: Arc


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
    """Move traffic off a router or a link, or bring it back."""

    ends: tuple[int, ...]
    drained: bool


@dataclass(frozen=True)
class Surge:
    """Add to a pair's demand."""

    pair: Pair
    rate_bps: float


@dataclass(frozen=True)
class EndSurges:
    """End them all."""


Order = Fault | Restore | FailRouter | RestoreRouter | Drain | Surge | EndSurges


class _Written(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Fail(_Written):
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
        return Fault(arc, self.mode, 1.0 if self.loss is None else self.loss, self.size_bytes, self.one_way)


class _Restore(_Written):
    action: Literal["restore"]
    link: tuple[str, str]

    def order(self, topology: Topology) -> Order:
        return Restore(topology.link(*self.link))


class _Router(_Written):
    action: Literal["restore-router", "fail-router"]
    router: str

    def order(self, topology: Topology) -> Order:
        return (FailRouter if self.action == "fail-router" else RestoreRouter)(topology.index(self.router))


class _Drain(_Written):
    action: Literal["drain", "undrain"]
    ends: Annotated[list[str], Field(min_length=1, max_length=2)]

    def order(self, topology: Topology) -> Order:
        ends = topology.link(*self.ends) if len(self.ends) == 2 else (topology.index(self.ends[0]),)
        return Drain(ends, self.action == "drain")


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


_Any = _Fail | _Restore | _Router | _Drain | _Surge | _SurgeOff
_ORDER: TypeAdapter[_Any] = TypeAdapter(Annotated[_Any, Field(discriminator="action")])


def read_order(topology: Topology, body: bytes) -> Order:
    """An order from its JSON, which gives routers by name or handle."""
    try:
        written = _ORDER.validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc'][1:])) or 'the order'}: {first['msg']}") from None
    return written.order(topology)
