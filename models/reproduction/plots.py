"""The report's two kinds of plot, each with one panel for each network or case."""

from collections.abc import Mapping

import numpy as np

from reweave.models.output.html import Html, drawing, plot
from reweave.models.values.paths import Floats

Panels = Mapping[str, Mapping[str, Floats]]

_COLOURS = {
    "dote-weave": "#e69f00",
    "reweave-paper": "#56b4e9",
    "reweave": "#0072b2",
    "reweave-rebalanced": "#009e73",
    "dote": "#555555",
    "figret": "#aaaaaa",
    "harp": "#cc79a7",
    "adjacent pairs": "#0072b2",
}
_OTHER = "#8c8c8c"


def boxes(panels: Panels, label: str, caption: str) -> list[Html]:
    """Horizontal boxes whose whiskers reach the least and the greatest value; nothing if there is nothing to show."""
    panels = {title: rows for title, rows in panels.items() if rows}
    if not panels:
        return []
    names = list(dict.fromkeys(name for rows in panels.values() for name in rows))
    with drawing(min(11, 2 + 4 * len(panels)), 1 + 0.24 * len(names)) as figure:
        figure.subplots(1, len(panels), sharey=True)
        for axes, (title, rows) in zip(figure.axes, panels.items(), strict=True):
            for name, values in rows.items():
                place, colour = names.index(name), _COLOURS.get(name, _OTHER)
                least, low, high, most = np.quantile(values, [0, 0.25, 0.75, 1])
                axes.plot([least, most], [place, place], "|-", color=colour, linewidth=1)
                axes.barh(place, high - low, 0.6, low, color=colour).patches[0].sticky_edges.x.clear()
                axes.plot(values.mean(), place, "o", color="white", markeredgecolor="black", markersize=4)
            axes.set(title=title, xlabel=label, ylim=(len(names) - 0.5, -0.5))
            axes.set_yticks(range(len(names)), names)
            axes.grid(axis="x", alpha=0.3)
        return [plot(figure, f"{caption} Boxes span the quartiles, whiskers all trials; the dot is the mean.")]


def distributions(panels: Panels, label: str, caption: str) -> list[Html]:
    """Cumulative distributions; nothing if there is nothing to show."""
    panels = {title: rows for title, rows in panels.items() if rows}
    if not panels:
        return []
    with drawing(min(11, 2 + 4.5 * len(panels))) as figure:
        lines = {}
        figure.subplots(1, len(panels), sharey=True)
        for axes, (title, rows) in zip(figure.axes, panels.items(), strict=True):
            for name, values in rows.items():
                steps, counts = np.unique(values, return_counts=True)
                shares = np.append(0, counts.cumsum() / len(values))
                colour = _COLOURS.get(name, _OTHER)
                [lines[name]] = axes.step(np.append(steps[0], steps), shares, where="post", color=colour)
            axes.set(title=title, xlabel=label)
            axes.grid(alpha=0.3)
        figure.axes[0].set_ylabel("share at or below")
        figure.legend(lines.values(), lines, loc="outside right center")
        return [plot(figure, caption)]
