"""What the controller and the agents are told: their configuration files, and the settings that these stand for.

A lab's daemons get the same keys on standard input, and a few more. An agent reads this module too, so it imports the
controller's own libraries late.
"""

import re
import ssl
from collections.abc import Callable
from dataclasses import fields, replace
from ipaddress import ip_network
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from reweave.controller.options import BUILT_IN_SCHEMES, AgentOptions, ControllerOptions
from reweave.dataplane.addressing import MAX_ROUTERS, ROUTER_BLOCK, SID_BLOCK, Prefix
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.openflow.transport import Endpoint, TlsEndpoint
from reweave.dataplane.router import Port, Router, circuits_objection
from reweave.models.errors import InputError
from reweave.models.options.group import options_of
from reweave.models.options.keys import checked_type, with_keys
from reweave.models.parsing.settings import Model, Settings, read_settings
from reweave.models.parsing.text import quote, suggest

if TYPE_CHECKING:
    from reweave.controller.daemon import ControllerSettings
    from reweave.dataplane.agent.loop import AgentSettings
    from reweave.models.schemes import Problem
    from reweave.models.values.plan import Plan

_Value = TypeVar("_Value")


class HostPort(NamedTuple):
    """A TCP address."""

    host: str
    port: int


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    return Path(str(info.context), path)


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def host_port(value: object) -> HostPort:
    """Read an address as a user writes it. Raises `ValueError`, with advice."""
    match = re.fullmatch(r"(?:(?:\[([0-9a-fA-F:.]+)\]|([\w.-]{1,253})):)?([0-9]{1,5})", str(value))
    if not match or not 0 < int(match[3]) < 65536:
        raise ValueError('write HOST:PORT, "[IPV6]:PORT" in quotes, or a port alone for loopback')
    return HostPort(match[1] or match[2] or "127.0.0.1", int(match[3]))


def _channel_address(value: object, info: ValidationInfo) -> HostPort | Path:
    return _beside_file(Path(value), info) if isinstance(value, str) and "/" in value else host_port(value)


def _prefix(value: object) -> Prefix:
    prefix = ip_network(str(value))
    if prefix.version == 6 and (prefix.overlaps(SID_BLOCK) or prefix.overlaps(ROUTER_BLOCK)) and prefix.prefixlen >= 32:
        raise ValueError(f"{prefix} lies among the routers' own addresses")
    return prefix


def _mac(value: str) -> str:
    if not re.fullmatch(r"([0-9a-fA-F]{2}[:-]){5}[0-9a-fA-F]{2}", value):
        raise ValueError("write an Ethernet address such as 02:00:00:01:00:02")
    return value.lower().replace("-", ":")


def _router(value: object) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str) or value == "":
        raise ValueError("write a router's name, in quotes if it could be read as something else, or its number")
    if isinstance(value, int) and not 0 <= value < MAX_ROUTERS:
        raise ValueError(f"a router's number is from 0 to {MAX_ROUTERS - 1}, not {value}")
    return value


