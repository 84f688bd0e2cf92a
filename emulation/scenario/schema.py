"""What a scenario file may hold. Routers are still names here; `reader` checks them against the network."""

from ipaddress import ip_address
from itertools import takewhile
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    field_validator,
    model_validator,
)

from reweave.emulation.exits import DEFAULT_PREFERENCE, MOST_PREFERENCE, read_prefixes
from reweave.emulation.flapping import FLAP_PERIOD_S, FLAPS, MOST_FLAPS
from reweave.emulation.network.delay_values import checked_delay
from reweave.emulation.options import LabOptions
from reweave.emulation.requirements import MOST_TRAFFIC
from reweave.models.loader import LoadOptions
from reweave.models.options.group import Option, options_of
from reweave.models.options.keys import File, checked_type, with_keys
from reweave.models.parsing.quantities import parse_seconds, parse_share
from reweave.models.parsing.rates import parse_rate
from reweave.models.parsing.settings import Settings
from reweave.models.parsing.text import tidy

VERSION = 5
"""Version 2 adds delay, latency, drains, new plans and risk groups, 3 sick links, 4 every option of `run`, and 5 TCP,
schemes, surges, commands, circuits and prefixes."""
DEFAULT_FLOWS = 16
MOST_FLOWS = 2000
MOST_CONNECTIONS = 64
_SHORTEST_SAMPLE_S = 0.01
_MOST_UTILISATION = 10


def _positive(value: float) -> float:
    if not value:
        raise ValueError("it must be more than 0")
    return value


def _measurable(seconds: float) -> float:
    if seconds < _SHORTEST_SAMPLE_S:
        raise ValueError(f"it must be at least {1e3 * _SHORTEST_SAMPLE_S:g} ms")
    return seconds


def _rate_bps(written: object) -> float:
    value, unit_bps = parse_rate(written)
    if unit_bps is None and value:
        raise ValueError(f"a rate needs its unit; write {value:g} Mbit/s or {value:g} bit/s")
    return value * (unit_bps or 0)


def _pair_or_off(written: object) -> object:
    if written is False or (isinstance(written, str) and written.lower() == "off"):  # YAML 1.1 reads `off` as false.
        return "off"
    if not (isinstance(written, list) and len(written) == 2):
        raise ValueError("write `surge: [A, B]` with a `rate`, or `surge: off`")
    return written


def _command(written: str) -> str:
    if "\0" in written or not written.strip():
        raise ValueError("a command cannot be blank, or hold a NUL")
    return written


def _prefixes(written: object) -> list[str]:
    return [str(each) for each in read_prefixes(list(map(str, written)) if isinstance(written, list) else str(written))]


