"""What `reweave demo` and `reweave drill` share."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Any

import typer

from reweave.scripts.output import print_json, results, say


class FaultKind(StrEnum):
    """The values of `--fault`."""

    SILENT = "silent"
    CARRIER = "carrier"
    ONE_WAY = "one-way"


Fault = Annotated[
    FaultKind,
    typer.Option(help="silent: the link loses all and keeps its carrier. one-way: so in one direction only."),
]


def conclude(report: Mapping[str, Any], *, as_json: bool) -> int:
    """Print the report, or else its verdict, and return the exit status."""
    for warning in report["warnings"]:
        say(f"Warning: {warning}")
    if count := report["suspicions"]:
        (say if as_json else results.print)(f"Suspicions of sound links, all cleared: {count:,}")
    for problem in report["problems"]:
        (say if as_json else results.print)(f"Failed: {problem}")
    if as_json:
        print_json(report)
    elif report["passed"]:
        caveat = f" But {note}." if (note := report.get("loss_unchecked")) else ""
        pairs, sample = report["pairs"], ""
        if pairs["checked"] < pairs["all"]:
            sample = "in samples of {checked:,} of the {all:,} pairs, ".format(**pairs)
        verdict = f"Passed: {sample}every pair with a way left delivered, and there was no false alarm.{caveat}"
        results.print(verdict, soft_wrap=True)
    return 0 if report["passed"] else 1
