"""What an operator asks of a plan, besides a low MLU."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from reweave.dataplane.recovery import most_hops
from reweave.models.errors import InputError

TunnelChoice = Literal["fitted", "edksp", "ksp"]
LATENCY_TRADE = 0.01
MOST_SIDS = 127
"""What an SRH can hold."""

_SHARE_AFTER_FAILURE = 0.2
_LEAST_WEIGHT = 0.003


@dataclass(frozen=True)
class Goals:
    """How tunnels are chosen, what short paths are worth, and the routers' limits. Bad values raise `InputError`."""

    tunnels: TunnelChoice = "fitted"
    """`fitted` is the paper's `edksp`, and the paths that congestion, latency or protection call for."""
    latency_trade: float = LATENCY_TRADE
    """The share of MLU that a tenth less mean latency is worth. With 0, latency only decides between equals."""
    max_stretch: float | None = None
    """While nothing has failed, a tunnel that is more than so many times as long as it need be carries nothing."""
    max_sids: int | None = None
    """The most 128-bit SIDs in a tunnel, a detour or a spliced list."""
    compressed: bool = True
    """Whether, for `max_sids`, six hops share a SID."""

    def __post_init__(self) -> None:
        if self.tunnels not in get_args(TunnelChoice):
            raise InputError(f"there are no tunnels {self.tunnels!r}; choose from {', '.join(get_args(TunnelChoice))}")
        if not 0 <= self.latency_trade <= 1:
            raise InputError(f"--latency-trade must lie between 0% and 100%, but is {100 * self.latency_trade:g}%")
        if self.max_stretch is not None and not 1 <= self.max_stretch < math.inf:
            raise InputError(f"--max-stretch must be a factor of at least 1, such as 1.5, but is {self.max_stretch:g}")
        if self.max_sids is not None and not 1 <= self.max_sids <= MOST_SIDS:
            raise InputError(f"--max-sids must be from 1 to {MOST_SIDS}, but is {self.max_sids}")

    def latency_weight(self, *, failed: bool = False) -> float:
        """What a unit of latency stretch adds to the logarithm of the MLU. After a failure, room matters more."""
        return max(10 * self.latency_trade * (_SHARE_AFTER_FAILURE if failed else 1), _LEAST_WEIGHT)

    def check_encoding(self, *, compressed: bool) -> None:
        """Raise `InputError` if routers that spell SIDs this way could not keep to `max_sids` on the planned paths."""
        if self.max_sids and self.compressed and not compressed:
            raise InputError(
                f"the plan keeps to {self.max_sids} compressed SIDs, so it cannot run uncompressed; "
                "plan again with --uncompressed"
            )

    @property
    def max_hops(self) -> float:
        """The longest path that `max_sids` allows."""
        return math.inf if self.max_sids is None else most_hops(self.max_sids, compressed=self.compressed)
