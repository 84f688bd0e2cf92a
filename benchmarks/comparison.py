"""The MLU after one link failure: ours beside each baseline, on the tunnels on which that baseline does best."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from backbones import Backbone, Outcome, Paths, change, parse, routers, seeds, single_failures
from comparison_plot import draw
from tables import header, row

from reweave.models.evaluation.runner import Runner

OURS = "reweave"
IGP = ("ecmp", "ti-lfa", "gtr")
HOP_BY_HOP = (*IGP, "ecmp-tuned", "ti-lfa-tuned", "r3")
ON_TUNNELS = ("ffc", "teavar", "dote", "figret", "dote-weave")
WITH_CONTROLLER = ("lp-previous", "harp", "flexile", "reweave-rebalanced")
SCHEMES = ("reweave-woven", *HOP_BY_HOP, *ON_TUNNELS, *WITH_CONTROLLER)
OWN_PATHS = (OURS, "reweave-woven", "reweave-rebalanced", *HOP_BY_HOP)
STATES = {"brief": ("ti-lfa-tuned", "reweave-woven"), "lasting": ("ecmp-tuned", OURS)}
"""The tuned IGP's scheme and ours: while only the routers beside a failure have acted, and once all have."""
THROTTLING = ("ffc", "teavar", "flexile")
"""Their aim is to admit demand, and their MLU is lowest where they admit least."""

TUNNELS: tuple[Paths, ...] = (None, "by capacity", "edksp", "fitted", "ksp", "racke")
MOST_ROUTERS = {
    **{"r3": 250, "ffc": 200, "teavar": 90, "figret": 200},
    **{"lp-previous": 250, "harp": 120, "flexile": 60, "reweave-rebalanced": 250},
}
MOST_ROUTERS_FOR_ALL_TUNNELS = {"dote": 250, "dote-weave": 250, "figret": 90, "ffc": 90, "lp-previous": 120}
"""Else 60. KSP and Räcke give three to four times as many tunnels."""


@dataclass(frozen=True)
class Standing:
    """All that was run on one network."""

    backbone: Backbone
    tried: dict[tuple[str, Paths], Outcome]
    """Each scheme on each set of tunnels, with the first seed."""
    tunnels: dict[str, Paths]
    best: dict[str, Outcome]
    """Each scheme on its best tunnels, with every seed."""


def affordable(scheme: str, tunnels: Paths, size: int) -> bool:
    """Whether to run a scheme on these tunnels, in a network with this many routers."""
    if tunnels == "by capacity":
        return scheme in IGP
    if (tunnels is None) != (scheme in OWN_PATHS) or size > MOST_ROUTERS.get(scheme, math.inf):
        return False
    return tunnels not in ("ksp", "racke") or size <= MOST_ROUTERS_FOR_ALL_TUNNELS.get(scheme, 60)


def merit(scheme: str, outcome: Outcome) -> tuple[float, float]:
    """Lower is better. A scheme that drops the pairs whose tunnels are cut is not held to account for that."""
    if outcome.failure:
        return math.inf, math.inf
    return round(outcome.lost, 4) * (scheme in THROTTLING), float(outcome.means.mean())


def measure(backbone: Backbone, others: Sequence[str], runner: Runner, *, limited: bool) -> Standing:
    """Choose each scheme's tunnels with the first seed, and run the other seeds on those."""
    (first, *later), size = seeds(backbone), routers(backbone) * limited
    tried: dict[tuple[str, Paths], Outcome] = {}
    for tunnels in TUNNELS:
        schemes = [scheme for scheme in (OURS, *others) if affordable(scheme, tunnels, size)]
        for scheme, outcome in single_failures(backbone, [first], tunnels, schemes, runner).items():
            tried[scheme, tunnels] = outcome
    chosen = dict(sorted(tried, key=lambda key: merit(key[0], tried[key]))[::-1])
    best = {scheme: tried[scheme, tunnels] for scheme, tunnels in chosen.items()}
    for tunnels in TUNNELS:
        schemes = [scheme for scheme in best if chosen[scheme] == tunnels and not best[scheme].failure]
        for scheme, more in single_failures(backbone, later, tunnels, schemes, runner).items():
            best[scheme] = Outcome(best[scheme].trials + more.trials, more.failure)
    return Standing(backbone, tried, chosen, best)


