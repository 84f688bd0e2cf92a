"""How low the search for IGP metrics brings the MLU, and how long it takes. The exit status is 1 if it misses a target.

The metrics are fitted to one matrix, the mean of the network's, and judged on that same one. So this measures the
search alone; `comparison.py` judges the schemes on matrices that they have not seen.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from backbones import find
from tables import header, judged
from timing import timed

from reweave.models.schemes import Problem, ecmp_tuned, ti_lfa_tuned
from reweave.models.values.paths import PathSet
from reweave.models.values.topology import Outage

REFERENCE = {
    "Geant2012": (1.093, 1.176),
    "rf1755": (0.838, 0.910),
    "sndlib/germany50": (0.146, 0.151),
    "Cogentco": (0.387, 0.398),
}
"""The mean MLU after a link fails, converged and under TI-LFA, that a separate search in C reached in 15 to 120 s."""
MARGIN, MOST_S = 1.02, 60


def tune(name: str, data: Path, seed: int) -> bool:
    """Search on the network's core, and fail each link."""
    network = find(name, data).read()
    nothing, demand = PathSet.from_paths(network.topology, []), network.traffic.matrices.mean(axis=0, keepdims=True)
    tuned, cpu_s = timed(ecmp_tuned.prepare, Problem(nothing, nothing, demand, seed=seed))
    outages, met = [Outage((link,)) for link in range(len(network.topology.links))], cpu_s <= MOST_S
    cells: list[str] = []
    for scheme, reference in zip((ecmp_tuned, ti_lfa_tuned), REFERENCE[name], strict=True):
        replay = scheme.replay(tuned, demand, lambda _: demand)
        mlu = float(np.mean([(each.loads / each.capacity_bps).max() for each in map(replay, outages)]))
        met, cells = met and mlu <= MARGIN * reference, [*cells, f"{mlu:.3f}", f"{mlu / reference - 1:+.1%}"]
    return judged(met, name, *cells, f"{cpu_s:.0f}", f"{MARGIN - 1:+.0%} in {MOST_S} s")


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(), help="a folder with repetita/ and zoo/")
    parser.add_argument("--networks", nargs="+", choices=REFERENCE, default=list(REFERENCE))
    parser.add_argument("--seed", type=int, default=0, help="of the search")
    given = parser.parse_args()
    header("Network", "Converged", "Over the reference", "TI-LFA", "Over the reference", "CPU s", "Target")
    met = [tune(name, given.data, given.seed) for name in given.networks]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
