"""What the demo shows: a surge, one pair's tunnels, a cut under one of its flows, and that flow's packets."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count, groupby, pairwise
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.table import Table

from reweave.controller.options import BUILT_IN_SCHEMES
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.recovery import Path, Route, crosses, normalised
from reweave.emulation import drill
from reweave.emulation.instruments.capture import Frame
from reweave.emulation.instruments.crossing import crossing_among
from reweave.emulation.instruments.flows import Flow, Pair, all_pairs, flows_between
from reweave.emulation.instruments.latency import arcs_cut, is_delayed, woven_latency_ms
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.repairs import repairs, tunnel_of
from reweave.emulation.instruments.trace import Trace, Tracer, trace
from reweave.emulation.lab import Lab
from reweave.emulation.timeline import Event
from reweave.emulation.timeline_text import story
from reweave.emulation.wording import counted, delay_name, link_name, path_name
from reweave.models.values.paths import Floats
from reweave.scripts import demo_surge

_FLOWS = 1000
_BAR = 20
_SLOTS = 16_384
"""Frames that each router's capture holds: some seconds' worth, since a busy machine reads them late."""


class Tour:
    """Runs a surge and one trial, and tells them step by step."""

    def __init__(self, lab: Lab, console: Console) -> None:
        self._lab, self._console, self._names = lab, console, lab.topology.routers
        self._steps = count(1)
        self._adaptive = bool(lab.plan.predictor) or lab.scheme not in BUILT_IN_SCHEMES

    def surge(self, demand: Floats) -> dict[str, Any] | None:
        """Overload a link that carries `demand`, and show its load. Returns what `--json` says of it, if it ran."""
        lab, names = self._lab, self._names
        if not self._adaptive:
            self._console.print("\nThere is no surge to show: this plan has no DNN to answer it.")
            return None
        if not (scene := demo_surge.choose_scene(lab.plan, demand)):
            self._console.print("\nThere is no surge to show: a link is full already, or no pair has a second tunnel.")
            return None
        link, start = path_name(names, scene.arc), time.time()
        self._step(f"A surge. The load of {link}, from its counters; the controller measures every {lab.epoch_s:g} s.")

        def show(sample: demo_surge.Sample, events: Sequence[Event]) -> None:
            for line in story(lab.topology, events):
                if line.stage != "install":
                    self._table([(f"{line.time - start:5.1f} s", line.text)])
            bar = "#" * min(round(_BAR * sample.load), 2 * _BAR)
            self._table([(f"{sample.end - start:5.1f} s", f"{sample.load:4.0%}  {bar[:_BAR]:.<{_BAR}}|{bar[_BAR:]}")])

        described = demo_surge.play(lab, scene, show).described(names, scene)
        self._heading(described["text"])
        return described

    def run(self, fault: str) -> tuple[drill.Trial, list[Frame]]:
        """Cut a link and mend it. Returns the trial, and the metered flow's frames."""
        lab, names = self._lab, self._names
        pair = _pair(lab)
        flows = flows_between(lab, *pair, _FLOWS)
        self._step(f"The tunnels from {names[pair[0]]} to {names[pair[1]]}")
        self._await_ratios()
        self._split(pair, flows)
        self._await_ratios()  # The flows that were just traced count as demand too.
        tunnels = [route.path for route in sorted(lab.tunnels(*pair), key=lambda route: -route.weight)]
        hops = list(pairwise(tunnels[0]))
        link = hops[len(hops) // 2]
        if not (crossings := crossing_among(lab, flows, link)[:1]):
            raise RequirementError(f"no packet has crossed {link_name(names, link)}, so there is no cut to show")
        self._step(f"The detours that {names[link[0]]} holds ready for its link to {names[link[1]]}")
        self._shares(lab.detours(*link))
        after = dict(pairwise(crossings[0].trace.path)).get(link[1])
        if after is not None and (bypass := lab.bypasses(*link).get(after)):
            doubt = f"It cannot tell a cut from a dead {names[link[1]]}"
            self._table([(f"{doubt}, so what goes on to {names[after]} first takes a bypass:",)])
            self._shares(bypass)

        since = time.time()
        meter = Meter(lab, [crossings[0].flow])
        with Tracer(lab, meter.token, _SLOTS) as tracer, meter:
            trial = drill.cut(lab, link, fault, lab.settle, crossings, meter)
        self._step("The cut, as the routers logged it. The lab tells them nothing.")
        self._table((line.delay, line.text) for line in story(lab.topology, lab.events(since)))
        self._step(f"One flow, a packet every {meter.interval_ms:g} ms, as captured on the links")
        traces = tracer.traces(meter.flows[0], meter.numbers(meter.flows[0]))
        self.show_packets(traces, trial.time, tunnels)
        self._step(f"The tunnels without {link_name(names, link)}")
        self._split(pair, flows)

        trial = drill.mend(lab, trial, lab.settle)
        self._conclude(trial, filter(None, traces))
        return trial, tracer.frames()

    def _await_ratios(self) -> None:
        """The ratios then hold for the rest of an epoch."""
        if self._adaptive:
            demo_surge.next_epoch(self._lab)
            self._lab.settle()

    def _conclude(self, trial: drill.Trial, traces: Iterable[Trace]) -> None:
        if trial.overrun:
            self._heading("The outage could not be measured, since the lab's delay relay fell behind.")
        else:
            self._heading(f"Outage: {trial.outage_ms:.1f} ms. Packets lost: {trial.lost:,} of {trial.sent:,}.")
        if trial.delay_ms and trial.failure.fault.mode == "silent":
            self._console.print(
                f"The link's delay is {delay_name(trial.delay_ms)}. That is the physical limit of the outage: "
                "so much is sent before either end can know of a silent cut."
            )
        if not (trial.latency and is_delayed(self._lab)):
            return
        before_ms, after_ms = trial.latency
        ends = trial.failure.links[0]  # On a busy machine, other routers may have woven for a moment too.
        delivered = (each for each in traces if each.delivered)
        woven = (each.path for each in delivered if any(hop.tail in ends and hop.headers[1:] for hop in each.hops))
        if path := max(woven, key=len, default=None):
            added_ms = self._lab.latency_ms(path) - before_ms
            effect = f"{'adds' if added_ms >= 0 else 'saves'} {abs(added_ms):.1f} ms"
            self._console.print(f"The detour {effect} of latency, which is no part of the outage.")
        self._console.print(f"The flow's latency went from {before_ms:.1f} to {after_ms:.1f} ms in the end.")

    def _shares(self, routes: Sequence[Route]) -> None:
        self._table((f"{share:.0%}" if share else "reserve", self._way(path)) for path, share in normalised(routes))

    def _way(self, path: Path) -> str:
        """A path, with its latency where links have a length."""
        latency_ms = woven_latency_ms(self._lab, path, self._lab.detours) if is_delayed(self._lab) else None
        return path_name(self._names, path) + ("" if latency_ms is None else f" ({latency_ms:.1f} ms)")

    def _split(self, pair: Pair, flows: Sequence[Flow]) -> None:
        """The installed ratios, beside the share of flows that were captured in each tunnel."""
        delivered = [each for each in trace(self._lab, flows) if each.delivered]
        ratios = dict(normalised(self._lab.tunnels(*pair)))
        cut = arcs_cut(self._lab)
        seen = Counter(tunnel_of(each.hops[0], ratios, cut) for each in delivered if each.hops)
        rows = [("Ratio", "Seen", f"Tunnel ({len(flows):,} flows sent)")]
        for path in sorted(ratios.keys() | seen.keys(), key=lambda path: (-seen[path], path)):
            if ratios.get(path) or seen[path]:
                way = self._way(path) + (", woven" if crosses(path, cut) else "")
                rows.append((f"{ratios.get(path, 0):.0%}", f"{seen[path] / len(flows):.0%}", way))
        self._table(rows)

    def show_packets(self, traces: Sequence[Trace | None], cut_at: float, tunnels: Sequence[Path]) -> None:
        """One entry for each run of packets that went the same way. None is a packet that the capture missed."""
        rows = []
        for _, run in groupby(traces, key=lambda each: each and each.path):
            first, *others = run
            packets = counted(1 + len(others), "packet")
            if first is None:
                rows.append(("Unseen", f"{packets}, which came faster than this machine could capture them"))
                continue
            if not first.delivered:
                rows.append(("Lost", f"{packets}, last seen at {self._names[first.path[-1]]}"))
                continue
            woven = repairs(first.hops, tunnels, arcs_cut(self._lab))
            title = "Woven" if woven else "After" if first.hops[-1].frame.time > cut_at else "Before"
            latency = f" ({self._lab.latency_ms(first.path):.1f} ms)" if is_delayed(self._lab) else ""
            start = f", from {1e3 * (first.hops[0].frame.time - cut_at):+,.1f} ms" if rows else ""
            rows.append((title, path_name(self._names, first.path) + latency + start))
            rows.append(("", f"SID list  {', '.join(first.hops[0].headers[-1].sids)}"))
            for header, route, skipped in woven:
                skips = "" if skipped is None else f"skips {self._names[skipped]}, and "
                rows.append(("", f"{self._names[route[0]]} {skips}adds  {', '.join(header.sids)}"))
        self._table(rows)
        used = sorted({hop.head for each in traces if each for hop in each.hops})
        legend = ", ".join(f"{router + 1:x}={self._names[router]}" for router in used)
        self._table([(f"In a SID, 16 bits name each hop: {legend}; e006 decapsulates.",)])

    def _step(self, text: str) -> None:
        self._heading(f"{next(self._steps)}. {text}")

    def _heading(self, text: str) -> None:
        self._console.print(f"\n{text}", style="bold")

    def _table(self, rows: Iterable[Sequence[str]]) -> None:
        table = Table.grid(padding=(0, 2))
        for row in rows:
            while len(table.columns) < len(row):
                table.add_column(justify="right" if len(table.columns) < len(row) - 1 else "left", overflow="fold")
            table.add_row(*row)
        self._console.print(Padding(table, (0, 0, 0, 3), expand=False))


def _pair(lab: Lab) -> Pair:
    """One that splits its traffic, and whose main tunnel has a middle link to cut: where there is most to see."""

    def interest(pair: Pair) -> tuple[int, float]:
        main, *others = sorted(lab.plan.routes(*pair, lab.plan.ratios), key=lambda route: -route.weight)
        return min(len(main.path), 4), sum(route.weight for route in others)

    return max(all_pairs(lab), key=interest)
