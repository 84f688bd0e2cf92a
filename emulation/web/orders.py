"""What the page may ask of the lab, checked before anything is done."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from reweave.dataplane.recovery import Arc
from reweave.emulation.network.faults import Fault
from reweave.models.errors import InputError
from reweave.models.values.topology import Topology


@dataclass(frozen=True)
class Restore:
    """Mend a link."""

    arc: Arc


@dataclass(frozen=True)
class RestoreRouter:
    """Bring a dead router back."""

    router: int


Order = Fault | Restore | RestoreRouter


class _Written(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Fail(_Written):
    action: Literal["fail"]
    link: tuple[str, str]
    mode: str = "silent"
    loss: float | None = None
    size_bytes: int | None = None
    one_way: bool = False


class _Restore(_Written):
    action: Literal["restore"]
    link: tuple[str, str]


class _RestoreRouter(_Written):
    action: Literal["restore-router"]
    router: str


_ORDER: TypeAdapter[_Fail | _Restore | _RestoreRouter] = TypeAdapter(
    Annotated[_Fail | _Restore | _RestoreRouter, Field(discriminator="action")]
)


def read_order(topology: Topology, body: bytes) -> Order:
    """An order from its JSON, which gives routers by name or handle."""
    try:
        written = _ORDER.validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc'][1:])) or 'the order'}: {first['msg']}") from None
    if isinstance(written, _RestoreRouter):
        return RestoreRouter(topology.index(written.router))
    arc = topology.link(*written.link)
    if isinstance(written, _Restore):
        return Restore(arc)
    if (written.mode == "loss") != (written.loss is not None):
        raise InputError("loss: the mode 'loss' needs one, and no other mode takes one")
    return Fault(arc, written.mode, 1.0 if written.loss is None else written.loss, written.size_bytes, written.one_way)
