"""How near demands from link counters come to real ones, on Abilene; and how long large networks take.

The estimate's settings were chosen on the second week, `AbileneTM2.gz`, so the first is reported. Each part prints a
Markdown table. The exit status is 1 if a target is missed.
"""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from tables import header, judged, row, run_parts

from reweave.models.estimate.demands import estimate_demands
from reweave.models.formats.options import ReadOptions
from reweave.models.inputs.network import load_network
from reweave.models.schemes._hop_by_hop import converged, intact
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage, Topology

TARGETS = {True: 0.04, False: 0.05}
"""The mean error, with totals and without."""
RANDOM = np.random.default_rng(0)


def noisy(readings: Floats) -> Floats:
    """Each reading off by a normal error of 3%."""
    return readings * RANDOM.normal(1, 0.03, readings.shape)


def one_times(factor: float) -> Callable[[Floats], Floats]:
    """Multiplies one reading, drawn at random."""
    return lambda readings: np.where(RANDOM.permutation(len(readings)) == 0, factor, 1) * readings


def some_missing(readings: Floats) -> Floats:
    """A fifth of the readings gone."""
    return np.where(RANDOM.permutation(len(readings)) < len(readings) / 5, np.nan, readings)


FAULTS: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "Exact": (np.copy, np.copy),
    "All with 3% noise": (noisy, noisy),
    "A fifth of the counters missing": (some_missing, np.copy),
    "One counter at 0": (one_times(0), np.copy),
    "One counter 8 times too high": (one_times(8), np.copy),
}
"""What happens to the counters, and to the totals."""


def totals_of(demand: Floats) -> Floats:
    """What each router sends and receives."""
    return np.stack([demand.sum(axis=1), demand.sum(axis=0)], axis=1)


def mlus(topology: Topology, matrices: Floats) -> Floats:
    """Shape (links, matrices): the MLU under `ecmp` once the link has failed."""
    tables = (converged(topology, Outage((link,))) for link in range(len(topology.links)))
    return np.array([[(each.loads(demand) / topology.capacity_bps).max() for demand in matrices] for each in tables])


def accuracy(folder: Path, every: int) -> bool:
    """The error of the MLU after each link failure, and of single demands."""
    options = ReadOptions(traffic_unit="100B/5min")
    network = load_network(folder / "Abilene", traffic=folder / "AbileneTM.gz", options=options)
    topology, matrices = network.topology, network.traffic.matrices[::every]
    loads, true, met = [intact(topology).loads(demand) for demand in matrices], mlus(topology, matrices), True
    print(f"\n{len(matrices)} matrices, {len(topology.links)} failures each")
    header("Readings", "Totals", "MLU, mean error", "MLU, 95th percentile", "Single demands, median error", "Target")
    for fault, (spoil_counters, spoil_totals) in FAULTS.items():
        for with_totals, target in TARGETS.items():
            found = np.array(
                [
                    estimate_demands(
                        replace(topology, load_bps=spoil_counters(load_bps)),
                        spoil_totals(totals_of(demand)) if with_totals else None,
                    ).demand_bps
                    for demand, load_bps in zip(matrices, loads, strict=True)
                ]
            )
            errors, singles = abs(mlus(topology, found) / true - 1), found[matrices > 0] / matrices[matrices > 0] - 1
            cells = [fault, "yes" if with_totals else "no", f"{errors.mean():.1%}", f"{np.percentile(errors, 95):.1%}"]
            cells.append(f"{np.median(abs(singles)):.0%}")
            if fault == "Exact":
                met &= judged(errors.mean() <= target, *cells, f"{target:.0%}")
            else:
                row(*cells, "")
    return met


def size() -> bool:
    """CPU time with totals and one counter at 0, which takes a second fit. Demands are far from gravity."""
    header("Network", "Routers", "Links", "Readings set aside", "CPU s")
    for name in ("sndlib/germany50", "backbone/north_america", "backbone/africa"):
        network = load_network(name)
        topology, demand = network.topology, network.traffic.matrices[0]
        demand = demand * RANDOM.lognormal(-1, 1, demand.shape)
        counted = replace(topology, load_bps=one_times(0)(intact(topology).loads(demand)))
        started = time.process_time()
        aside = (~estimate_demands(counted, totals_of(demand)).used).sum()
        row(name, len(topology.routers), len(topology.links), aside, f"{time.process_time() - started:.1f}")
    return True


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "size"])
    parser.add_argument("--abilene", type=Path, default=Path("../shared/data/abilene"), help="holds CFR-RL's files")
    parser.add_argument("--every", type=int, default=12, help="take one matrix in so many; 12 is one an hour")
    arguments = parser.parse_args()
    run_parts({"accuracy": lambda: accuracy(arguments.abilene, arguments.every), "size": size}, arguments.parts)


if __name__ == "__main__":
    main()
