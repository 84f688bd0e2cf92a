"""The change in MLU after one link failure: with one part of ReWeave left out, or by other readings of the paper."""

import argparse

from backbones import Paths, change, parse, seeds, single_failures
from tables import header, row

PARTS = {
    "no_weights": "Equal weights",
    "reweave-woven": "No splicing",
    "no_headroom": "No headroom",
    "no_added_tunnels": "No added tunnels",
}
READINGS = {"dote-weave": "As written", "loops_cut": "Loops cut", "forgetful": "Load forgotten"}
"""All have DOTE's ratios and the paper's tunnels, and are compared with DOTE."""


def main() -> None:
    """Print a row for each network and variant."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", action="store_true", help="the readings of the paper, in place of the parts")
    options, backbones, runner = parse(parser)
    base, variants = ("dote", READINGS) if options.readings else ("reweave", PARTS)
    tunnels: Paths = "edksp" if options.readings else None
    header("Network", "Variant", "Mean MLU", "Worst MLU", "Lost")
    for backbone in backbones:
        outcomes = single_failures(backbone, seeds(backbone), tunnels, [base, *variants], runner)
        reference = outcomes.pop(base)
        for name, outcome in outcomes.items():
            if failure := outcome.failure or reference.failure:
                row(backbone.name, variants[name], failure, "", "")
            else:
                figures = change(outcome.means, reference.means), change(outcome.worsts, reference.worsts)
                row(backbone.name, variants[name], *figures, f"{outcome.lost:.2%}")


if __name__ == "__main__":
    main()
