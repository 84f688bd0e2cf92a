"""What the console's commands share: the lab, the screen, and whatever has been left running."""

import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.table import Column, Table

from reweave.emulation.console.arguments import host_names
from reweave.emulation.instruments.latency import against_plan
from reweave.emulation.instruments.measurement import Measurement
from reweave.emulation.instruments.recording import Recording
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.lab import Lab
from reweave.emulation.timeline_text import story
from reweave.emulation.wording import ratios_lines

_UNWRAPPED = 100_000


class Session:
    """One person's time with a running lab."""

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.started = time.time()
        self.measurement: Measurement | None = None
        """That of the latest fault, which the live map shows too."""
        self.refused = 0
        """How many lines could not be carried out."""
        self.replay: Replay | None = None
        self.recordings: list[Recording] = []
        # Without markup, a router called "[red]" stays text.
        width = None if sys.stdout.isatty() else _UNWRAPPED
        self._screen = Console(markup=False, highlight=False, emoji=False, width=width)

    @property
    def names(self) -> tuple[str, ...]:
        """The routers', by number."""
        return self.lab.topology.routers

    @property
    def hosts(self) -> dict[str, int]:
        """The router of each name by which a host can be typed."""
        hosts = self.lab.hosts
        standard = host_names(self.lab.topology) if hosts.standard_listed else {}
        return standard | {name: each.router for name, each in hosts.attached.items()}

    def say(self, text: str = "", style: str | None = None) -> None:
        """Print a line."""
        self._screen.print(text, style=style, soft_wrap=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Print columns, of which only the last wraps. A heading that starts with `>` sets its column flush right."""
        columns = [
            Column(title.removeprefix(">"), justify="right" if title.startswith(">") else "left", overflow="fold")
            for title in header
        ]
        for column in columns[:-1]:
            column.no_wrap = True
        table = Table(*columns, box=None, pad_edge=False, show_header=any(title.strip(">") for title in header))
        for row in rows:
            table.add_row(*row)
        if table.rows:
            self._screen.print(Padding.indent(table, 2))

    def tell(self, since: float) -> None:
        """Print what has happened since a `time.time()`."""
        lines = story(self.lab.topology, self.lab.events(since))
        self.table((">", "", ""), ((line.delay, line.stage, line.text) for line in lines))

    def say_latency(self, source: int, target: int, mean_ms: float) -> None:
        """Print a pair's mean latency and, if a cut has hit the pair, what the repair adds."""
        change = against_plan(self.lab, source, target, mean_ms)
        self.say(f"Mean latency, against the plan's: {change}." if change else f"Mean latency: {mean_ms:.1f} ms.")

    def stop_traffic(self) -> None:
        """End the replay, if there is one."""
        replay, self.replay = self.replay, None
        if replay:
            replay.__exit__(None)

    def stop_captures(self) -> None:
        """Write every capture's file, even if one cannot be written."""
        with ExitStack() as stack:
            while self.recordings:
                stack.callback(lambda recording: self.say(recording.close()), self.recordings.pop())

    def close(self) -> None:
        """End what was left running."""
        try:
            self.stop_captures()
        finally:
            self.stop_traffic()

    def describe_ratios(self) -> str:
        """Where the ratios come from, and what their last change gained."""
        if status := self._controller_status():
            repair = ["only the ingress reroutes: the scheme is source"] if self.lab.scheme == "source" else []
            caveat = ["ratios split flows, so a single flow stays whole; `load` measures what the links carry"]
            return "\n".join([*ratios_lines(status), *caveat * (status["ratios"]["source"] == "dnn"), *repair])
        return "equal, over the shortest paths" if self.lab.scheme == "frr" else "held, without the controller"

    def controller_trouble(self) -> list[str]:
        """What the controller finds wrong, such as its scheme, but for degraded links: the agents name those."""
        trouble = (self._controller_status() or {}).get("trouble", ())
        return [f"the controller: {each}" for each in trouble if not each.endswith(" is degraded")]

    def _controller_status(self) -> dict[str, Any] | None:
        return self.lab.controller.status() if self.lab.scheme != "frr" and self.lab.controller.running else None
