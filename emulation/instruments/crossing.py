"""Finds flows that really cross a link. Measuring any others would show a repair that was never needed."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from math import ceil

from reweave.dataplane.recovery import Arc, Path, Route
from reweave.dataplane.tables import routes_from_json
from reweave.emulation import waiting
from reweave.emulation.bare import BareLab, Name
from reweave.emulation.instruments.flows import PORTS, Flow, Pair, all_pairs, flows_between
from reweave.emulation.instruments.trace import Trace, trace
from reweave.emulation.lab import Lab

ROLES = ("first", "middle", "last")
_BLIND_FLOWS = 8
_EXPECTED_HITS = 10  # For each flow wanted; a tunnel is then missed once in 20,000 times.
_AMPLE_SHARE = 0.5
_ENOUGH_AGENTS = 24
"""A role that none of so many has is given up. A link counts as unused only once all have been asked."""


@dataclass(frozen=True)
class Crossing:
    """A flow whose packet was captured on an arc, and then delivered."""

    flow: Flow
    arc: Arc
    role: str
    """Which of the flow's hops the arc is: `first` (also if it is the only one), `middle` or `last`."""
    trace: Trace


def crossing_flows(lab: BareLab, first: Name, second: Name, *, count: int = 1, version: int = 6) -> list[Crossing]:
    """Up to `count` flows for each direction of a link and each role. None at all means that nothing uses the link."""
    arc = lab.arc(first, second)
    return crossing_arcs(lab, (arc, arc[::-1]), count=count, version=version)


def crossing_arcs(
    lab: BareLab,
    arcs: Sequence[Arc],
    *,
    without: int | None = None,
    count: int = 1,
    version: int = 6,
    circuits: Collection[tuple[int, int, str]] = (),
) -> list[Crossing]:
    """As `crossing_flows`, for any arcs, with one trace for all. No flow starts or ends at the router `without`.

    On a link that has any of these `circuits`, only flows that take one of those count.
    """
    wanted = {(*arc, name) for *link, name in circuits for arc in (link, link[::-1])}
    taking = min((_share_of(lab, each) for each in circuits), default=1.0)
    if isinstance(lab, Lab) and not lab.isis:
        tunnels = cache(partial(_installed_tunnels, lab, without))
        tries = {
            pair: count if share * taking == 1 else min(len(PORTS), ceil(_EXPECTED_HITS * count / share / taking))
            for arc in arcs
            for pair, share in _likeliest(lab, arc, tunnels, without)
        }
    else:
        tries = {
            pair: min(len(PORTS), ceil(_BLIND_FLOWS * count / taking)) for pair in all_pairs(lab) if without not in pair
        }
    flows = [flow for pair, number in tries.items() for flow in flows_between(lab, *pair, number, version)]
    return _among(lab, flows, arcs, count, wanted)


def crossing_among(lab: BareLab, flows: Iterable[Flow], link: Arc, count: int = 1) -> list[Crossing]:
    """As `crossing_flows`, from among given flows."""
    return _among(lab, flows, (link, link[::-1]), count)


def crossing(seen: Trace, arc: Arc) -> Crossing | None:
    """None unless the packet took the arc, and arrived."""
    role = _role(seen.path, arc)
    return Crossing(seen.flow, arc, role, seen) if role and seen.delivered else None


def _among(
    lab: BareLab, flows: Iterable[Flow], arcs: Sequence[Arc], count: int, circuits: Collection[tuple[object, ...]] = ()
) -> list[Crossing]:
    partly = {circuit[:2] for circuit in circuits}
    found: dict[tuple[Arc, str], list[Crossing]] = {(arc, role): [] for arc in arcs for role in ROLES}
    for each in filter(None, (crossing(seen, arc) for seen in trace(lab, flows) for arc in arcs)):
        taken = {(*each.arc, hop.circuit) for hop in each.trace.hops if (hop.tail, hop.head) == each.arc}
        if each.arc not in partly or not taken.isdisjoint(circuits):
            found[each.arc, each.role].append(each)
    return [each for crossings in found.values() for each in crossings[:count]]


def _share_of(lab: BareLab, circuit: tuple[int, int, str]) -> float:
    """Of its link's flows, if all circuits work."""
    topology = lab.topology
    own = topology.circuits[topology.circuit(circuit[:2], circuit[2])]
    return min(own.capacity_bps) / float(topology.capacity_bps[2 * own.link : 2 * own.link + 2].max())


def _role(path: Path, arc: Arc) -> str | None:
    hops = list(pairwise(path))
    if arc not in hops:
        return None
    return "first" if hops[0] == arc else "last" if hops[-1] == arc else "middle"


def _likeliest(
    lab: Lab, arc: Arc, tunnels: Callable[[int], Mapping[int, Sequence[Route]]], without: int | None
) -> list[tuple[Pair, float]]:
    """For each role, a pair whose installed tunnels use the arc so, and the share of its flows that do.

    This only says where to look. Agents are asked one by one, nearest first, since a large lab's answers are long.
    Of the pairs that are easy to find there, the one with the shortest tunnel loads the lab least.
    """
    best: dict[str, tuple[tuple[float, int], Pair, float]] = {}
    wanted = {"middle"} if arc[1] == without else {"middle", "last"}
    for asked, source in enumerate(_outwards(lab, arc[0]), 1):
        for target, routes in tunnels(source).items():
            for role in {_role(route.path, arc) for route in routes if round(route.weight)}:
                if role is not None:
                    taking = [route for route in routes if _role(route.path, arc) == role]
                    share = sum(round(each.weight) for each in taking) / sum(round(each.weight) for each in routes)
                    merit = min(share, _AMPLE_SHARE), -max(len(each.path) for each in taking)
                    if role not in best or merit > best[role][0]:
                        best[role] = merit, (source, target), share
        if wanted <= best.keys() or (best and asked >= _ENOUGH_AGENTS):
            break
    return [(pair, share) for _, pair, share in best.values()]


def _installed_tunnels(lab: Lab, without: int | None, source: int) -> dict[int, Sequence[Route]]:
    if source == without or not lab.agent(source).running:
        return {}
    tunnels = routes_from_json(waiting.answer(lab, lab.agent(source))["tunnels"])
    return {target: routes for target, routes in tunnels.items() if target != without}


def _outwards(lab: BareLab, start: int) -> list[int]:
    import networkx as nx  # Here, so that a command's --help does not wait for it.

    return list(nx.bfs_tree(nx.DiGraph(dict(enumerate(map(list, lab.topology.neighbours)))), start))
