"""From a file's matrices to a topology's traffic: which router each row is, and what each number is worth."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reweave.models.formats.demands import check_size
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Demands
from reweave.models.graph.connectivity import reachable
from reweave.models.graph.shortest_path_mlu import shortest_path_mlu
from reweave.models.parsing.rates import format_unit, option_rate, whole_number
from reweave.models.parsing.text import Document, Place, quote, suggest, tidy
from reweave.models.values.topology import Roster, Topology, handle_of
from reweave.models.values.traffic import Traffic

PLAUSIBLE_MLU = (1e-3, 20.0)
"""Outside these utilisations, on shortest paths, a wrong unit is likelier than a real load."""


def roster_of(topology: Topology) -> Roster:
    """The routers that traffic may name. Those of a topology that was built in code go by name or number."""
    return topology.roster or Roster(topology.routers, tuple(map(str, range(len(topology.routers)))))


def natural_key(text: str) -> list[str | int]:
    """Sorts "h2" before "h10"."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", text))]


def identify(document: Document, labels: Mapping[str, Place], topology: Topology, *, by_id: bool = False) -> list[str]:
    """The name of the router that each label stands for: by name, id or host, and failing those by a looser spelling.

    One way must serve for all labels if any does, so that a router called "1" is not mixed up with the id 1.
    """
    roster = roster_of(topology)
    names, ids = dict(zip(roster.names, roster.names, strict=True)), dict(zip(roster.ids, roster.names, strict=True))
    ways = [ids, names, dict(roster.hosts)] if by_id else [names, ids, dict(roster.hosts)]
    readings = [[way[label] for label in labels] for way in ways if all(label in way for label in labels)]
    if readings:
        if not by_id and readings[0] != readings[-1]:
            document.assume("its routers could be names or ids, and are taken as names")
        return readings[0]
    exact = ways[2] | ways[1] | ways[0]
    spellings = [_unique(exact, str.casefold), _unique(names, handle_of)]
    found = []
    for label, place in labels.items():
        name = exact.get(label) or exact.get(whole_number(label)) or spellings[0].get(label.casefold())
        name = name or exact.get(label.removeprefix("'"))  # As `write_csv` keeps a name from being a formula.
        # A handle drops what is not Latin, which must not make two names one.
        if not name and re.fullmatch(r"[A-Za-z][ -~À-ſ]*", label):
            name = spellings[1].get(handle_of(label))
        if not name:
            hint = suggest(label, exact) or f"; its routers are {', '.join(map(quote, roster.names[:4]))}, ..."
            raise document.error(place, f"{topology.name} has no router {quote(label)}{hint}")
        found.append(name)
    return found


def row_names(document: Document, topology: Topology, size: int, order: Sequence[str] | None) -> Sequence[str]:
    """The router of each row of a matrix that has no names. `order` comes from a hosts file."""
    roster = roster_of(topology)
    hosts = sorted(roster.hosts, key=lambda host: natural_key(host[0]))
    names = order or [router for _, router in hosts] or roster.names
    if size != len(names):
        raise document.error(None, f"a matrix of {size} rows, but {topology.name} needs {len(names)}")
    if order:
        return order
    if not roster.ordered:
        raise document.error(
            None,
            f"its rows have no names, and {topology.name} only lists links, which gives its routers no order; "
            "list them one a line in a file, and name that with --hosts",
        )
    shown = [host for host, _ in hosts] or names
    document.assume(f"rows and columns are taken in the order {shown[0]!r} to {shown[-1]!r} (--hosts sets another)")
    return names


