"""A plan's tunnels, ratios, detours and bypasses, as JSON or CSV that other tools can read."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from reweave.dataplane.recovery import Path, Recovery, Route
from reweave.models.output.link_facts import (
    PATH_KEYS,
    PathFacts,
    arc_facts,
    circuit_facts,
    listed_circuits,
    router_facts,
)
from reweave.models.output.spreadsheet import csv_lines
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology

VERSION = 1
"""Rises only if a key goes or changes its meaning. Readers are to ignore keys that they do not know."""

_CIRCUIT_COLUMNS = {"circuit": "name", "capacity_bps": "capacity_bps", "bundle": "bundle", "min_links": "min_links"}
_Routes = Iterator[tuple[Route, dict[str, Any]]]
"""Each with its diverted share and the router that it skips, if its kind has those."""


@dataclass(frozen=True, eq=False)
class Export:
    """The part of a plan that is to be written."""

    plan: Plan
    ratios: Floats
    recovery: Recovery
    sources: Sequence[int]
    """The routers whose paths are wanted: those that start there."""
    sids: Callable[[Path], list[str]] | None = None
    """Gives a path's SID list, if those are wanted."""


def json_pieces(export: Export) -> Iterator[str]:
    """One JSON object, in pieces, with each router, link and path on a line of its own."""
    topology = export.plan.topology
    head = {"format": "reweave-export", "version": VERSION, "network": topology.name, "recovery": export.recovery}
    totals = PathFacts(topology)
    lists: dict[str, Iterable[dict[str, Any]]] = {
        "routers": (
            {"number": number, "name": name, "handle": topology.handles[number]}
            | ({"retired": True} if number in topology.retired else {})
            | router_facts(topology, number)
            for number, name in enumerate(topology.routers)
        ),
        "links": (
            {"source": topology.routers[tail], "target": topology.routers[head]}
            | arc_facts(topology, arc)
            | ({"circuits": circuits} if (circuits := _circuits(topology, arc)) else {})
            for arc, (tail, head) in enumerate(topology.arcs.tolist())
        ),
    }
    for _, plural, find in _KINDS:
        lists[plural] = (_record(export, route) | more | totals.of(route.path) for route, more in find(export))
    yield json.dumps(head, ensure_ascii=False).removesuffix("}")
    for name, records in lists.items():
        yield f',\n"{name}": ['
        for place, record in enumerate(records):
            yield (",\n " if place else "\n ") + json.dumps(record, ensure_ascii=False, allow_nan=False)
        yield "\n]"
    yield "}\n"


def csv_pieces(export: Export) -> Iterator[str]:
    """One table, line by line: a row for each tunnel, detour, bypass, midpoint bypass and circuit, in that order."""
    topology = export.plan.topology
    names, totals = topology.routers, PathFacts(topology)

    def row(kind: str, route: Route, divert: float | str = "", skips: str = "") -> list[object]:
        path = route.path
        cells: list[object] = [kind, names[path[0]], names[path[-1]], route.weight, divert, len(path) - 1]
        cells += [" > ".join(names[router] for router in path), " ".join(map(str, path))]
        cells += [" ".join(export.sids(path))] if export.sids else []
        cells += [";".join(fact) if isinstance(fact, list) else fact for fact in totals.of(path).values()]
        return [*cells, skips]

    header = ["kind", "source", "target", "ratio", "divert", "hops", "path", "router_numbers"]
    header += ["sids"] if export.sids else []
    rows = (row(kind, route, **more) for kind, _, find in _KINDS for route, more in find(export))
    header += [*PATH_KEYS, "skips"]
    if not topology.listed_circuits:
        return csv_lines(header, rows)

    def circuit_rows() -> Iterator[list[object]]:
        for ends in ((tail, head) for tail in export.sources for head in topology.neighbours[tail]):
            for facts in _circuits(topology, arc := topology.arc_index[ends]):
                share = facts["capacity_bps"] / float(topology.capacity_bps[arc])
                own = [facts["delay_ms"], facts["metric"], ";".join(facts["srlgs"]), facts["failure_probability"], ""]
                yield [
                    *row("circuit", Route(ends, share))[: -len(own)],
                    *own,
                    *map(facts.get, _CIRCUIT_COLUMNS.values()),
                ]

    padded = ([*cells, *[""] * len(_CIRCUIT_COLUMNS)] for cells in rows)
    return csv_lines([*header, *_CIRCUIT_COLUMNS], chain(padded, circuit_rows()))


def _circuits(topology: Topology, arc: int) -> list[dict[str, Any]]:
    return [circuit_facts(circuit, arc % 2) for circuit in listed_circuits(topology, arc // 2)]


def _tunnels(export: Export) -> _Routes:
    for source in export.sources:
        for target in range(len(export.plan.topology.routers)):
            yield from ((route, {}) for route in export.plan.routes(source, target, export.ratios))


def _detours(export: Export) -> _Routes:
    for tail in export.sources:
        for head in export.plan.topology.neighbours[tail]:
            backup = export.plan.backup(tail, head, export.recovery)
            yield from ((route, {"divert": backup.divert}) for route in backup.detours)


def _bypasses(export: Export) -> _Routes:
    planned, sources = export.plan.protection.bypasses, set(export.sources)
    if planned and export.recovery is not Recovery.PAPER:
        for (tail, head, _), bypass in sorted(planned.backups(range(len(planned.turns))).items()):
            more = {"skips": export.plan.topology.routers[head], "divert": bypass.divert}
            yield from ((route, more) for route in bypass.detours if tail in sources)


def _midpoints(export: Export) -> _Routes:
    for tail in export.sources:
        for head in export.plan.topology.neighbours[tail]:
            for _, routes in sorted(export.plan.midpoint_bypasses(tail, head, export.recovery).items()):
                yield from ((route, {"skips": export.plan.topology.routers[head]}) for route in routes)


_KINDS = (
    ("tunnel", "tunnels", _tunnels),
    ("detour", "detours", _detours),
    ("bypass", "bypasses", _bypasses),
    ("midpoint_bypass", "midpoint_bypasses", _midpoints),
)


def _record(export: Export, route: Route) -> dict[str, Any]:
    path = [export.plan.topology.routers[router] for router in route.path]
    record = {"source": path[0], "target": path[-1], "ratio": route.weight, "path": path}
    return record | {"sids": export.sids(route.path)} if export.sids else record
