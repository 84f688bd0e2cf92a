"""One or more runs of a timeline in one figure, for the page or for a paper."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.atomic import replacing
from reweave.emulation.instruments.transfers import ratio
from reweave.emulation.scenario.outcome import Outcome
from reweave.emulation.scenario.samples import edges, packets
from reweave.models.output.html import Html, drawing, plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which the colour-blind can tell apart. Each scheme also has a row or a dash of its own."""
_DASHES = ("-", "--", "-.", ":")
_PAPER_WIDTH_IN = 7
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def write_figure(path: Path, outcomes: Sequence[Outcome]) -> None:
    """As wide as two columns of a paper, in the format of the file's suffix. A PDF embeds TrueType fonts."""
    from matplotlib import rc_context

    kind = path.suffix[1:].lower()
    with _drawn(outcomes, _PAPER_WIDTH_IN) as figure, rc_context({"pdf.fonttype": 42}), replacing(path) as file:
        figure.savefig(file, format=kind, dpi=200, metadata=_UNDATED[kind])


def figure_for_page(outcomes: Sequence[Outcome]) -> Html:
    """The same, with a caption."""
    first = outcomes[0]
    what = "Goodput of all TCP flows together, and their mean round trip" if first.courses else "UDP packets delivered"
    with _drawn(outcomes, 11) as figure:
        return plot(figure, f"{what}, in steps of {1e3 * first.step_s:g} ms. Each fault lasts while it is shaded.")


@contextmanager
def _drawn(outcomes: Sequence[Outcome], width_in: float) -> Iterator["Figure"]:
    """A row for each scheme, on one scale, since curves that agree would hide each other. Round trips share one."""
    tcp = bool(outcomes[0].courses)
    rows = len(outcomes) + tcp
    with drawing(width_in, 1.2 + 0.85 * rows) as figure:
        panels = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
        curves = [_goodput_mbps(each) if tcp else _delivered(each) for each in outcomes]
        top = 1.25 * max(np.nanmax(curve, initial=0) for curve in curves) or 1
        for axes, outcome, curve, colour, dash in zip(panels, outcomes, curves, cycle(_COLOURS), cycle(_DASHES)):
            seconds = edges(outcome) - outcome.started
            style: dict[str, Any] = {"color": colour, "linewidth": 0.9, "baseline": None}
            axes.stairs(curve, seconds, **style)
            axes.stairs(np.nan_to_num(curve), seconds, color=colour, fill=True, alpha=0.15, linewidth=0)
            name = outcome.scheme + f" ({'; '.join(outcome.artefacts)})" * bool(outcome.artefacts)
            axes.text(0.005, 0.97, name, transform=axes.transAxes, va="top", color=colour, weight="bold")
            axes.set(ylim=(0, top), xlim=(0, max(each.ended - each.started for each in outcomes)))
            axes.set_ylabel("Goodput\n(Mbit/s)" if tcp else "Delivered\n(%)")
            _shade(axes, outcome, top)
            if tcp:
                panels[-1].stairs(_round_trip_ms(outcome), seconds, linestyle=dash, label=outcome.scheme, **style)
        _name_faults(panels[0], outcomes[0], width_in)
        if tcp:
            _shade(panels[-1], outcomes[0], None)
            panels[-1].set(ylabel="Round trip\n(ms)", ylim=(0, None))
            if len(outcomes) > 1:
                figure.legend(loc="outside lower center", ncols=min(5, len(outcomes)))
        panels[-1].set_xlabel("Seconds since the start")
        figure.align_ylabels()
        yield figure


def _shade(axes: "Axes", outcome: Outcome, top: float | None) -> None:
    """With `top`, a fault that missed the flows is marked so."""
    for impact in outcome.impacts:
        since, until = impact.since - outcome.started, impact.until - outcome.started
        axes.axvspan(since, until, color="#56606b", alpha=0.12, linewidth=0, zorder=0)
        if top and not impact.hit:
            axes.text((since + until) / 2, 0.97 * top, "not hit", ha="center", va="top", style="italic")


def _name_faults(axes: "Axes", outcome: Outcome, width_in: float) -> None:
    if impacts := outcome.impacts[:8]:
        letters = max(12, int(11 * width_in / len(impacts)))
        names = [textwrap.fill(each.fault, letters, max_lines=3, placeholder="...") for each in impacts]
        above = axes.secondary_xaxis("top")
        above.set_xticks([(each.since + each.until) / 2 - outcome.started for each in impacts], names)
        above.tick_params(length=0)
        above.spines["top"].set_visible(False)


def _goodput_mbps(outcome: Outcome) -> NDArray[np.float64]:
    return np.asarray(sum(course.goodput_bps(edges(outcome)) for course in outcome.courses) / 1e6)


def _round_trip_ms(outcome: Outcome) -> NDArray[np.float64]:
    each = np.array([course.round_trip_ms(edges(outcome)) for course in outcome.courses])
    return ratio(np.nansum(each, axis=0), np.isfinite(each).sum(axis=0))


def _delivered(outcome: Outcome) -> NDArray[np.float64]:
    sent, delivered = packets(outcome)
    return 100 * ratio(delivered, sent)
