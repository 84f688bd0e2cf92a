"""Shortest paths after the IGP has reconverged; every router splits evenly among its next hops.

Paths are measured by the topology's IGP metrics, or by hops if it has none. Of a link's circuits, each that has the
least metric is a next hop, and a bundle is one. No path leads through a router that carries no transit.
"""

from collections.abc import Callable

from reweave.models.schemes import Carried, Installed, Problem, Replay, Situation
from reweave.models.schemes._adjacencies import adjacencies
from reweave.models.schemes._hop_by_hop import NextHops, converged
from reweave.models.schemes._incremental import CONVERGED, Flows
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage


def respond(problem: Problem, situation: Situation) -> NextHops:
    """Reconverge."""
    return converged(problem.igp or problem.topology, situation.outage)


def replay(problem: Problem, matrices: Floats, history: Callable[[int], Floats]) -> Replay:
    """The same for a series of matrices."""
    topology = problem.igp or problem.topology
    flows = Flows(topology, matrices)

    def carried(outage: Outage) -> Carried:
        outcome = flows.after(arcs := adjacencies(topology, outage), CONVERGED)
        return Carried(outcome.converged.T, outcome.connected, arcs.capacity_bps)

    return carried


def installed(_: Problem) -> Installed:
    """No paths at all."""
    return Installed(None)