def to_traffic(
    origin: Document, parts: Sequence[tuple[Demands, Sequence[str]]], topology: Topology, options: ReadOptions
) -> Traffic:
    """Join matrices, each with the router of every row, into traffic in bit/s. Assumptions go to `origin`."""
    size = len(topology.routers)
    check_size(origin, sum(len(demands.matrices) for demands, _ in parts), size)
    given_bps = option_rate("--traffic-unit", options.traffic_unit)
    units = [1.0 if demands.converted else given_bps or demands.unit_bps for demands, _ in parts]
    if any(units) and not all(units):
        cause = "it states no unit, though other files in the folder do; give one for all with --traffic-unit"
        raise parts[units.index(None)][0].document.error(None, cause)
    if given_bps and (own_bps := parts[0][0].unit_bps) and own_bps != given_bps and not parts[0][0].converted:
        origin.assume(f"--traffic-unit overrules the file's own unit, {format_unit(own_bps)}")
    number = {name: place for place, name in enumerate(topology.routers)}
    placed, listed, own = [], 0.0, 0.0
    for (demands, names), unit_bps in zip(parts, units, strict=True):
        totals = demands.matrices.sum(axis=0) * (unit_bps or 1)
        listed += totals.sum()
        own += totals[np.equal.outer(np.array(names, dtype=str), np.array(names, dtype=str))].sum()
        placed.append(_place(demands.matrices, np.array([number.get(name, -1) for name in names], dtype=int), size))
        placed[-1] *= unit_bps or 1
    matrices = placed[0] if len(placed) == 1 else np.concatenate(placed)
    matrices[:, np.arange(size), np.arange(size)] = 0
    if own:
        origin.assume(f"traffic from a router to itself crosses no link and is left out ({own / listed:.1%} of all)")
    if (outside := listed - own - matrices.sum()) > 1e-9 * listed:
        origin.assume(f"traffic of routers outside the core is left out ({outside / (listed - own):.1%})")
    first_total = float(matrices[0].sum())
    stranded = _drop_unreachable(origin, topology, matrices)
    if not matrices.any():
        raise origin.error(None, f"no demand between routers of {topology.name} that reach each other is above 0")
    if empty := int((~matrices.any(axis=(1, 2))).sum()):
        origin.assume(f"matrices with no traffic are kept ({empty} of {len(matrices)})")
    mean = matrices.mean(axis=0)
    if np.count_nonzero(mean) > 1 and not np.logical_and(mean, mean.T).any():
        origin.assume("no demand has one in the opposite direction; each is taken as listed, one way")
    matrices *= _scale(origin, topology, mean, unit_known=all(units))
    times = tuple(tidy(time)[:200] for demands, _ in parts for time in demands.times or [demands.time] if time)
    return Traffic(
        matrices,
        Path(origin.name).name,
        first_total,
        times if len(times) == len(matrices) else None,
        stranded_share=stranded,
    )


def _unique(names: Mapping[str, str], spell: Callable[[str], str]) -> dict[str, str]:
    """The spellings that lead to one router only."""
    pairs = {(spell(label), name) for label, name in names.items()}
    uses = Counter(spelling for spelling, _ in pairs)
    return {spelling: name for spelling, name in pairs if uses[spelling] == 1}


def _place(matrices: NDArray[np.float64], routers: NDArray[np.int64], size: int) -> NDArray[np.float64]:
    """Move each row and column to its router; -1 drops it, and several for one router add up."""
    if np.array_equal(routers, np.arange(size)):
        return matrices
    kept = np.flatnonzero(routers >= 0)
    cells = (routers[kept, None] * size + routers[kept]).ravel()
    placed = np.zeros((len(matrices), size, size))
    for matrix, target in zip(matrices, placed, strict=True):
        target += np.bincount(cells, matrix[np.ix_(kept, kept)].ravel(), size**2).reshape(size, size)
    return placed


def _drop_unreachable(origin: Document, topology: Topology, matrices: NDArray[np.float64]) -> float:
    apart = ~reachable(topology)
    if share := float(matrices.sum(axis=0)[apart].sum() / (matrices.sum() or 1)):
        origin.assume(f"traffic between routers that no path joins is left out ({share:.1%})")
        matrices[:, apart] = 0
    return share


def _scale(origin: Document, topology: Topology, mean: NDArray[np.float64], *, unit_known: bool) -> float:
    """The bit/s in one of the matrices' numbers, with a word to the user if the load then makes no sense."""
    roster = roster_of(topology)
    scale = 1.0 if unit_known else roster.unit_bps
    mlu = shortest_path_mlu(topology, mean) * scale
    plausible = PLAUSIBLE_MLU[0] <= mlu <= PLAUSIBLE_MLU[1]
    if not unit_known and not plausible and not roster.has_capacities and mlu > 1e-100:
        # Neither side has a unit that could be wrong, so any scale is as true as another.
        scale *= 10.0 ** -math.ceil(math.log10(mlu))
        origin.assume(
            f"demands state no unit and capacities are assumed, so demands are taken in {format_unit(scale)}, "
            "which gives a sensible load (--traffic-unit and --default-capacity set them)"
        )
        return scale
    if not unit_known:
        origin.assume(f"demands state no unit and are taken in {format_unit(scale)} (--traffic-unit sets it)")
    if not plausible:
        capacities = "--capacity-unit" if roster.has_capacities else "--default-capacity"
        origin.warn(
            f"the load is absurd, {mlu:.3g} times the capacity of the busiest link on shortest paths; "
            f"traffic and capacities may be in different units, which --traffic-unit and {capacities} set"
        )
    return scale