def closest(standing: Standing, figure: str) -> tuple[str, str, str]:
    """Of the baselines that deliver all demand with no controller, on any tunnels: the lowest, its paths and margin."""
    ours, rivals = getattr(standing.best[OURS], figure), []
    for (scheme, tunnels), first in standing.tried.items():
        outcome = standing.best[scheme] if tunnels == standing.tunnels[scheme] else first
        if scheme in (*HOP_BY_HOP, *ON_TUNNELS) and not outcome.failure and not outcome.lost:
            theirs = getattr(outcome, figure)
            cells = scheme, tunnels or "its own", change(theirs, ours[: len(theirs)])
            rivals.append((round((theirs / ours[: len(theirs)]).mean(), 6), cells))
    return min(rivals, key=lambda rival: rival[0])[1] if rivals else ("none", "", "")


def at_its_best(standing: Standing, scheme: str) -> tuple[str, str, str]:
    """A scheme's paths, its mean MLU over ours, and what it loses."""
    outcome, paths = standing.best[scheme], standing.tunnels[scheme] or "its own"
    if outcome.failure:
        return paths, outcome.failure, ""
    return paths, change(outcome.means, standing.best[OURS].means), f"{100 * outcome.lost:.2g}%"


def show(standings: Sequence[Standing]) -> None:
    """Print all that was tried, each scheme at its best, and who comes closest."""
    header("Network", "Scheme", "Paths", "Mean MLU, first seed", "Worst", "Lost")
    for standing in standings:
        for (scheme, tunnels), o in standing.tried.items():
            figures = (o.failure, "", "") if o.failure else (f"{o.means[0]:.3f}", f"{o.worsts[0]:.3f}", f"{o.lost:.3%}")
            row(standing.backbone.name, scheme, tunnels or "its own", *figures)
    header("Network", "Scheme", "Best paths", "Mean MLU over ours", "Lost")
    for standing in standings:
        for scheme in filter(standing.best.__contains__, (OURS, *SCHEMES)):
            row(standing.backbone.name, scheme, *at_its_best(standing, scheme))
    header("Network", "State", "IGP", "Ours", "Mean MLU over ours", "Worst MLU over ours")
    for standing, (state, (igp, ours)) in product(standings, STATES.items()):
        theirs, own = standing.best.get(igp), standing.best.get(ours)
        if theirs and own and not theirs.failure and not own.failure:
            margins = change(theirs.means, own.means), change(theirs.worsts, own.worsts)
            row(standing.backbone.name, state, igp, ours, *margins)
    for figure, word in (("means", "mean"), ("worsts", "worst")):
        header("Network", f"Our {word} MLU", "Closest baseline", "Its paths", "Over ours")
        for standing in standings:
            row(
                standing.backbone.name, f"{getattr(standing.best[OURS], figure).mean():.3f}", *closest(standing, figure)
            )


def main() -> None:
    """Print the tables, and draw the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=SCHEMES, help=f"beside {OURS}")
    parser.add_argument("--everything", action="store_true", help="run every scheme on all tunnels, whatever the size")
    parser.add_argument("--plot", type=Path, help="a PNG file to draw")
    options, backbones, runner = parse(parser)
    standings = [measure(backbone, options.schemes, runner, limited=not options.everything) for backbone in backbones]
    if unfinished := [f"{s.backbone.name}: {s.best[OURS].failure}" for s in standings if s.best[OURS].failure]:
        raise SystemExit(f"{OURS} did not finish on {'; '.join(unfinished)}")
    show(standings)
    if options.plot:
        draw(options.plot, {standing.backbone.name: standing.best for standing in standings})


if __name__ == "__main__":
    main()
