"""`reweave estimate`: demands from link counters."""

from pathlib import Path
from typing import Annotated, Any

import typer

from reweave.models.errors import InputError
from reweave.models.formats.options import ReadOptions
from reweave.models.output.writable import check_output
from reweave.models.parsing.rates import format_rate
from reweave.models.parsing.text import is_warning
from reweave.scripts.options.expand import Json
from reweave.scripts.options.network import say_assumptions
from reweave.scripts.output import print_json, reporter, results, say, say_unused


def command(
    links: Annotated[
        Path, typer.Argument(metavar="LINKS", help="A link list with the columns `load` and `reverse load`.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="The demand list to write, for --traffic.")
    ],
    options: ReadOptions,
    totals: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What enters and leaves the network, as columns router, sent and received."),
    ] = None,
    json: Json = False,
) -> None:
    """Estimate the demands between routers from link counters, and say how far to trust them."""
    check_output(output, [links, totals])

    from reweave.models.estimate import report
    from reweave.models.estimate.demands import estimate_demands, write_demands
    from reweave.models.formats.totals import read_totals
    from reweave.models.inputs.network import load_topology
    from reweave.models.output.planfile import is_plan

    if is_plan(links):
        raise InputError(f"{links}: this is a plan; name the link list that holds the counters")
    unused = {"--traffic-format", "--traffic-sheet", "--hosts", *(() if totals else ("--traffic-columns",))}
    say_unused({flag: flag in unused for flag in options.given_flags}, "here")
    topology, assumptions = load_topology(links, options=options)
    totals_bps, more = read_totals(totals, topology, options) if totals else (None, [])
    notes = [*assumptions, *more]
    if topology.metric is None:
        notes.append("no link has a metric, so traffic is taken to follow the fewest hops (a column `metric` sets it)")
    say_assumptions(notes)
    estimate = estimate_demands(topology, totals_bps, reporter())
    say_assumptions(doubts := report.warnings(estimate))
    write_demands(output, estimate)
    say(f"Wrote {output}")
    facts = report.as_json(estimate)
    if json:
        print_json(facts | {"assumptions": notes + doubts, "warnings": list(filter(is_warning, notes + doubts))})
    else:
        _show(facts)


def _show(facts: dict[str, Any]) -> None:
    rows = {
        "network": facts["network"],
        "demands": f"{facts['demands']:,}, of {format_rate(facts['total_bps'])} in all",
        "busiest link": f"{facts['mlu']:.1%} full",
    }
    for noun in ("counters", "totals"):
        kind = facts[noun]
        rows[noun] = (
            f"{kind['given']:,} of {kind['possible']:,} given, {kind['used']:,} used" if kind["given"] else "none"
        )
        if kind["used"]:
            rows[noun] += f"; residual {kind['mean_residual']:.2%} in the mean, "
            rows[noun] += f"{kind['max_residual']:.2%} at most ({kind['worst']})"
    rows["trust"] = f"{facts['trust']}. {facts['trust_reason']}"
    for name, value in rows.items():
        results.print(f"{name:<14}{value}", soft_wrap=True)
    results.print(
        "\nMany matrices give the same counters, so a single demand may be far off. The loads of links after a "
        "failure are much nearer: use the file for those, and leave a margin. It holds only the time of the polling.",
        soft_wrap=not results.is_terminal,
    )
