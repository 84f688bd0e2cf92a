"""What routers, links and circuits have, and totals along a path, as values for JSON and CSV. Unknown is None."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

from reweave.models.values.circuits import Circuit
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


def listed_circuits(topology: Topology, link: int) -> list[Circuit]:
    """The circuits of a link that has several, or a named one. Any other link says all about its circuit."""
    if not topology.listed_circuits:
        return []
    return [topology.circuits[number] for number in topology.link_circuits[link] if topology.circuits[number].name]


def circuit_facts(circuit: Circuit, way: int) -> dict[str, Any]:
    """One direction of a circuit: 0 along its link, and 1 against it."""
    return {
        "name": circuit.name,
        "capacity_bps": circuit.capacity_bps[way],
        "delay_ms": _plain(circuit.delay_ms),
        "metric": _plain(circuit.metric[way]),
        "srlgs": list(circuit.srlgs),
        "failure_probability": _plain(circuit.failure_probability),
        "bundle": circuit.bundle or None,
        "min_links": circuit.min_links if circuit.bundle else None,
    }


def router_facts(topology: Topology, router: int) -> dict[str, Any]:
    """Its `site` and `no_transit`, each only if it has it."""
    facts = {"site": topology.sites and topology.sites[router], "no_transit": router in topology.no_transit}
    return {key: value for key, value in facts.items() if value}


class PathFacts:
    """Totals along the paths of one topology. A number is unknown if it is for any link of the path."""

    def __init__(self, topology: Topology) -> None:
        self._facts = {ends: arc_facts(topology, arc) for ends, arc in topology.arc_index.items()}

    def of(self, path: Sequence[int]) -> dict[str, Any]:
        """The values of `PATH_KEYS` for a path, given as its routers."""
        along = [self._facts[ends] for ends in pairwise(path)]
        totals = (
            _total(sum, [each["delay_ms"] for each in along]),
            _total(sum, [each["metric"] for each in along]),
            list(dict.fromkeys(name for each in along for name in each["srlgs"])),
            _total(any_down, [each["failure_probability"] for each in along]),
        )
        return dict(zip(PATH_KEYS, totals, strict=True))


def _total(combine: Callable[[Iterable[float]], float], values: list[Any]) -> float | None:
    return None if None in values else _plain(combine(values))


def _plain(value: float) -> float | None:
    """To 12 digits, so that 0.1 + 0.2 is written 0.3."""
    return None if math.isnan(value) else float(f"{value:.12g}")