def _bare_is(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def _shape(value: object) -> str:
    if not isinstance(value, list):
        return "router"
    return "links" if any(isinstance(each, list) for each in value) else "link"


def _two_ends(link: list[str]) -> list[str]:
    if len(link) != 2:
        raise ValueError("write a link as [A, B], several as [[A, B], [C, D]], and a router without brackets")
    return link


Text = Annotated[str, AfterValidator(tidy)]
Seconds = Annotated[float, PlainValidator(parse_seconds)]
Period = Annotated[Seconds, AfterValidator(_positive)]
Rate = Annotated[float, PlainValidator(_rate_bps)]
Share = Annotated[float, PlainValidator(parse_share)]
Utilisation = Annotated[float, PlainValidator(lambda written: parse_share(written, _MOST_UTILISATION))]
Address = Annotated[str, PlainValidator(lambda written: str(ip_address(str(written).strip())))]
Prefixes = Annotated[list[str], PlainValidator(_prefixes)]
Link = Annotated[list[Text], AfterValidator(_two_ends)]
Target = Annotated[
    Annotated[Text, Tag("router")] | Annotated[Link, Tag("link")] | Annotated[list[Link], Tag("links")],
    Discriminator(_shape),
]
"""A router, a link, or several links."""
Stage = Literal[
    "suspicion",
    "detection",
    "degraded",
    "weave",
    "splice",
    "rebalance",
    "ratios",
    "install",
    "revert",
    "partition",
    "error",
]


def links_of(target: str | list[str] | list[list[str]]) -> list[tuple[str, str]]:
    """The links that a `Target` names: none, if it is a router."""
    links: Any = [] if isinstance(target, str) else target if isinstance(target[0], list) else [target]
    return [(first, second) for first, second in links]


class _Part(Settings):
    @field_validator("*", mode="before")
    @classmethod
    def _filled(cls, value: object) -> object:
        if value is None or value == "" or value == []:
            raise ValueError("it is empty")
        return value

    def _one_of(self, what: str, keys: tuple[str, ...]) -> str:
        given = [key for key in keys if key in self.model_fields_set]
        if len(given) > 1:
            raise ValueError(f"{given[0]!r} and {given[1]!r} cannot share {what}; start each with a dash of its own")
        if not given:
            raise ValueError(f"{what} needs one of: {', '.join(keys)}")
        return given[0]

    def _only_with(self, condition: bool, words: str, *keys: str) -> None:
        for key in keys:
            if key in self.model_fields_set and not condition:
                raise ValueError(f"{type(self).model_fields[key].alias or key!r} goes only with {words}")


class Bounds(_Part):
    """The values that pass."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self

    def hold(self, value: float) -> bool:
        """Whether a value passes."""
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)


class _TimeBounds(Bounds):
    min: Seconds | None = None
    max: Seconds | None = None


class _ShareBounds(Bounds):
    min: Share | None = None
    max: Share | None = None


class _UtilisationBounds(Bounds):
    min: Utilisation | None = None
    max: Utilisation | None = None


class _RateBounds(Bounds):
    min: Rate | None = None
    max: Rate | None = None


class Flows(_Part):
    """The measured flows of one pair, or from one router to an address that exits announce."""

    source: Text = Field(alias="from")
    target: Text = Field("", alias="to")
    address: Address | None = None
    count: int = Field(DEFAULT_FLOWS, ge=1, le=MOST_FLOWS)
    ip: Literal[4, 6] = 6
    protocol: Literal["udp", "tcp"] = "udp"
    rate: Annotated[Rate, AfterValidator(_positive)] | None = None
    congestion: Literal["cubic", "reno", "bbr"] = "cubic"

    @property
    def connections(self) -> int:
        """How many TCP connections it has: one, unless `count` is given."""
        return 0 if self.protocol == "udp" else self.count if "count" in self.model_fields_set else 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._only_with(self.protocol == "tcp", "`protocol: tcp`", "rate", "congestion")
        if bool(self.target) == bool(self.address):
            raise ValueError("say where the flows go, with either 'to' or 'address'")
        self._only_with(self.protocol == "udp", "UDP flows", "address")
        self._only_with(not self.address, "'to'", "ip")
        return self


class Expectation(_Part):
    """One thing that must be true."""

    name: Text | None = None
    outage: Annotated[_TimeBounds, _bare_is("max")] | None = None
    loss: Annotated[_ShareBounds, _bare_is("max")] | None = None
    latency: Annotated[_TimeBounds, _bare_is("max")] | None = None
    mlu: Annotated[_UtilisationBounds, _bare_is("max")] | None = None
    goodput: Annotated[_RateBounds, _bare_is("min")] | None = None
    path: list[Text] | None = Field(None, min_length=2)
    avoid: Target | None = None
    circuit: Text | None = None
    event: Stage | None = None
    no_event: Stage | None = None
    source: Text | None = Field(None, alias="from")
    target: Text | None = Field(None, alias="to")
    address: Address | None = None
    share: Annotated[_ShareBounds, _bare_is("min")] = _ShareBounds(min=1)

    @property
    def kind(self) -> str:
        """The key that says what is expected."""
        return self._one_of(
            "an expectation", ("outage", "loss", "latency", "mlu", "goodput", "path", "avoid", "event", "no_event")
        )

    @property
    def pair(self) -> tuple[str, str] | None:
        """Whose packets count, if not everyone's."""
        if self.source and self.target:
            return self.source, self.target
        return (self.path[0], self.path[-1]) if self.path else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        of_packets = self.kind in ("outage", "loss", "latency", "goodput", "path", "avoid")
        self._only_with(of_packets, "outage, loss, latency, goodput, path or avoid", "source", "target")
        self._only_with(self.kind == "path", "path", "share")
        self._only_with(self.kind in ("outage", "loss"), "outage or loss", "address")
        if self.address and (self.source or self.target):
            raise ValueError("'address' chooses all flows to it; leave out 'from' and 'to'")
        self._only_with(_shape(self.avoid) == "link", "`avoid` of one link", "circuit")
        if (self.source is None) != (self.target is None) or ((self.avoid or self.latency) and not self.pair):
            raise ValueError("give both 'from' and 'to'")
        return self


class Step(_Part):
    """One line of the timeline."""

    at: Seconds | None = None
    fail: Target | None = None
    mode: Literal["silent", "carrier", "one-way", "loss", "larger-than", "flap"] = "silent"
    loss: Annotated[Share, AfterValidator(_positive)] | None = None
    size_bytes: int | None = Field(None, alias="bytes", ge=64, le=65535)
    one_way: bool = False
    times: int = Field(FLAPS, ge=1, le=MOST_FLAPS)
    period: Period = FLAP_PERIOD_S
    restore: Target | None = None
    fail_srlg: Text | None = None
    restore_srlg: Text | None = None
    delay: Target | None = None
    time: Seconds | None = None
    jitter: Seconds = 0.0
    drain: Target | None = None
    undrain: Target | None = None
    circuit: Text | None = None
    replan: File | None = None
    announce: Prefixes | None = None
    preference: int = Field(DEFAULT_PREFERENCE, ge=0, le=MOST_PREFERENCE)
    withdraw: Prefixes | None = None
    traffic: Literal["start", "stop"] | None = None
    share: Annotated[float, PlainValidator(lambda written: parse_share(written, MOST_TRAFFIC))] = 1.0
    controller: Literal["start", "stop", "freeze"] | None = None
    agent: Literal["start", "stop", "freeze"] | None = None
    router: Text | None = None
    surge: Annotated[list[Text] | Literal["off"], BeforeValidator(_pair_or_off)] | None = None
    rate: Annotated[Rate, AfterValidator(_positive)] | None = None
    shell: Annotated[str, AfterValidator(_command)] | None = None
    node: Text | None = None
    timeout: Period = 30.0
    wait: Seconds | None = None
    expect: list[Expectation] = Field(default_factory=list)

    @property
    def kind(self) -> str:
        """The key that says what is done."""
        changes = ("fail", "restore", "fail_srlg", "restore_srlg", "delay", "drain", "undrain", "replan")
        others = ("announce", "withdraw", "traffic", "surge", "shell", "controller", "agent", "wait", "expect")
        return self._one_of("a step", (*changes, *others))

    @property
    def target(self) -> str | list[str] | list[list[str]] | None:
        """The router or the links that it breaks, mends, delays or drains."""
        return self.fail or self.restore or self.delay or self.drain or self.undrain

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._only_with(self.kind == "fail" and not isinstance(self.fail, str), "the failure of a link", "mode")
        self._only_with(_shape(self.target) == "link", "one link, as in `fail: [A, B]`", "circuit")
        self._only_with(self.mode == "loss", "`mode: loss`", "loss")
        self._only_with(self.mode == "larger-than", "`mode: larger-than`", "size_bytes")
        self._only_with(self.mode in ("loss", "larger-than"), "`mode: loss` or `mode: larger-than`", "one_way")
        self._only_with(self.mode == "flap", "`mode: flap`", "times", "period")
        self._only_with(self.traffic == "start", "`traffic: start`", "share")
        self._only_with(self.kind in ("agent", "announce", "withdraw"), "agent, announce or withdraw", "router")
        self._only_with(self.kind == "announce", "announce", "preference")
        self._only_with(self.kind == "delay", "delay", "time", "jitter")
        self._only_with(isinstance(self.surge, list), "`surge: [A, B]`", "rate")
        self._only_with(self.kind == "shell", "shell", "node", "timeout")
        if isinstance(self.surge, list) and self.rate is None:
            raise ValueError("a surge needs a rate, such as `rate: 2 Gbit/s`")
        if self.shell and not self.node:
            raise ValueError("say where the command runs, with `node: NAME`")
        if self.delay is not None:
            if isinstance(self.delay, str) or self.time is None:
                raise ValueError("name a link and its delay, as in `delay: [A, B]` with `time: 20 ms`")
            checked_delay(1e3 * self.time, 1e3 * self.jitter)
        if self.mode == "loss" and self.loss is None:
            raise ValueError("`mode: loss` needs a rate, such as `loss: 5%`")
        if self.mode == "larger-than" and self.size_bytes is None:
            raise ValueError("`mode: larger-than` needs a size, such as `bytes: 1024`")
        if self.agent and not self.router:
            raise ValueError("say whose agent, with `router: NAME`")
        if (self.announce or self.withdraw) and not self.router:
            raise ValueError("say at which exit, with `router: NAME`")
        return self


_OPTIONS = {name: each for group in (LoadOptions, LabOptions) for name, each in options_of(group).items()}


def _key_type(option: Option) -> Any:
    """A scenario holds what its flag would be given, except that a time is written with its unit."""

    def time(written: object) -> Any:
        return option.read(parse_seconds(written) * (1e3 if option.name.endswith("_ms") else 1))

    def share(written: object) -> str:
        value = option.read(written)
        return "none" if value is None else f"{value:.12f}".rstrip("0").removesuffix(".")

    if option.name.endswith(("_ms", "_s")):
        return Annotated[Any, PlainValidator(time)]
    return Annotated[Any, PlainValidator(share)] if option.written is object else checked_type(option)


@with_keys({key: (_key_type(option), None) for option in _OPTIONS.values() for key in option.keys})
class Options(_Part):
    """The options of `reweave lab`, under the names of their flags."""

    @property
    def options(self) -> dict[str, Any]:
        """Those that the file sets, by the names of their fields."""
        return {
            name: option.read(not getattr(self, key) if opposite else getattr(self, key))
            for name, option in _OPTIONS.items()
            for opposite, key in enumerate(option.keys)
            if key in self.model_fields_set
        }

    @model_validator(mode="after")
    def _said_once(self) -> Self:
        for first, *opposite in (option.keys for option in _OPTIONS.values()):
            if opposite and self.model_fields_set >= {first, *opposite}:
                raise ValueError(f"give {first!r} or {opposite[0]!r}, not both")
        return self


class Scenario(Options):
    """A whole file."""

    version: int = VERSION
    title: Text | None = None
    network: str
    flows: list[Flows] = Field(default_factory=list)
    interval: Period | None = None
    sample: Annotated[Seconds, AfterValidator(_measurable)] = 0.1
    timeline: list[Step] = Field(default_factory=list)
    expect: list[Expectation] = Field(default_factory=list)

    @property
    def opening(self) -> list[Step]:
        """The announcements that open the timeline. They are made before the flows start."""
        return list(takewhile(lambda step: step.announce and step.at is None, self.timeline))

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, given: Any) -> Any:
        """Before all else, since a newer file's other keys would be a misleading complaint."""
        version = str(given.get("version", VERSION) if isinstance(given, dict) else VERSION)
        if version.removesuffix(".0") not in map(str, range(1, VERSION + 1)):
            raise ValueError(f"the file has version {version}, and this ReWeave reads 1 to {VERSION}")
        return given
