"""What a run of a scenario has shown, and its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from reweave.emulation.instruments.health import LinkHealth
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.transfers import Course
from reweave.emulation.scenario import shell
from reweave.emulation.scenario.expectations import Check
from reweave.emulation.scenario.impacts import Impact
from reweave.emulation.scenario.latencies import PairLatency
from reweave.emulation.timeline_text import Line
from reweave.emulation.wording import counted


@dataclass(frozen=True)
class Outcome:
    """What a run has shown."""

    title: str
    checks: Sequence[Check]
    lines: Sequence[Line]
    meter: Meter
    started: float
    ended: float
    latencies: Sequence[PairLatency] = ()
    """Empty if no link ever had a delay."""
    warnings: Sequence[str] = ()
    links: Sequence[LinkHealth] = ()
    """As they were at the end."""
    lossy: Sequence[str] = ()
    """The names of those that were then degraded or losing packets."""
    scheme: str = "reweave"
    setting: str = ""
    """How the routers ran, in a sentence."""
    file: Path | None = None
    names: Sequence[str] = ()
    """The routers', by number."""
    step_s: float = 0.1
    """Of the CSV and the figure."""
    courses: Sequence[Course] = ()
    """One for each TCP flow."""
    impacts: Sequence[Impact] = ()
    commands: Sequence[shell.Ran] = ()
    artefacts: Sequence[str] = ()
    """What the machine did to the run, and a figure must not pass off as the scheme's."""

    @property
    def passed(self) -> bool:
        """Whether every expectation was met."""
        return all(check.passed for check in self.checks)

    @property
    def actions(self) -> list[Line]:
        """What was done to the lab."""
        return [line for line in self.lines if line.after_ms == 0]

    @property
    def reservations(self) -> list[str]:
        """Why expectations that are met do not make a pass."""
        missed = sum(bool(each.tcp) and not each.hit for each in self.impacts)
        found = [f"at the end not sound: {', '.join(self.lossy)}"] * bool(self.lossy)
        return found + [f"{counted(missed, 'fault')} hit no TCP flow"] * bool(missed)

    @property
    def verdict(self) -> str:
        """One line for people."""
        count, failed = len(self.checks), sum(not check.passed for check in self.checks)
        if failed:
            return f"{failed} of {count} failed"
        met = f"{count} of {count} expectations met" if count else "Played to the end, with no expectation to check"
        return f"{met}, but {', and '.join(self.reservations)}" if self.reservations else "Passed: " * bool(count) + met
