"""A run as JUnit XML, which CI servers show."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

from reweave.emulation.scenario.outcome import Outcome


def junit(outcome: Outcome | Sequence[Outcome], file: Path) -> bytes:
    """One suite for a run, or for each of a comparison's, with a case for each expectation."""
    outcomes = [outcome] if isinstance(outcome, Outcome) else outcome
    root = ElementTree.Element("testsuites", _totals(outcomes))
    for each in outcomes:
        _add_suite(root, each, file, f" under {each.scheme}" * (len(outcomes) > 1))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _totals(outcomes: Sequence[Outcome]) -> dict[str, str]:
    checks = [check for outcome in outcomes for check in outcome.checks]
    return {
        "tests": str(len(checks)),
        "failures": str(sum(not check.passed for check in checks)),
        "errors": "0",
        "time": f"{sum(outcome.ended - outcome.started for outcome in outcomes):.3f}",
    }


def _add_suite(root: ElementTree.Element, outcome: Outcome, file: Path, under: str) -> None:
    outputs = {ran.line: f"\n{ran.output}" for ran in outcome.commands}
    started = datetime.fromtimestamp(outcome.started, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    suite = ElementTree.SubElement(root, "testsuite", _totals([outcome]), name=outcome.title + under, timestamp=started)
    if outcome.latencies:
        properties = ElementTree.SubElement(suite, "properties")
        for each in outcome.latencies:
            name = f"latency from {each.source} to {each.target}"
            ElementTree.SubElement(properties, "property", name=name, value=each.course)
    for check in outcome.checks:
        # CI servers tell cases apart by name, and two lines may expect the same.
        name, place = f"line {check.line}: {check.name}{under}", {"file": str(file), "line": str(check.line)}
        case = ElementTree.SubElement(suite, "testcase", place, name=name, classname=file.name.partition(".")[0])
        if not check.passed:
            failure = ElementTree.SubElement(case, "failure", message=f"measured {check.measured}")
            failure.text = f"expected: {check.name}\nmeasured: {check.measured}"
            failure.text += f"\nfault: {check.fault}" * bool(check.fault)
        ElementTree.SubElement(case, "system-out").text = check.measured + outputs.get(check.line, "")
    ElementTree.SubElement(suite, "system-out").text = "\n".join(line.row(outcome.started) for line in outcome.lines)
    if outcome.warnings:
        ElementTree.SubElement(suite, "system-err").text = "\n".join(outcome.warnings)
