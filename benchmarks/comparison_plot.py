"""The plot that opens the results."""

from pathlib import Path

from backbones import Outcome

from reweave.dataplane.atomic import replacing
from reweave.models.output.html import drawing

SHOWN = {
    "ti-lfa-tuned": ("Tuned IGP, under TI-LFA", "#b3261e", "s"),
    "ecmp-tuned": ("Tuned IGP, once converged", "#e08a00", "D"),
    "r3": ("R3", "#17692f", "^"),
    "dote": ("DOTE", "#1f5fbf", "o"),
    "dote-weave": ("The paper's method", "#8a4fbf", "v"),
    "reweave-woven": ("ReWeave, before the splice", "#56606b", "X"),
}
TICKS = (0.5, 0.8, 1, 1.1, 1.2, 1.3, 1.5, 2, 3, 4, 6)


def draw(file: Path, networks: dict[str, dict[str, Outcome]]) -> None:
    """A row for each network, and in it each scheme's mean MLU over ours, with the range of the seeds."""
    shown = {name: style for name, style in SHOWN.items() if any(name in own for own in networks.values())}
    with drawing(9, 1.2 + 0.45 * len(networks)) as figure:
        axes = figure.subplots()
        axes.set_xscale("log")
        axes.set_xticks(TICKS, [f"{tick:g}×" for tick in TICKS])
        axes.set_xticks([], minor=True)
        axes.set_yticks(range(len(networks)), list(networks))
        axes.axvline(1, color="#1c2127", label="ReWeave")
        for place, (scheme, (label, colour, marker)) in enumerate(shown.items()):
            axes.plot([], [], marker, color=colour, label=label)
            for level, outcomes in enumerate(networks.values()):
                if (outcome := outcomes.get(scheme)) and not outcome.failure:
                    ratios, y = outcome.means / outcomes["reweave"].means, level + 0.12 * (place - (len(shown) - 1) / 2)
                    axes.plot([ratios.min(), ratios.max()], [y, y], color=colour, linewidth=1)
                    axes.plot(ratios.mean(), y, marker, color=colour, markerfacecolor="white" if outcome.lost else None)
        if any(own[name].lost for own in networks.values() for name in shown if name in own and not own[name].failure):
            axes.plot([], [], "o", color="#56606b", markerfacecolor="white", label="Hollow: drops demand")
        for level in range(0, len(networks), 2):
            axes.axhspan(level - 0.5, level + 0.5, color="#f1f3f5", zorder=0)
        axes.set_ylim(len(networks) - 0.5, -0.5)
        axes.autoscale(axis="x")
        axes.set_xlabel("Mean utilisation of the busiest link after one link fails, over ReWeave's. Lower is better.")
        figure.legend(loc="outside upper center", ncols=4)
        with replacing(file) as output:
            figure.savefig(output, format="png", dpi=130, metadata={"Software": None})
