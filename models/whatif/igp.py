"""The metrics by which the IGP schemes route: the file's or tuned ones, less what is out for maintenance."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from reweave.models.evaluation.jobs import Record
from reweave.models.output.spreadsheet import write_csv
from reweave.models.schemes import Scheme, find_scheme
from reweave.models.schemes._adjacencies import next_hops
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology
from reweave.models.whatif.events import Failure
from reweave.models.whatif.period import Period
from reweave.models.whatif.sweep import Entrant

ON_IGP = ("ecmp", "ti-lfa", "gtr")
"""The schemes that route by the network's own metrics."""
TUNED = ("ecmp-tuned", "ti-lfa-tuned")


def tune(study: Period) -> Record:
    """The search, as a unit of work. It knows nothing of maintenance, as installed metrics do not."""
    return {"metrics": _metrics(find_scheme(TUNED[0]).module().prepare(study.problem).igp)}


def tuned_by(topology: Topology, record: Record) -> Topology:
    """The network with the metrics that `tune` found."""
    pairs = zip(topology.circuits, record["metrics"].tolist(), strict=True)
    return topology.with_circuits(replace(circuit, metric=tuple(metric)) for circuit, metric in pairs)


def entrant(scheme: Scheme, topology: Topology, down: Failure, tuned: Topology | None) -> Entrant:
    """An IGP has converged on maintenance before anything fails, so what is `down` is costed out too."""
    igp = tuned if scheme.name in TUNED else None
    out = {*down.circuits, *(circuit for link in down.links for circuit in topology.link_circuits[link])}
    in_use = {(each.link, each.bundle) for number, each in enumerate(topology.circuits) if number not in out}
    out = {n for n in out if not ((each := topology.circuits[n]).bundle and (each.link, each.bundle) in in_use)}
    if out:
        metrics = _metrics(igp or topology)
        metrics[list(out)] = 2 * metrics.sum()
        igp = tuned_by(topology, {"metrics": metrics})
    return Entrant(scheme, down.outage, igp)


def write_metrics(path: Path, topology: Topology, tuned: Topology) -> None:
    """Write a link list with a row for each circuit, its tuned metrics, and those that it has now."""
    header = ["from", "to", "circuit", "metric", "reverse metric", "was", "reverse was"]
    header += ["capacity (bit/s)", "reverse capacity (bit/s)", "bundle", "min links", "srlg"]
    rows = []
    for old, new in zip(topology.circuits, tuned.circuits, strict=True):
        ends, figures = (
            (topology.routers[end] for end in topology.links[old.link]),
            new.metric + old.metric + old.capacity_bps,
        )
        numbers = ("" if math.isnan(each) else each if each % 1 else int(each) for each in figures)
        rows.append([*ends, old.name, *numbers, old.bundle, old.min_links if old.bundle else "", "; ".join(old.srlgs)])
    write_csv(path, header, rows)


def _metrics(topology: Topology) -> Floats:
    """Shape (circuits, 2), as the IGP schemes fill in what is not stated."""
    metrics, (members, own) = np.empty((len(topology.circuits), 2)), next_hops(topology)
    for arc, of_hops in enumerate(own):
        for hop, metric in zip(members[arc // 2], of_hops, strict=True):
            metrics[hop, arc % 2] = metric
    return metrics
