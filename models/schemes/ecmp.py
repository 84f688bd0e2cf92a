"""Shortest paths after the IGP has reconverged; every router splits evenly among its next hops.

Paths are measured by the topology's IGP metrics, or by hops if it has none.
"""

from reweave.models.schemes import Installed, Problem, Situation
from reweave.models.schemes._hop_by_hop import NextHops, converged


def respond(problem: Problem, situation: Situation) -> NextHops:
    """Reconverge."""
    return converged(problem.topology, tuple(situation.failed_links))


def installed(_: Problem) -> Installed:
    """No paths at all."""
    return Installed(None)
