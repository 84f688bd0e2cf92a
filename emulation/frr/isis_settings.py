"""What each router's FRRouting is told, to run IS-IS with BFD for IPv4 and IPv6."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.linux.scheduling import URGENCY

ECHO_MARGIN_MS = 5
_MOST_METRIC = 2**24 - 2
"""RFC 5305 has 24 bits, and keeps the highest value for a link that is not to be used."""
_BFD_PACKETS_PER_S = 5000


@dataclass(frozen=True)
class Tuning:
    """What sets one FRRouting lab apart from another. The defaults are its own."""

    bfd_ms: int = 300
    bfd_misses: int = 3
    echo_ms: int | None = None
    """The time between BFD's echoes, if it sends any. It is longer on a link whose round trip needs that."""
    lfa: bool = False
    """Whether IS-IS computes loop-free alternates (RFC 5286)."""
    isis: tuple[str, ...] = ()
    zebra: tuple[str, ...] = ()
    launcher: tuple[str, ...] = ()


FASTEST = Tuning(
    bfd_ms=10,
    bfd_misses=2,
    isis=("spf-delay-ietf init-delay 0 short-delay 0 long-delay 0 holddown 0 time-to-learn 0",),
    zebra=("zebra work-queue 0",),
    launcher=("chrt", "--fifo", str(URGENCY)),
)
"""The least that FRRouting accepts, at the priority of our agents. BFD's control packets do not wait for answers, so
the same timers hold on a link of any length."""


class Port(NamedTuple):
    """One end of an adjacency."""

    interface: str
    neighbour: int
    metric: int
    delay_ms: float
    place: int = 0
    circuit: str = ""
    """Its place among the link's circuits, and its name if there are several."""


def best_tuning(ports: int, interval_ms: float | None = None, slowdown: float = 1.0) -> Tuning:
    """`FASTEST`, with BFD at `interval_ms` if given, and otherwise as slow as a lab with so many ports needs.

    >>> [best_tuning(ports).bfd_ms for ports in (28, 200)], best_tuning(28, 1).bfd_ms
    ([10, 40], 10)
    """
    bearable_ms = max(FASTEST.bfd_ms, 1e3 * ports / _BFD_PACKETS_PER_S) * slowdown
    return replace(FASTEST, bfd_ms=max(FASTEST.bfd_ms, round(interval_ms or bearable_ms)))


def whole_metrics(metrics: NDArray[np.float64]) -> list[int]:
    """As they are if IS-IS can hold them, and otherwise all times the largest power of ten that it can.

    >>> whole_metrics(np.array([10.0, 20.0])), whole_metrics(np.array([0.5, 1.25]))
    ([10, 20], [5000000, 12500000])
    """
    if (metrics != metrics.round()).any() or metrics.max(initial=0) > _MOST_METRIC:
        metrics = metrics * 10.0 ** math.floor(math.log10(_MOST_METRIC / metrics.max()))
    return [max(1, round(metric)) for metric in metrics.tolist()]


def zebra(tuning: Tuning) -> list[str]:
    """Linux deletes a nexthop object with its carrier, and zebra 8.4 then leaves some routes missing for good."""
    return ["no zebra nexthop kernel enable", *tuning.zebra]


def bfdd(tuning: Tuning, ports: Sequence[Port]) -> list[str]:
    """A profile for each port."""
    lines, ways = ["bfd"], ("transmit", "receive")
    for port in ports:
        lines += [f"profile {port.interface}", f"detect-multiplier {tuning.bfd_misses}"]
        lines += [f"{way}-interval {tuning.bfd_ms}" for way in ways]
        if tuning.echo_ms:
            # bfdd starts its timer as it sends the first echo, so a session never stays up unless that returns in time.
            least_ms = math.ceil((2 * port.delay_ms + ECHO_MARGIN_MS) / tuning.bfd_misses)
            lines += ["echo-mode", *(f"echo {way}-interval {max(tuning.echo_ms, least_ms)}" for way in ways)]
        lines.append("exit")
    return lines


def isisd(tuning: Tuning, ports: Sequence[Port], router: int, *, transit: bool) -> list[str]:
    """The LSP and hello intervals only set how soon one fault may follow another; the defaults would wait 30 s."""
    both = ["ip router isis lab", "ipv6 router isis lab"]
    lines = ["router isis lab", "lsp-gen-interval 1", *tuning.isis, "is-type level-2-only"]
    lines += ["set-overload-bit"] * (not transit)
    lines += [f"redistribute {family} connected level-2" for family in ("ipv4", "ipv6")]  # Hosts may have any address.
    lines += ["log-adjacency-changes", f"net 49.0001.0000.0000.{router + 1:04x}.00", "exit"]
    for port in ports:
        lines += [f"interface {port.interface}", *both, "isis network point-to-point", f"isis metric {port.metric}"]
        lines += ["isis hello-interval 1", "isis bfd", f"isis bfd profile {port.interface}"]
        lines += [*["isis fast-reroute lfa"] * tuning.lfa, "exit"]
    return lines
