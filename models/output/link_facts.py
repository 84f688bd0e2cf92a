"""The attributes of links, and their totals along a path, as plain values for JSON and CSV. Unknown is None."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

from reweave.models.values.topology import Topology, any_down

PATH_KEYS = ("latency_ms", "metric", "srlgs", "failure_probability")


def arc_facts(topology: Topology, arc: int) -> dict[str, Any]:
    """One direction of a link."""
    link, probabilities = arc // 2, topology.failure_probability
    return {
        "capacity_bps": float(topology.capacity_bps[arc]),
        "delay_ms": None if topology.delay_ms is None else _plain(topology.delay_ms[link]),
        "metric": None if topology.metric is None else _plain(topology.metric[arc]),
        "srlgs": list(topology.srlgs[link]) if topology.srlgs else [],
        "failure_probability": None if probabilities is None else _plain(probabilities[link]),
    }


class PathFacts:
    """Totals along the paths of one topology. A number is unknown if it is for any link of the path."""

    def __init__(self, topology: Topology) -> None:
        self._arc_index = topology.arc_index
        facts = [arc_facts(topology, arc) for arc in range(len(topology.arcs))]
        keys = [
            key for key in ("delay_ms", "metric", "srlgs", "failure_probability") if getattr(topology, key) is not None
        ]
        self._by_arc = {key: [each[key] for each in facts] for key in keys}

    def of(self, path: Sequence[int]) -> dict[str, Any]:
        """The values of `PATH_KEYS` for a path, given as its routers."""
        arcs = [self._arc_index[arc] for arc in pairwise(path)]
        along = {key: [values[arc] for arc in arcs] for key, values in self._by_arc.items()}
        totals = (
            _total(sum, along.get("delay_ms")),
            _total(sum, along.get("metric")),
            list(dict.fromkeys(name for names in along.get("srlgs", ()) for name in names)),
            _total(any_down, along.get("failure_probability")),
        )
        return dict(zip(PATH_KEYS, totals, strict=True))


def _total(combine: Callable[[Iterable[float]], float], values: list[Any] | None) -> float | None:
    return None if values is None or None in values else _plain(combine(values))


def _plain(value: float) -> float | None:
    """To 12 digits, so that 0.1 + 0.2 is written 0.3."""
    return None if math.isnan(value) else float(f"{value:.12g}")
