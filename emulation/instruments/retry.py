"""A trace that is taken again if a stall of the machine had a sound link suspected.

The link's packets then take the detours for a moment. None is lost, but their way is not that of the tables.
"""

import logging
from collections.abc import Callable, Iterable

from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.health import brief_statuses
from reweave.emulation.instruments.trace import Trace, trace
from reweave.emulation.lab import Lab

_log = logging.getLogger(__name__)
_RETRIES = 4


def trace_with_retry(lab: Lab, flows: Iterable[Flow], tell: Callable[[str], object] = _log.warning) -> list[Trace]:
    """`trace`, again while the agents count suspicions. One with a lost packet stands, and so does the fifth.

    `tell` hears of each retry.
    """
    flows = list(flows)
    for number in range(1, _RETRIES + 1):
        before, traces = _suspicions(lab), trace(lab, flows)
        if (_suspicions(lab) == before and not before[1]) or not all(each.delivered for each in traces):
            return traces
        tell(f"retry {number} of a trace, since a link was suspected during it")
    return trace(lab, flows)


def _suspicions(lab: Lab) -> tuple[int, bool]:
    """How many have cleared, and whether one lasts."""
    links = [link for status in brief_statuses(lab).values() for link in status["links"].values()]
    return sum(link["suspicions"] for link in links), any(link["suspect"] for link in links)
