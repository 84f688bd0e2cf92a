"""For the schemes that route again after a failure, and so know of lost circuits."""

from dataclasses import replace

from reweave.models.schemes import Situation
from reweave.models.values.paths import PathSet


def on_capacity_left(tunnels: PathSet, situation: Situation) -> PathSet:
    """The same tunnels, in a network whose links have only the capacity of their working circuits."""
    if not situation.failed_circuits:
        return tunnels
    topology = tunnels.topology
    return replace(tunnels, topology=replace(topology, capacity_bps=topology.capacity_left(situation.failed_circuits)))
