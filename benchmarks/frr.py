"""ReWeave beside FRRouting's IS-IS with BFD: the same Abilene lab, delays, faults and meter.

It needs root. On first use, FRRouting is unpacked from the distribution's packages into the cache.
Nothing is installed, and no service starts. Its bfdd is kept from spinning and from counting pauses, in its favour.
The exit status is 1 unless every flow of ours recovers, with no false alarm, and our outage is at most half of
FRRouting's best for each setting and fault.
"""

import argparse
import random
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tables import header, row

from reweave.dataplane.recovery import Arc
from reweave.emulation import Lab
from reweave.emulation.drill import Trial, false_alarms, run_trial
from reweave.emulation.frr import FrrLab, Tuning, unpacked_frr
from reweave.emulation.frr.isis_settings import FASTEST
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan

FAULTS = ("silent", "one-way", "carrier")
DELAYS = ("none", "real")
TARGET_RATIO = 0.5

TUNINGS = {
    "default": Tuning(),
    "2x10": FASTEST,
    "3x10": replace(FASTEST, bfd_misses=3),  # Flaps at the fastest timers may lengthen its outages.
    "echo": replace(FASTEST, bfd_ms=100, echo_ms=10),  # Both ends see a one-way fault at once.
    "lfa": replace(FASTEST, lfa=True),  # Before 8.5, isisd computes the alternates but never switches to them.
}
USUAL_TUNINGS = ("2x10:silent", "echo:silent,one-way", "3x10:carrier")
"""For each fault, those that can be its best. A loss of carrier does not wait for BFD, so there the steadier serves."""


class Column(NamedTuple):
    """One contender's results in one setting."""

    title: str
    trials: list[Trial]
    false_alarms: int

    def of(self, fault: str) -> list[Trial]:
        return [trial for trial in self.trials if trial.failure.fault.mode == fault]

    def outages_ms(self, fault: str, *, beyond_delay: bool) -> NDArray[np.float64]:
        """The median and the 95th percentile; NaN if nothing was measured."""
        measured = (trial for trial in self.of(fault) if trial.outage_ms is not None)
        found = [(trial.outage_ms or 0) - beyond_delay * trial.delay_ms for trial in measured]
        return np.percentile(found or [np.nan], (50, 95))

    def works(self, fault: str) -> bool:
        """Whether it was tried with this fault, and recovered every time."""
        return {trial.recovered for trial in self.of(fault)} == {True}


def drill(title: str, lab: Lab | FrrLab, cuts: Iterable[tuple[str, Arc]]) -> Column:
    """Make each fault in turn, and print every outage on standard error."""
    started = time.monotonic()
    trials = [run_trial(lab, link, fault, lab.settle) for fault, link in cuts]
    for fault, alike in groupby(trials, key=lambda trial: trial.failure.fault.mode):
        print(
            f"{title}, {fault}, ms:",
            *(f"{np.nan if trial.outage_ms is None else trial.outage_ms:.0f}" for trial in alike),
            file=sys.stderr,
        )
    for problem in (problem for trial in trials for problem in trial.problems):
        print(f"  problem: {problem}", file=sys.stderr)
    print(f"  {len(trials)} trials in {time.monotonic() - started:.0f} s", file=sys.stderr)
    alarms = len(false_alarms(lab)) if isinstance(lab, Lab) else lab.false_alarms()
    return Column(title, trials, alarms)


def drill_frr(name: str, make_lab: Callable[[Tuning], FrrLab], links: Sequence[Arc], faults: Sequence[str]) -> Column:
    """At the default timers a lab does little but wait, so there each fault has its own, and they run together."""
    title = f"FRRouting, {name}"
    leaving = threading.Event()  # Ctrl-C reaches only the main thread.

    def drill_some(some: Sequence[str]) -> Column:
        try:
            with make_lab(TUNINGS[name]) as lab:
                return drill(title, lab, (cut for cut in product(some, links) if not (leaving.is_set() or lab.stuck)))
        except TimeoutError as error:
            print(f"{title} does not start: {error}", file=sys.stderr)
            return Column(title, [], 0)

    if name != "default":
        return drill_some(faults)
    with ThreadPoolExecutor() as pool:
        try:
            parts = list(pool.map(drill_some, ([fault] for fault in faults)))
        finally:
            leaving.set()
    trials = [trial for part in parts for trial in part.trials]
    return Column(title, trials, sum(part.false_alarms for part in parts))


