"""Links that fall silent and return, again and again."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from reweave.emulation.requirements import slowdown

if TYPE_CHECKING:  # Scenario files are checked without Mininet.
    from reweave.emulation.bare import BareLab, Name
    from reweave.emulation.lab import Lab

FLAPS, MOST_FLAPS, FLAP_PERIOD_S = 3, 1000, 1.0


def flap(
    lab: "BareLab",
    links: "Sequence[tuple[Name, Name] | tuple[Name, Name, str | None]]",
    times: int = FLAPS,
    period_s: float = FLAP_PERIOD_S,
) -> None:
    """Silence links or circuits for the first half of each period. They are left mended, also after Ctrl-C."""
    for _ in range(times):
        try:
            lab.fail_together(links)
            time.sleep(period_s / 2 * slowdown())
        finally:
            for link in links:
                lab.restore(*link)
        time.sleep(period_s / 2 * slowdown())


def settle(lab: "Lab") -> None:
    """The released name of `Lab.settle`."""
    lab.settle()
