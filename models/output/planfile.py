"""Plans on disk. docs/planning.md describes the format."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from reweave.dataplane.recovery import Backup, Route, Turn, last_resorts, surviving, working
from reweave.models.errors import InputError
from reweave.models.output.plan_archive import HEADER, Archive, is_archive, open_archive, write_archive
from reweave.models.values.circuits import Circuit
from reweave.models.values.dnn import HISTORY, Predictor, Singles
from reweave.models.values.forecast import Forecaster
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats, Integers, PathSet
from reweave.models.values.plan import MOST_PATHS, Bypasses, Peak, Plan, Protection
from reweave.models.values.price_dnn import PriceDnn
from reweave.models.values.price_network import SHAPES
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Roster, Topology, known
from reweave.models.values.traffic import Traffic

VERSION = 6


_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class _Circuit(BaseModel):
    """A `Circuit`, with null for what is unknown."""

    link: NonNegativeInt
    capacity_bps: tuple[_Positive, _Positive]
    name: str
    metric: tuple[_Positive | None, _Positive | None]
    delay_ms: float | None = Field(ge=0, allow_inf_nan=False)
    srlgs: tuple[str, ...]
    failure_probability: float | None = Field(ge=0, le=1)
    bundle: str
    min_links: int = Field(ge=1)

    @classmethod
    def of(cls, circuit: Circuit) -> "_Circuit":
        figures = [*circuit.metric, circuit.delay_ms, circuit.failure_probability]
        along, against, delay_ms, probability = (None if math.isnan(each) else each for each in figures)
        stated: dict[str, Any] = {"metric": (along, against), "delay_ms": delay_ms, "failure_probability": probability}
        return cls(**vars(circuit) | stated)

    def read(self) -> Circuit:
        figures = [*self.metric, self.delay_ms, self.failure_probability]
        along, against, delay_ms, probability = (math.nan if each is None else each for each in figures)
        stated: dict[str, Any] = {"metric": (along, against), "delay_ms": delay_ms, "failure_probability": probability}
        return Circuit(**vars(self) | stated)


class _Header(BaseModel):
    version: int = Field(ge=1)
    name: str
    routers: tuple[str, ...] = Field(min_length=1)
    roster: Roster | None
    coordinates: bool
    k: int = Field(ge=1, le=MOST_PATHS)
    traffic_origin: str
    first_test: int = Field(ge=1)
    dnn: bool
    # Version 1 has none of these.
    delay_ms: bool = False
    metric: bool = False
    failure_probability: bool = False
    srlgs: tuple[tuple[str, ...], ...] | None = None
    retired: tuple[int, ...] = ()
    # Nor has version 2 these.
    goals: Goals = Plan.goals
    added_tunnels: int = Field(0, ge=0)
    bypasses: bool = False
    # Nor version 3 this.
    midpoints: bool = False
    # Nor version 4 these.
    circuits: tuple[_Circuit, ...] = ()
    sites: tuple[str, ...] | None = None
    no_transit: tuple[NonNegativeInt, ...] = ()
    load_bps: bool = False
    needed_bps: bool = False
    traffic_times: tuple[str, ...] | None = None
    traffic_skipped: tuple[NonNegativeInt, NonNegativeInt] = (0, 0)
    traffic_stranded_share: float = Field(0, ge=0, le=1)
    peak: Peak | None = None
    # Nor version 5 this.
    forecast: bool = False


def is_plan(path: str | Path) -> bool:
    """Whether this names a plan file, sound or not, rather than a topology."""
    return is_archive(path)


def save_plan(plan: Plan, path: str | Path) -> None:
    """Write a plan to `path`, which is then either complete or untouched. Raises `OSError` if it cannot be written."""
    topology = plan.topology
    stated = ("coordinates", "delay_ms", "metric", "failure_probability", "load_bps")
    optional = {name: getattr(topology, name) for name in stated} | {"needed_bps": plan.protection.needed_bps}
    header = _Header(
        version=VERSION,
        name=topology.name,
        routers=topology.routers,
        roster=topology.roster,
        k=plan.k,
        traffic_origin=plan.traffic.origin,
        first_test=plan.first_test,
        dnn=plan.predictor is not None,
        forecast=isinstance(plan.predictor, PriceDnn),
        srlgs=topology.srlgs,
        retired=topology.retired,
        goals=plan.goals,
        added_tunnels=plan.added_tunnels,
        bypasses=plan.protection.bypasses is not None,
        midpoints=plan.protection.midpoints is not None,
        circuits=tuple(map(_Circuit.of, topology.listed_circuits)),
        sites=topology.sites,
        no_transit=topology.no_transit,
        traffic_times=plan.traffic.times,
        traffic_skipped=plan.traffic.skipped,
        traffic_stranded_share=plan.traffic.stranded_share,
        peak=plan.peak,
        **{name: values is not None for name, values in optional.items()},
    )
    arrays: dict[str, NDArray[Any]] = {"links": topology.links.astype(np.int32)}
    numbers = {
        "capacity_bps": topology.capacity_bps,
        **optional,
        "ratios": plan.ratios,
        "protection/weights": plan.protection.weights,
        "protection/divert": plan.protection.divert,
        "traffic": plan.traffic.matrices,
    }
    path_sets = {"tunnels": plan.tunnels, "detours": plan.detours, "protection": plan.protection.detours}
    for name, bypasses in {"bypasses": plan.protection.bypasses, "midpoints": plan.protection.midpoints}.items():
        if bypasses:
            arrays[f"{name}/turns"], path_sets[name] = np.asarray(bypasses.turns, np.int32), bypasses.detours
            numbers |= {f"{name}/weights": bypasses.weights, f"{name}/divert": bypasses.divert}
    arrays |= {name: np.asarray(array, np.float64) for name, array in numbers.items() if array is not None}
    for name, paths in path_sets.items():
        arrays[f"{name}/arcs"] = np.asarray(paths.arcs, np.int32)
        arrays[f"{name}/starts"] = np.asarray(paths.starts, np.int64)
        arrays[f"{name}/groups"] = np.asarray(paths.groups, np.int64)
    if plan.predictor:
        arrays |= {f"dnn/{name}": array for name, array in plan.predictor.arrays.items()}
    # A file's name, and so a topology's, may hold bytes that are not Unicode: `json` escapes those, pydantic cannot.
    write_archive(
        path, json.dumps(header.model_dump(exclude=None if topology.retired else {"retired"}), indent=1), arrays
    )


def load_plan(path: str | Path) -> Plan:
    """Read the plan file at `path`, of any version up to `VERSION`, and check all of it.

    Raises `InputError` if the file is missing, is no plan, is damaged or has a newer format.
    """
    with open_archive(path) as archive:
        header = _read_header(archive, path)
        topology = _read_topology(archive, header)
        count = len(topology.routers)
        groups = archive.array("tunnels/groups", np.int64, count * count + 1)
        pairs = np.column_stack(np.divmod(np.arange(len(groups) - 1), count))
        tunnels = _read_paths(archive, "tunnels", topology, pairs)
        ratios = _read_shares(archive, "ratios", tunnels)
        detours, planned = (_read_detours(archive, name, topology) for name in ("detours", "protection"))
        bypasses = _read_bypasses(archive, "bypasses", topology) if header.bypasses else None
        midpoints = _read_bypasses(archive, "midpoints", topology) if header.midpoints else None
        if header.version < 4:
            midpoints = _unfitted_midpoints(topology, bypasses, header.goals.max_hops)
        needed_bps = _read_needed(archive, topology) if header.needed_bps else None
        choices = _read_choices(archive, "protection", planned)
        protection = Protection(planned, *choices, bypasses, midpoints, needed_bps)
        matrices = archive.array("traffic", np.float64, None, count, count)
        archive.require(np.isfinite(matrices).all() and (matrices >= 0).all(), "traffic", "a demand is not a rate")
        archive.require(not matrices.diagonal(axis1=1, axis2=2).any(), "traffic", "a router sends to itself")
        archive.require(header.first_test <= len(matrices), "traffic", "it has too few matrices")
        times = header.traffic_times
        archive.require(times is None or len(times) == len(matrices), "traffic", "its times do not fit its matrices")
        archive.require(not header.peak or 0 <= header.peak.mlu < np.inf, f"{HEADER}, peak", "out of range")
        predictor: PriceDnn | Predictor | None = None
        if header.dnn and header.forecast:
            predictor = _read_dnn(archive, Routing(tunnels, ratios))
        elif header.dnn:
            predictor = Predictor(tunnels, _read_layers(archive, Predictor.shapes(tunnels)))
    skipped, stranded = header.traffic_skipped, header.traffic_stranded_share
    traffic = Traffic(matrices, header.traffic_origin, times=times, skipped=skipped, stranded_share=stranded)
    facts = header.first_test, header.goals, header.added_tunnels, header.peak
    return Plan(topology, header.k, tunnels, detours, protection, ratios, predictor, traffic, *facts)


def _read_header(archive: Archive, path: str | Path) -> _Header:
    text = archive.header()
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        raise archive.error(HEADER, "not JSON") from None
    version = fields.get("version") if isinstance(fields, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path}: the plan has format version {version}, and this ReWeave reads up to {VERSION}; "
            "upgrade ReWeave, or make the plan anew"
        )
    try:
        return _Header.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise archive.error(", ".join([HEADER, *map(str, first["loc"])]), first["msg"]) from None


def _read_topology(archive: Archive, header: _Header) -> Topology:
    count = len(header.routers)
    archive.require(len(set(header.routers)) == count, f"{HEADER}, routers", "a name stands twice")
    if roster := header.roster:
        active = {name for number, name in enumerate(header.routers) if number not in header.retired}
        sound = len(roster.names) == len(roster.ids) and active <= set(roster.names)
        archive.require(sound and 0 < roster.unit_bps < np.inf, f"{HEADER}, roster", "it does not fit the routers")
    links = archive.array("links", np.int32, None, 2)
    lower, upper = links.T
    archive.require(((lower >= 0) & (lower < upper) & (upper < count)).all(), "links", "a link has impossible ends")
    archive.require(len(set(map(tuple, links.tolist()))) == len(links), "links", "a link stands twice")
    unlinked = set(range(count)).difference(links.ravel().tolist())
    archive.require(unlinked.issuperset(header.retired), f"{HEADER}, retired", "a router is unknown, or has links")
    capacity = archive.array("capacity_bps", np.float64, 2 * len(links))
    archive.require(((capacity > 0) & (capacity < np.inf)).all(), "capacity_bps", "a capacity is not a positive rate")
    coordinates = archive.array("coordinates", np.float64, count, 2) if header.coordinates else None
    archive.require(coordinates is None or not np.isinf(coordinates).any(), "coordinates", "one is infinite")
    archive.require(
        header.srlgs is None or len(header.srlgs) == len(links), f"{HEADER}, srlgs", "they do not fit the links"
    )
    archive.require(
        header.sites is None or len(header.sites) == count, f"{HEADER}, sites", "they do not fit the routers"
    )
    archive.require(all(router < count for router in header.no_transit), f"{HEADER}, no_transit", "no such router")
    sizes = {"delay_ms": 1, "metric": 2, "failure_probability": 1, "load_bps": 2}
    stated = {name: getattr(header, name) for name in ("srlgs", "retired", "sites", "no_transit")}
    stated |= {
        name: _read_attribute(archive, name, n * len(links)) for name, n in sizes.items() if getattr(header, name)
    }
    circuits = tuple(each.read() for each in header.circuits)
    topology = Topology(header.name, header.routers, links, capacity, coordinates, roster, **stated)
    _check_circuits(archive, circuits, topology)
    return replace(topology, listed_circuits=circuits)


def _check_circuits(archive: Archive, circuits: Sequence[Circuit], topology: Topology) -> None:
    place, links = f"{HEADER}, circuits", dict[int, list[Circuit]]()
    for circuit in circuits:
        archive.require(circuit.link < len(topology.links), place, "no such link")
        links.setdefault(circuit.link, []).append(circuit)
    for link, own in links.items():
        names = {each.name or str(number) for number, each in enumerate(own, 1)}
        archive.require(len(names) == len(own), place, "a name stands twice on one link")
        archive.require(len(working(own)) == len(own), place, "a bundle has fewer members than it needs")
        groups = {name for each in own for name in each.srlgs}
        fitting = len(own) == 1 or groups == set(topology.srlgs[link] if topology.srlgs else ())
        archive.require(fitting, place, "their risk groups are not those of their link")


def _read_needed(archive: Archive, topology: Topology) -> Floats:
    needed_bps = archive.array("needed_bps", np.float64, len(topology.links))
    archive.require(((needed_bps >= 0) & (needed_bps < np.inf)).all(), "needed_bps", "out of range")
    return needed_bps


def _read_attribute(archive: Archive, name: str, count: int) -> Floats | None:
    values = archive.array(name, np.float64, count)
    outside = (values <= 0 if name == "metric" else values < 0) | np.isinf(values)
    archive.require(not (outside | ((values > 1) & (name == "failure_probability"))).any(), name, "out of range")
    return known(values)


def _read_paths(archive: Archive, name: str, topology: Topology, ends: Integers) -> PathSet:
    """`ends` holds the first and the last router of each group's paths."""
    arcs, starts = archive.array(f"{name}/arcs", np.int32, None), archive.array(f"{name}/starts", np.int64, None)
    groups = archive.array(f"{name}/groups", np.int64, len(ends) + 1)
    for part, bounds, total, least in (("starts", starts, len(arcs), 1), ("groups", groups, len(starts) - 1, 0)):
        spanning = len(bounds) > 0 and bounds[0] == bounds.min() == 0 and bounds[-1] == bounds.max() == total
        archive.require(spanning and (np.diff(bounds) >= least).all(), f"{name}/{part}", "the offsets are out of order")
    archive.require(((arcs >= 0) & (arcs < len(topology.arcs))).all(), f"{name}/arcs", "no such arc")
    paths = PathSet(topology, arcs, starts, groups)
    archive.require((paths.sizes <= MOST_PATHS).all(), f"{name}/groups", f"a group has over {MOST_PATHS} paths")
    tails, heads = topology.arcs[:, 0][arcs], topology.arcs[:, 1][arcs]
    sources, targets = ends[paths.group_of].T
    expected = np.roll(heads, 1)
    expected[starts[:-1]] = sources
    joined = (tails == expected).all() and (heads[starts[1:] - 1] == targets).all()
    archive.require(joined, f"{name}/arcs", "a path does not lead from its source to its target")
    rows = np.arange(len(paths)) * len(topology.routers)
    visits = np.concatenate([np.repeat(rows, paths.lengths) + tails, rows + targets])
    visits.sort()
    archive.require((visits[1:] != visits[:-1]).all(), f"{name}/arcs", "a path has a loop")
    return paths