def compare(delay: str, theirs: Sequence[Column], ours: Column, faults: Sequence[str]) -> bool:
    """Print one setting's table, and say whether our outage meets the target for every fault."""
    columns = [*theirs, ours]
    header(f"Delay: {delay}", *(column.title for column in columns), "Ours / their best")
    met = True
    for beyond_delay, fault in product((False, True) if delay != "none" else (False,), faults):
        figures = [column.outages_ms(fault, beyond_delay=beyond_delay) for column in columns]
        ratios = figures[-1] / np.fmin.reduce(figures[:-1])
        if not any(column.works(fault) for column in theirs):  # Beating a lab that broke down proves nothing.
            ratios[:] = np.nan
        cells = ("" if np.isnan(each[0]) else "{:,.1f} / {:,.1f}".format(*each) for each in figures)
        row(fault + ", beyond the link's delay" * beyond_delay, *cells, "{:.2f} / {:.2f}".format(*ratios))
        met &= beyond_delay or bool(ratios.max() <= TARGET_RATIO)
    row("False alarms", *(column.false_alarms for column in columns), "")
    row("Trials", *(len(column.trials) for column in columns), "")
    row("Trials with a problem", *(sum(bool(trial.problems) for trial in column.trials) for column in columns), "")
    return met


def tuning_choice(text: str) -> tuple[str, Sequence[str]]:
    """`NAME` or `NAME:FAULT,FAULT`, as the name and the faults that it is tried with."""
    name, _, listed = text.partition(":")
    faults = listed.split(",") if listed else FAULTS
    if name not in TUNINGS or not set(faults) <= set(FAULTS):
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(TUNINGS)}, with or without :FAULTS")
    return name, faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--links", type=int, default=14, choices=range(1, 15), metavar="N", help="of Abilene's 14")
    parser.add_argument("--faults", nargs="+", default=FAULTS, choices=FAULTS, help="default: all")
    parser.add_argument("--delays", nargs="+", default=DELAYS, choices=DELAYS, help="default: both")
    parser.add_argument(
        "--tunings",
        nargs="+",
        type=tuning_choice,
        default=list(map(tuning_choice, USUAL_TUNINGS)),
        metavar="NAME[:FAULTS]",
        help=f"FRRouting's settings, of {', '.join(TUNINGS)}; default: {' '.join(USUAL_TUNINGS)}",
    )
    arguments = parser.parse_args()
    chosen = [(name, [each for each in arguments.faults if each in faults]) for name, faults in arguments.tunings]
    if untried := set(arguments.faults).difference(*(faults for _, faults in chosen)):
        parser.error(f"no tuning is tried with the fault {untried.pop()}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    plan = make_plan(load_network("topozoo/Abilene"), train=False)
    links = random.Random(0).sample([(one, other) for one, other in plan.topology.links.tolist()], arguments.links)
    met = True
    with unpacked_frr() as root:
        for delay in arguments.delays:
            make_lab = partial(FrrLab, plan.topology, root, delay=delay)
            theirs = [drill_frr(name, make_lab, links, faults) for name, faults in chosen if faults]
            with Lab(plan, delay=delay) as lab:
                ours = drill("ReWeave", lab, product(arguments.faults, links))
            met &= compare(delay, theirs, ours, arguments.faults)
            met &= not ours.false_alarms and all(trial.recovered for trial in ours.trials)
    print(f"\nMedian / 95th-percentile outage in ms. Target: at most {TARGET_RATIO} of FRRouting's best whole outage.")
    with_lfa = any(TUNINGS[name].lfa for name, faults in chosen if faults)
    print(f"FRRouting's fast reroute (LFA) is {'on only in the column lfa' if with_lfa else 'off'}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
