"""What each part of ReWeave brings after one link failure: the change in MLU when only that part is left out."""

import argparse

from backbones import change, parse, seeds, single_failures
from tables import header, row

PARTS = {
    "no_weights": "Equal weights",
    "reweave-woven": "No splicing",
    "no_hedging": "No hedging",
    "no_added_tunnels": "No added tunnels",
}


def main() -> None:
    """Print the change in the mean and in the worst MLU."""
    _, backbones, runner = parse(argparse.ArgumentParser(description=__doc__))
    header("Network", *PARTS.values())
    for backbone in backbones:
        outcomes = single_failures(backbone, seeds(backbone), None, ["reweave", *PARTS], runner)
        whole = outcomes.pop("reweave")
        cells = (
            part.failure
            or whole.failure
            or f"{change(part.means, whole.means)}; worst {(part.worsts / whole.worsts).mean() - 1:+.0%}"
            + (f"; loses {part.lost:.2%}" if part.lost else "")
            for part in outcomes.values()
        )
        row(backbone.name, *cells)


if __name__ == "__main__":
    main()