def _read_detours(archive: Archive, name: str, topology: Topology) -> PathSet:
    detours = _read_paths(archive, name, topology, topology.arcs)
    archive.require((detours.lengths > 1).all(), f"{name}/arcs", "a detour uses the link that it protects")
    return detours


def _read_bypasses(archive: Archive, name: str, topology: Topology) -> Bypasses:
    turns = archive.array(f"{name}/turns", np.int32, None, 2)
    archive.require(((turns >= 0) & (turns < len(topology.arcs))).all(), f"{name}/turns", "no such arc")
    before, router, again, after = topology.arcs[turns].reshape(-1, 4).T
    archive.require(((router == again) & (before != after)).all(), f"{name}/turns", "two arcs make no turn")
    detours = _read_paths(archive, name, topology, np.column_stack([before, after]))
    passed = topology.arcs[detours.arcs, 1] == np.repeat(router[detours.group_of], detours.lengths)
    archive.require(not passed.any(), f"{name}/arcs", "a bypass passes the router that it protects")
    return Bypasses(turns, detours, *_read_choices(archive, name, detours))


def _unfitted_midpoints(topology: Topology, planned: Bypasses | None, max_hops: float) -> Bypasses | None:
    """For a plan from before version 4: each turn's bypass for splicing, or else its path of fewest hops.

    They keep off all of the first link's shared-risk groups if a path does, and otherwise off one of them.
    """
    held = planned.backups(range(len(planned.turns))) if planned else {}
    links, found = [(one, other, 1) for one, other in topology.links.tolist()], dict[Turn, tuple[Route, ...]]()
    for (tail, head), arc in topology.arc_index.items():
        groups = [topology.risk_groups[name] for name in (topology.srlgs[arc // 2] if topology.srlgs else ())]
        for avoided in dict.fromkeys([sum(groups, ()), *groups, ()]):
            down = set(topology.directions([*avoided, *topology.links_at(head)]))
            shortest = None
            for after in topology.neighbours[head]:
                if after == tail or (turn := (tail, head, after)) in found:
                    continue
                if routes := surviving(held.get(turn, Backup()).detours, down):
                    found[turn] = routes
                    continue
                shortest = last_resorts(tail, links, down) if shortest is None else shortest
                if after in shortest and len(shortest[after]) <= max_hops + 1:
                    found[turn] = (Route(shortest[after], 1),)
    return Bypasses.of(topology, found)


def _read_choices(archive: Archive, name: str, detours: PathSet) -> tuple[Floats, Floats]:
    divert = archive.array(f"{name}/divert", np.float64, len(detours.sizes))
    archive.require(((divert >= 0) & (divert <= 1)).all(), f"{name}/divert", "a share is not between 0 and 1")
    return _read_shares(archive, f"{name}/weights", detours), divert


def _read_shares(archive: Archive, name: str, paths: PathSet) -> Floats:
    shares = archive.array(name, np.float64, len(paths))
    archive.require(((shares >= 0) & (shares <= 1)).all(), name, "a share is not between 0 and 1")
    archive.require(np.allclose(paths.per_group(np.add, shares), 1), name, "a group's shares do not add up to 1")
    return shares


def _read_dnn(archive: Archive, safe: Routing) -> PriceDnn:
    def read(name: str, count: int) -> Floats:
        values = archive.array(f"dnn/{name}", np.float64, count)
        archive.require(((values >= 0) & (values < np.inf)).all(), f"dnn/{name}", "out of range")
        return values

    pairs, arcs = len(safe.paths.sizes), len(safe.paths.topology.arcs)
    forecaster = Forecaster(read("usual", pairs), read("spread", pairs), read("memory", HISTORY))
    floors = read("floors", len(safe.paths))
    archive.require((floors[safe.ratios > 0] > 0).all(), "dnn/floors", "a tunnel in use has none")
    return PriceDnn(
        safe, forecaster, _read_layers(archive, SHAPES), floors, read("tolls", arcs), read("shortest", pairs)
    )


def _read_layers(archive: Archive, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Singles]:
    arrays = {name: archive.array(f"dnn/{name}", np.float32, *shape) for name, shape in shapes.items()}
    for name, array in arrays.items():
        archive.require(np.isfinite(array).all(), f"dnn/{name}", "a weight is not finite")
    return arrays