def _circuit(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("write the circuit's name in the plan, in quotes if it could be read as something else")
    return str(value)


def _interface(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,15}", value):
        raise ValueError("an interface's name is at most 15 letters, digits, dots, dashes and underscores")
    return value


Folder = Annotated[Path, AfterValidator(_beside_file)]
File = Annotated[Folder, AfterValidator(_existing)]
ChannelAddress = Annotated[HostPort | Path, PlainValidator(_channel_address)]
MetricsAddress = Annotated[HostPort, PlainValidator(host_port)]
RouterNumber = Annotated[int, Field(ge=0, lt=MAX_ROUTERS, strict=True)]
RouterName = Annotated[int | str, PlainValidator(_router)]
Interface = Annotated[str, AfterValidator(_interface)]


def _sharing(group: type, **defaults: float) -> Callable[[type[Model]], type[Model]]:
    """Give a file the keys of a group. `defaults` are those that a lab works out for itself."""
    options = options_of(group).items()
    return with_keys({name: (checked_type(option), defaults.get(name, option.default)) for name, option in options})


class Tls(Settings):
    """PEM files: this daemon's certificate and key, and the authority whose signature a peer must bear."""

    certificate: File
    key: File
    authority: File


@_sharing(ControllerOptions, epoch_s=60.0)
class ControllerFile(Settings):
    """What `reweave controller` reads."""

    plan: File
    training: File | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    listen: ChannelAddress
    tls: Tls | None = None
    prefixes: dict[str, list[Annotated[Prefix, PlainValidator(_prefix)]]] | None = None
    metrics: MetricsAddress | None = HostPort("127.0.0.1", 9653)
    state_folder: Folder | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_tls(self.listen, self.tls)
        if dict(self)["scheme"] == "frr":
            raise ValueError("the scheme frr is IS-IS, which has no controller; it runs only in a lab")
        if self.training and dict(self)["scheme"] in BUILT_IN_SCHEMES:
            raise ValueError(
                "`training` is for a `scheme` of the evaluator; the plan's DNN is trained by `reweave plan`"
            )
        _check_unique("prefix", [prefix for prefixes in (self.prefixes or {}).values() for prefix in prefixes])
        return self

    def status_socket_of(self, file: Path) -> Path:
        """Where the controller of this file answers, and beside which it keeps what is drained."""
        return (self.state_folder or file.absolute().parent) / f"{file.stem}.status"

    def settings(self, file: Path, status_socket: Path) -> "ControllerSettings":
        """Load the plan and the certificates. Errors name `file`."""
        from reweave.controller.daemon import ControllerSettings
        from reweave.controller.decisions import Policy
        from reweave.controller.scheme import read_scheme
        from reweave.models.output.planfile import load_plan

        listen = endpoint(file, self.listen, self.tls, server=True)
        plan = load_plan(self.plan)
        try:
            owners = {each: plan.topology.index(name) for name, own in (self.prefixes or {}).items() for each in own}
        except InputError as error:
            raise InputError(f"{file}: prefixes: {error}") from None
        policy = _filled(Policy, self, prefixes=owners if self.prefixes else None)
        scheme = None if policy.scheme in BUILT_IN_SCHEMES else (read_scheme(policy.scheme), self._problem(plan))
        return ControllerSettings(plan, listen, status_socket, policy, dict(self)["apps"], scheme)

    def _problem(self, plan: "Plan") -> "Problem":
        """What `evaluate` gives a scheme for this plan."""
        from reweave.models.schemes import Problem

        training = plan.traffic.matrices[: plan.first_test]
        if self.training:
            from reweave.models.inputs.network import load_traffic

            training = load_traffic(self.training, plan.topology)[0].matrices
        return Problem(plan.tunnels, plan.detours, training, plan.k, self.seed, plan=plan)


class LabController(ControllerFile):
    """What a lab tells its controller."""

    status_socket: Path
    gather_s: float
    debounce_s: float
    scale: float = 1.0


class PortEntry(Settings):
    """One core link, or one circuit of it."""

    interface: Interface
    neighbour: RouterName
    neighbour_mac: Annotated[str, AfterValidator(_mac)] = ""
    circuit: Annotated[str, PlainValidator(_circuit)] = ""


@_sharing(AgentOptions, path_mtu=1500, interval_ms=10.0)
class AgentFile(Settings):
    """What `reweave agent` reads."""

    router: RouterName
    ports: list[PortEntry]
    numbers: dict[str, RouterNumber] = Field(default_factory=dict)
    access: list[Interface] = Field(default_factory=list)
    controller: ChannelAddress
    tls: Tls | None = None
    state_folder: Folder = Path("/var/lib/reweave")
    metrics: MetricsAddress | None = HostPort("127.0.0.1", 9654)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_tls(self.controller, self.tls)
        _check_unique("interface", [*(port.interface for port in self.ports), *self.access])
        links: dict[int, list[PortEntry]] = {}
        for port in self.ports:
            links.setdefault(self.number(port.neighbour), []).append(port)
        _check_unique("router", [self.number(self.router), *links])
        for number, (first, *others) in links.items():
            names = [port.circuit for port in (first, *others)]
            if others and not all(names):
                raise ValueError(f"router {number} is named twice; for several ports to it, give each its `circuit`")
            if cause := circuits_objection(names):
                raise ValueError(f"the link to {first.neighbour}: {cause}")
        return self

    def number(self, router: int | str) -> int:
        """The number of a router that the file names."""
        if isinstance(router, int) or router in self.numbers:
            return router if isinstance(router, int) else self.numbers[router]
        if re.fullmatch(r"[0-9]{1,5}", router) and int(router) < MAX_ROUTERS and not self.numbers:
            return int(router)
        cure = suggest(router, self.numbers) or "; `reweave export PLAN --format daemons` writes them"
        raise ValueError(f"`numbers` lacks {quote(router)}{cure}")

    def status_socket_of(self, file: Path) -> Path:
        """Where the agent of this file answers, and beside which it keeps its state."""
        return self.state_folder / f"router-{self.number(self.router)}.status"

    def settings(self, file: Path) -> "AgentSettings":
        """Load the certificates. Errors name `file`. A `dataplane` of `auto` is left for the caller to choose."""
        from reweave.dataplane.agent.loop import AgentSettings

        ports = tuple(_filled(Port, port, neighbour=self.number(port.neighbour)) for port in self.ports)
        status_socket = self.status_socket_of(file)
        return _filled(
            AgentSettings,
            self,
            router=_filled(Router, self, number=self.number(self.router), ports=ports, access=tuple(self.access)),
            name=self.router if self.router in self.numbers else "",
            controller=endpoint(file, self.controller, self.tls, server=False),
            state_file=status_socket.with_suffix(".state"),
            status_socket=status_socket,
            timers=Timers.at_interval(dict(self)["interval_ms"] / 1000),
        )


class LabAgent(AgentFile):
    """What a lab tells an agent: also every timer, and where its socket and its state go."""

    status_socket: Path
    timers: Timers

    def status_socket_of(self, file: Path) -> Path:
        return self.status_socket

    def settings(self, file: Path) -> "AgentSettings":
        # The lab's own addresses save time, and a user may yet make an interface anew.
        return replace(super().settings(file), timers=self.timers, doubt_addresses=True)


def read_configuration(path: Path, model: type[Model]) -> Model:
    """Read a file, whose relative paths start from its own folder."""
    return read_settings(path, model, context=path.absolute().parent)


def endpoint(file: Path, address: HostPort | Path, tls: Tls | None, *, server: bool) -> Endpoint:
    """The OpenFlow channel that a configuration describes. Each side insists on the other's certificate."""
    if isinstance(address, Path):
        return address
    assert tls
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.verify_mode = ssl.CERT_REQUIRED
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    try:
        context.load_verify_locations(tls.authority)
    except ssl.SSLError:
        raise InputError(f"{file}: tls.authority: {tls.authority} holds no PEM certificate") from None
    try:
        context.load_cert_chain(tls.certificate, tls.key, password="")
    except ssl.SSLError:
        raise InputError(
            f"{file}: tls: {tls.certificate} and {tls.key} are not a PEM certificate and its key, without a password"
        ) from None
    return TlsEndpoint(*address, context)


def _filled(kind: type[_Value], given: Settings, **rest: Any) -> _Value:
    """A dataclass whose fields are taken from `rest`, or else from the keys of the same name."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{key: value for key, value in given if key in names} | rest)


def _check_tls(address: HostPort | Path, tls: Tls | None) -> None:
    if isinstance(address, HostPort) and tls is None:
        raise ValueError("OpenFlow over TCP needs `tls`, with a certificate, a key and an authority")
    if isinstance(address, Path) and tls is not None:
        raise ValueError("a Unix socket does not use `tls`; remove it, or give HOST:PORT")


def _check_unique(what: str, values: list[object]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{what} {value} is named twice")
        seen.add(value)
