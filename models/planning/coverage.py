"""What a plan cannot do, by name: failures that it has no protection against, and pairs beyond its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from reweave.dataplane.recovery import Recovery
from reweave.models.graph.connectivity import reachable
from reweave.models.graph.latency import Latency
from reweave.models.recovery.circuits import woven_shares
from reweave.models.recovery.failures import find_repairs
from reweave.models.values.paths import Integers, PathSet
from reweave.models.values.plan import Plan

_MOST_NAMED = 10


@dataclass(frozen=True)
class Coverage:
    """Links and pairs are given as their two routers."""

    unprotected_links: list[list[str]]
    """No detour leads round them."""
    unprotected_routers: list[str]
    """Their death parts the network, or a tunnel through them has no bypass."""
    unprotected_srlgs: list[str]
    """One of their links has no detour that avoids the others."""
    unserved_pairs: list[list[str]]
    """Connected, but by no path within `max_sids`."""
    overstretched_pairs: list[list[str]]
    """Even their shortest tunnel passes `max_stretch`."""
    unprotected_circuits: list[list[str]]
    """The loss of one alone takes down an unprotected link. Each is its link's routers, and its own name."""

    @classmethod
    def of(cls, plan: Plan) -> "Coverage":
        """Look through a plan."""
        topology = plan.topology
        groups = [
            name
            for name, links in topology.risk_links.items()
            if not all(repair.detours for repair in find_repairs(plan, links, Recovery.LOCAL).values())
        ]
        bare = np.flatnonzero(plan.protection.detours.sizes[::2] == 0).tolist()
        links = _named(plan, topology.links[bare])
        circuits = [
            [*ends, topology.circuits[number].name]
            for link, ends in zip(bare, links, strict=True)
            for number in topology.link_circuits[link]
            if topology.outage([number]).links
        ]
        routers = [topology.routers[router] for router in _unprotected_routers(plan)]
        return cls(links, routers, groups, _unserved(plan), _overstretched(plan), circuits)


def circuit_shares(plan: Plan) -> list[dict[str, str | float]]:
    """Each circuit whose loss has a share of its link's traffic woven, with that share."""
    topology, found = plan.topology, list[dict[str, str | float]]()
    for number, circuit in enumerate(topology.circuits):
        for link, share in woven_shares(plan, topology.outage([number])).items():
            source, target = (topology.routers[end] for end in topology.links[link])
            found.append({"source": source, "target": target, "circuit": circuit.name, "share": share})
    return found


def bypass_counts(plan: Plan) -> dict[str, int]:
    """The paths of both kinds of bypass, and the most groups of midpoint bypasses that one forwarder holds."""
    bypasses, midpoints = plan.protection.bypasses, plan.protection.midpoints
    return {
        "bypasses": len(bypasses.detours) if bypasses else 0,
        "midpoint_bypasses": len(midpoints.detours) if midpoints else 0,
        "most_midpoint_groups": midpoints.most_groups if midpoints else 0,
    }


def bypasses_in_words(counts: Mapping[str, int]) -> str:
    """`bypass_counts`, for a summary."""
    return (
        f"{counts['bypasses']:,} to splice in; {counts['midpoint_bypasses']:,} to skip a neighbour, "
        f"in up to {counts['most_midpoint_groups']:,} groups a router"
    )


def shortfalls(plan: Plan) -> list[str]:
    """A line for each of the plan's limits that some pairs cannot keep to, and for each `no_transit` router."""
    goals, lines = plan.goals, []
    if unserved := [" - ".join(pair) for pair in _unserved(plan)]:
        lines.append(
            f"no path within --max-sids {goals.max_sids} joins these, so they are not served: {listed(unserved)}"
        )
    if stretched := [" to ".join(pair) for pair in _overstretched(plan)]:
        lines.append(
            f"no tunnel keeps to --max-stretch {goals.max_stretch:g}, so these take their shortest: {listed(stretched)}"
        )
    return lines + [_transit_through(plan, router) for router in plan.topology.no_transit]


def _transit_through(plan: Plan, router: int) -> str:
    """What passes through a router that should carry no transit."""
    topology, protection = plan.topology, plan.protection

    def passing(paths: PathSet) -> Integers:
        leaving = topology.arcs[paths.arcs, 0] == router
        leaving[paths.starts[:-1]] = False
        return np.unique(np.repeat(paths.group_of, paths.lengths)[leaving])

    pairs = np.column_stack(np.divmod(passing(plan.tunnels), len(topology.routers)))
    links = topology.links[np.unique(passing(protection.detours) // 2)]
    turns = [each.turns[passing(each.detours), 0] for each in (protection.bypasses, protection.midpoints) if each]
    ways = {
        "the tunnels from": [" to ".join(pair) for pair in _named(plan, pairs)],
        "the detours round": [" - ".join(link) for link in _named(plan, links)],
        "the bypasses round": sorted({topology.routers[head] for arcs in turns for head in topology.arcs[arcs, 1]}),
    }
    found = "; ".join(f"{what} {listed(names, '')}" for what, names in ways.items() if names)
    planned = f"having no other way, these cross it: {found}; and " if found else ""
    name = topology.routers[router]
    return f"{name} should carry no transit, but {planned}a last resort may cross it once several links fail"


def listed(names: Sequence[str], hint: str = " (`reweave plan --json` lists all)") -> str:
    """The first few, and how many more there are."""
    more = [f"and {len(names) - _MOST_NAMED} more{hint}"] * (len(names) > _MOST_NAMED)
    return ", ".join([*names[:_MOST_NAMED], *more])


def _unprotected_routers(plan: Plan) -> list[int]:
    topology, tunnels, planned = plan.topology, plan.tunnels, plan.protection.bypasses
    count = len(topology.arcs)
    bare = np.zeros((count, count), dtype=np.bool_)
    onward = np.delete(np.arange(len(tunnels.arcs)), tunnels.starts[1:] - 1)
    bare[tunnels.arcs[onward], tunnels.arcs[onward + 1]] = True
    if planned:
        bare[planned.turns[:, 0], planned.turns[:, 1]] = False
    passed = topology.arcs[bare.any(axis=1), 1].tolist()
    return sorted({*passed, *nx.articulation_points(nx.Graph(topology.links.tolist()))})


def _unserved(plan: Plan) -> list[list[str]]:
    joined = reachable(plan.topology)
    return _named(plan, np.argwhere(np.triu(joined & (plan.tunnels.sizes == 0).reshape(joined.shape), 1)))


def _overstretched(plan: Plan) -> list[list[str]]:
    if plan.goals.max_stretch is None:
        return []
    least = plan.tunnels.least(Latency.of(plan.topology).stretches(plan.tunnels))
    over = np.isfinite(least) & (least > plan.goals.max_stretch + 1e-9)
    return _named(plan, np.argwhere(over.reshape(len(plan.topology.routers), -1)))


def _named(plan: Plan, pairs: Integers) -> list[list[str]]:
    return [[plan.topology.routers[end] for end in pair] for pair in pairs.tolist()]
