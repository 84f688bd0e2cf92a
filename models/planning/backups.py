"""The repair of every link, router and shared-risk group, each fitted to the same load."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from reweave.dataplane.recovery import Path
from reweave.models.planning.candidates import Draft, router_repairs
from reweave.models.planning.context import Context
from reweave.models.planning.detour_weights import ROUNDS, Repair, solved
from reweave.models.planning.threads import in_parallel
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.plan import Bypasses, Protection
from reweave.models.values.topology import Topology

_GROUP_ROUNDS = 2


def fit_backups(context: Context, draft: Draft) -> Draft:
    """Drop the added tunnels that carry nothing, and fit every repair to the ratios, which are now final."""
    if (unused := draft.added & (draft.load.ratios == 0)).any():
        draft = draft.on(draft.load.routing.where(~unused), draft.added[~unused])
    routers = router_repairs(context, draft.load.tunnels) if draft.links else []
    if draft.load.utilisation.any():
        draft = _fit_groups(context, fit_links(context, draft, draft.links))
        routers = _fitted(context, draft, routers, "router", ROUNDS)
    links = {link: each.weighted().adding(each.reserves).trimmed() for link, each in draft.links.items()}
    return replace(draft, links=links, routers=routers)


def fit_links(context: Context, draft: Draft, links: Iterable[int], rounds: int = ROUNDS) -> Draft:
    """Fit these links' repairs, with so many `rounds` of search for better detours."""
    return draft.repaired(_fitted(context, draft, [draft.links[link] for link in links], "repair", rounds))


def protection(draft: Draft, midpoints: Sequence[Repair]) -> Protection:
    """The repairs as a plan holds them."""
    topology = draft.load.tunnels.topology
    sides = [side for link in range(len(topology.links)) for side in draft.repair(link).sides]
    return Protection(*_packed(topology, sides), _bypasses(topology, draft.routers), _bypasses(topology, midpoints))


def _fitted(context: Context, draft: Draft, repairs: list[Repair], title: str, rounds: int) -> list[Repair]:
    draft.load.tunnels.through(0)  # Once, before the threads all want its index.

    def fit(place: int) -> Repair:
        context.report(f"{title} {place + 1} of {len(repairs)}")
        return solved(repairs[place], draft.load, draft.longest, rounds=rounds)

    return in_parallel(fit, range(len(repairs)), draft.load.tunnels)


def _fit_groups(context: Context, draft: Draft) -> Draft:
    """Fit each link's repair again: to its own failure, and to that of each group that its detours avoid.

    A group's effect is taken to be the sum of its links', which overstates it where a tunnel crosses two of them.
    """
    load, repairs = draft.load, dict(draft.links)
    groups = [links for links in dict.fromkeys(context.topology.risk_links.values()) if len(links) > 1]
    served = {n: [each for each in groups if n in each and {*each} <= {n, *repairs[n].avoided}] for n in repairs}
    changes = {(link, each): repairs[link].change(load, each) for link in repairs for each in served[link]}
    for link in [link for link in repairs if served[link]] * _GROUP_ROUNDS:
        context.report("shared-risk groups")
        others = [
            (each, load.utilisation + sum(changes.get((n, each), 0) for n in each if n != link))
            for each in served[link]
        ]
        repairs[link] = solved(repairs[link], load, draft.longest, others)
        changes |= {(link, each): repairs[link].change(load, each) for each in served[link]}
    return replace(draft, links=repairs)


def _bypasses(topology: Topology, repairs: Sequence[Repair]) -> Bypasses | None:
    sides = {turn: side for each in repairs for turn, side in zip(each.turns, each.weighted().sides, strict=True)}
    if not (turns := sorted(sides)):
        return None
    return Bypasses(np.array(turns, dtype=np.int32), *_packed(topology, [sides[turn] for turn in turns]))


def _packed(topology: Topology, sides: list[tuple[tuple[Path, ...], Floats]]) -> tuple[PathSet, Floats, Floats]:
    """The detours, their weights and the diverted shares."""
    weights = np.array([weight for _, choice in sides for weight in choice[:-1]])
    paths = PathSet.from_paths(topology, [detours for detours, _ in sides])
    return paths, weights, np.array([choice[-1] for _, choice in sides])
