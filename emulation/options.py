"""The options of a lab: its own, and those that it hands to its daemons."""

from dataclasses import dataclass
from typing import Annotated, Any

from reweave.controller.options import BUILT_IN_SCHEMES, MTU, AgentOptions, ControllerOptions, PacketOptions
from reweave.dataplane.select_forwarder import choose
from reweave.emulation.network.delay_values import parse_delay
from reweave.emulation.requirements import require_bpf, require_lab
from reweave.models.options.group import Option, positive


def _delay(written: str | float) -> str | float:
    parse_delay(written)
    return written


@dataclass(frozen=True, kw_only=True)
class BareOptions(PacketOptions):
    """What a `BareLab` takes."""

    host_mtu: Annotated[int, Option("The MTU of the hosts' links.", "BYTES", MTU)] = 1500
    delay: Annotated[
        str | float | None,
        Option(
            "Each link's one-way delay: the topology's own, or a time such as 5ms. "
            "Default: none; real in demo and for --topo.",
            "none|real|TIME",
            _delay,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class LabSettings(BareOptions, ControllerOptions, AgentOptions):
    """What a `Lab` takes, besides the options of reading and planning."""

    bgp: Annotated[
        bool, Option("Run FRRouting in each router, with iBGP over the tunnels, for the prefixes of `announce`.")
    ] = False
    shape: Annotated[bool, Option("Hold each link to its scaled capacity.")] = False
    scale: Annotated[
        float | None,
        Option("Scales capacities and traffic. Default: to 48 Mbit/s, or 20 with --delay.", "FACTOR", positive),
    ] = None

    @property
    def planning(self) -> dict[str, Any]:
        """What `load_or_plan` must know of these."""
        own = self.scheme not in BUILT_IN_SCHEMES
        return {"compressed": self.compressed, "recovery": self.recovery, "for_scheme": own}

    def forwarders(self) -> list[str]:
        """`kernel` or `bpf` for each `dataplane`. Raises `RequirementError` if this machine cannot run such a lab."""
        require_lab()
        wanted = [self.dataplane] if isinstance(self.dataplane, str) else self.dataplane
        chosen = {name: choose(name, compressed=self.compressed) for name in set(wanted)}
        if "bpf" in chosen.values():
            require_bpf()
        return [chosen[name] for name in wanted]


@dataclass(frozen=True, kw_only=True)
class LabOptions(LabSettings):
    """What a command or a scenario takes. Only they can start again in the guest."""

    HEADING = "The lab"

    vm: Annotated[bool, Option("Run in a QEMU guest whose kernel has SRv6. Slow; needs no root.")] = False
