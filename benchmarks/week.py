"""What a week of hourly demand costs `reweave whatif`, and how near `--upgrades` comes to an exact search.

Each part prints a Markdown table. The exit status is 1 if a target is missed. A first run also pays for compiling.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import combinations, pairwise
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from tables import header, judged, run_parts
from timing import timed_command

from reweave.models.inputs.network import Network, load_network
from reweave.models.output.spreadsheet import write_csv
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import find_scheme
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic
from reweave.models.whatif.events import NO_FAILURE, Failure
from reweave.models.whatif.period import Period, whole_study
from reweave.models.whatif.upgrades import Addition, Order, Search

HOURS, SITES, CIRCUITS = 168, 16, 105
WEEK_OVER_ONE, PAIRS_S, OVER_EXACT, LIMIT = 3, 120, 1.1, 0.8


def week_of(mean: Floats, rng: np.random.Generator) -> Floats:
    """A daily cycle whose peak hour differs between routers, and noise of 20% that lasts some hours."""
    hours, noise = np.arange(HOURS)[:, None, None], rng.normal(0, 0.2, (HOURS, *mean.shape))
    for hour in range(1, HOURS):
        noise[hour] = 0.8 * noise[hour - 1] + 0.6 * noise[hour]
    cycle = 1 + 0.4 * np.cos(2 * np.pi * (hours - 20 - rng.normal(0, 2, (len(mean), 1))) / 24)
    return np.asarray(mean * cycle * np.exp(noise))


def write_backbone(folder: Path, seed: int = 0) -> list[str]:
    """Two routers in each of 16 sites, with parallel circuits and bundles. Returns the arguments of `whatif`."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 1000, (SITES, 2))
    ring = np.argsort(np.arctan2(*(places - 500).T)).tolist()
    spans = [*pairwise([*ring, ring[0]])]
    others = [pair for pair in combinations(range(SITES), 2) if pair not in spans and pair[::-1] not in spans]
    chords = sorted(others, key=lambda pair: float(np.linalg.norm(places[pair[0]] - places[pair[1]])))[:8]
    links = [(2 * site, 2 * site + 1) for site in range(SITES)]
    links += [(2 * one + plane, 2 * other + plane) for one, other in spans for plane in (0, 1)]
    links += [(2 * one + number % 2, 2 * other + number % 2) for number, (one, other) in enumerate(chords)]
    counts = 1 + np.bincount(rng.integers(len(links), size=CIRCUITS - len(links)), minlength=len(links))
    names, rows = [f"pop{router // 2}r{router % 2}" for router in range(2 * SITES)], []
    for number, ((one, other), count) in enumerate(zip(links, counts.tolist(), strict=True)):
        km = max(1, round(float(np.linalg.norm(places[one // 2] - places[other // 2]))))
        size, sites = "400G" if km == 1 else "100G", (f"pop{one // 2}", f"pop{other // 2}")
        duct = f"duct{one // 2}" * (SITES <= number < SITES + 16)
        for capacity in [f"{count}x{size}"] if count > 1 and number % 2 else [size] * count:
            rows.append([names[one], names[other], capacity, 1 + km // 10, km, *sites, duct, round(km * 1e-5, 6)])
    columns = ["from", "to", "capacity", "metric", "km", "from site", "to site", "srlg", "unavailability"]
    write_csv(folder / "links.csv", columns, rows)
    weights = rng.lognormal(0, 0.6, len(names))
    week, start = week_of(np.outer(weights, weights) * 7e11 / weights.sum() ** 2, rng), datetime(2026, 3, 2)
    demands = (
        [f"{start + timedelta(hours=hour):%Y-%m-%d %H:%M}", names[one], names[other], int(week[hour, one, other])]
        for hour, one, other in np.ndindex(week.shape)
        if one != other
    )
    write_csv(folder / "demands.csv", ["time", "from", "to", "demand (bit/s)"], demands)
    return [str(folder / "links.csv"), "--traffic", str(folder / "demands.csv")]


def matrices(network: str, traffic: str | None) -> bool:
    """The whole command with its planning, on one matrix and on a week round it; with tuned metrics, and without."""
    mean, met = load_network(network, traffic=traffic).traffic.matrices[0], []
    header("Schemes", "One matrix, CPU s", "A week, CPU s", "Ratio", "Target")
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/one.npy", mean[None])
        np.save(f"{folder}/week.npy", week_of(mean, np.random.default_rng(0)))
        for schemes in ("reweave,ti-lfa,ti-lfa-tuned", "reweave,ti-lfa"):
            options = "--traffic-unit", "bit/s", "--schemes", schemes
            one, week = (
                timed_command("whatif", network, "--traffic", f"{folder}/{name}.npy", *options).cpu_s
                for name in ("one", "week")
            )
            figures = f"{one:.0f}", f"{week:.0f}", f"{week / one:.2f}"
            met.append(judged(week <= WEEK_OVER_ONE * one, schemes, *figures, WEEK_OVER_ONE))
    return all(met)


def pairs(*, shared_risks: bool) -> bool:
    """The whole command with its default schemes, on one core. Sites and risk groups add a third more pairs."""
    unused = [] if shared_risks else ["--columns", "srlg=,from site=,to site="]
    os.sched_setaffinity(0, [min(cores := os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as folder:
        run = timed_command("whatif", *write_backbone(Path(folder)), *unused, "--failures", "2")
    os.sched_setaffinity(0, cores)
    header("Failures", "Seconds", "CPU seconds", "Memory, GB", "Target, s")
    figures = f"{run.seconds:.0f}", f"{run.cpu_s:.0f}", f"{run.peak_gb:.1f}"
    return judged(run.seconds < PAIRS_S, len(run.report["schemes"]["reweave"]["failures"]), *figures, PAIRS_S)


def small_network(seed: int) -> Network:
    """A ring of four or five routers with a chord or two, in circuits of 40G and 100G, that is somewhat too small."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(4, 6))
    ring = {tuple(sorted(pair)) for pair in pairwise([*range(count), 0])}
    chords = [pair for pair in combinations(range(count), 2) if pair not in ring]
    links = np.array(sorted(ring | {chords[n] for n in rng.integers(len(chords), size=2)}), np.int32)
    sizes = rng.permutation([40e9, 100e9, *rng.choice([40e9, 100e9], len(links) - 2)])
    metrics = np.repeat(rng.integers(1, 4, len(links)), 2).astype(float)
    topology = Topology(f"small {seed}", tuple("ABCDE"[:count]), links, np.repeat(sizes, 2), metric=metrics)
    demand = rng.exponential(1, (1, count, count)) * (1 - np.eye(count))
    return Network(topology, Traffic(demand * 170e9 / demand.sum(), "random"), ())


def orders(choices: list[Addition], most_bps: float) -> Iterator[Order]:
    """Every order of less than so much capacity."""
    yield ()
    for place, first in enumerate(choices):
        if first.capacity_bps < most_bps:
            yield from ((first, *rest) for rest in orders(choices[place:], most_bps - first.capacity_bps))


def upgrades(schemes: list[str], seeds: range) -> bool:
    """The exact search tries every cheaper order, the cheapest first, under the same scheme."""
    header("Scheme", "Network", "Found, Gbit/s", "Exact, Gbit/s", "Orders tried by the exact search", "Target")
    met = []
    for name in schemes:
        for network in map(small_network, seeds):

            def setting(
                topology: Topology, _: bool, network: Network = network, name: str = name
            ) -> tuple[Period, Failure]:
                changed = replace(network, topology=topology)
                plan = make_plan(changed) if name == "reweave" else None
                return whole_study(changed, 1, plan, [find_scheme(name)]), NO_FAILURE

            search = Search(network.topology, find_scheme(name), setting, LIMIT)
            found = search.cheapest()
            choices = [Addition(link, size) for link in range(len(network.topology.links)) for size in (40e9, 100e9)]
            cheaper = sorted(orders(choices, cost(found)), key=cost)
            tried, best = next(((n, o) for n, o in enumerate(cheaper, 1) if search.passes(o)), (len(cheaper), found))
            figures = f"{cost(found) / 1e9:g}", f"{cost(best) / 1e9:g}", tried
            met.append(
                judged(cost(found) <= OVER_EXACT * cost(best), name, network.topology.name, *figures, OVER_EXACT)
            )
    return all(met)


def cost(order: Order) -> float:
    """The capacity that it adds."""
    return sum(each.capacity_bps for each in order)


def main() -> None:
    """Run the parts that are named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="+", help="matrices, pairs, risks (pairs with sites and risk groups) or upgrades"
    )
    parser.add_argument("--network", default="sndlib/germany50", help="for matrices, such as rf1755_real_hard.graph")
    parser.add_argument("--traffic", help="its demands")
    parser.add_argument("--schemes", default="ti-lfa,reweave", help="for upgrades")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 10), help="the range of its networks")
    given = parser.parse_args()
    parts = {
        "matrices": lambda: matrices(given.network, given.traffic),
        "pairs": lambda: pairs(shared_risks=False),
        "risks": lambda: pairs(shared_risks=True),
        "upgrades": lambda: upgrades(given.schemes.split(","), range(*given.seeds)),
    }
    run_parts(parts, given.parts)


if __name__ == "__main__":
    main()
