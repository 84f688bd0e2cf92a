"""A lab's timeline in words, as the console, the live map and the reports show it."""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from reweave.emulation.timeline import Event
from reweave.emulation.wording import (
    cause_name,
    change_name,
    counted,
    delay_name,
    fault_name,
    link_name,
    loss_name,
    overrun_name,
    surge_name,
)
from reweave.models.values.topology import Topology

_CHORUS = {
    "splice": ("splice", "the tunnels of {pairs} spliced by {routers}"),
    "unsplice": ("revert", "the tunnels of {pairs} put back by {routers}"),
    "installed": ("install", "new tables for {pairs} installed by {routers}"),
    "joined": ("controller", "the controller is joined by {routers}"),
}
"""What many routers do at about the same time, and is told once."""
_CHORUS_GAP_S = 1.0
_SENTENCES = {
    "delay_stopped": ("error", "{message}"),
    "no_watcher": ("warning", "{speaker} has no watcher, and so finds failures by its echoes alone: {cause}"),
    "neighbour_found": ("mend", "{speaker} finds {neighbour} at {mac}"),
    "path_mtu": ("mend", "{speaker} tells its hosts that {mtu} bytes fit"),
    "trouble": ("warning", "{speaker} is in trouble: {what}"),
    "trouble_over": ("mend", "{speaker} is rid of its trouble: {what}"),
    "miscabled": ("warning", "the controller turns a router away: {cause}"),
    "scheme_failed": ("error", "the scheme fails, and the routes stay: {cause}"),
    "scheme_recovered": ("mend", "{scheme} answers again"),
    "info": ("app", "{source}: {message}"),
    "suspect": ("suspicion", "{speaker} suspects {part}"),
    "link_up": ("revert", "{speaker} uses its link to {neighbour} again"),
    "degraded_over": ("revert", "{speaker} finds its link to {neighbour} sound again"),
    "adjacency_down": ("detection", "{speaker}'s IS-IS takes down its adjacency on {part}: {cause}"),
    "adjacency_up": ("revert", "{speaker}'s IS-IS has an adjacency on {part}"),
    "circuit_up": ("revert", "{speaker} uses {part} again"),
    "circuit_degraded_over": ("revert", "{speaker} finds {part} sound again"),
    "partition_healed": ("partition", "the network is whole again"),
}
"""The stage and the words of each event whose facts are told as they are."""
_UNTOLD = ("started", "no_controller", "left", "drained", "undrained", "reloaded", "link_not_cabled")
_CAUSES = {
    "silence": "its probes went unanswered",
    "carrier": "no carrier",
    "notice": "a notice from the other end",
}
"""Why an agent finds a link down. Any other cause is told in the agent's own word."""
_DONE = {"start": "started", "stop": "killed", "freeze": "frozen"}
_NAMED_ROUTERS = _NAMED_LINKS = _NAMED_ENTRIES = 3
_RELAY_TROUBLE = ("delay_overrun", "delay_stopped")
"""What the lab records but did not do, so that no time counts from it."""


@dataclass(frozen=True)
class Line:
    """One step of the story."""

    time: float
    """As `time.time()`. Where several routers did the same, the time at which the last had done it."""
    after_ms: float | None
    """Since the latest thing that was done to the lab: 0 for that thing itself, and None before the first."""
    stage: str
    """`fault`, `suspicion`, `weave`, `detection`, `degraded`, `splice`, `rebalance`, `ratios`, `install`, `restore`,
    `revert`, `partition`, `delay`, `drain`, `plan`, `prefix`, `mend`, `controller`, `app`, `agent`, `traffic`,
    `warning`, `error`, or `lab` for anything else that was recorded."""
    text: str
    """Plain text that holds routers' names: escape it for a page."""

    @property
    def delay(self) -> str:
        """`after_ms` for people, such as `+14.2 ms`."""
        return "" if self.after_ms is None else f"+{self.after_ms:,.1f} ms"

    def row(self, start: float) -> str:
        """The whole line in columns, with the seconds since a `time.time()`."""
        return f"{self.time - start:8.3f} s {self.delay:>12}  {self.stage:<10} {self.text}"


class _Names(tuple[str, ...]):
    """An event may be of a router that an earlier plan had."""

    def __getitem__(self, router: Any) -> Any:
        return super().__getitem__(router) if router < len(self) else f"router {router}"


def story(topology: Topology, events: Iterable[Event]) -> list[Line]:
    """Tell `Lab.events(since)` in order. Choose `since` after the lab's start, which is a long story of its own."""
    events = list(events)
    origins = sorted(event.time for event in events if _is_action(event))
    names, lines = _Names(topology.routers), []
    for group in _groups(events):
        first = group[0]
        failing = {"weave": _failure, "circuit_down": _circuit_failure}.get(first.kind)
        steps = failing(names, first) if failing else [(group[-1].time, *_tell(names, group))]
        for time, stage, text in steps:
            done = bisect.bisect_right(origins, time)
            lines.append(Line(time, 1e3 * (time - origins[done - 1]) if done else None, stage, text))
    return sorted(lines, key=lambda line: line.time)


def _is_action(event: Event) -> bool:
    return event.source == "lab" and event.kind not in _RELAY_TROUBLE


def _groups(events: Sequence[Event]) -> list[list[Event]]:
    groups: list[list[Event]] = []
    open_groups: dict[str, list[Event]] = {}
    # A suspicion that has ended is told by its end: as a failure, or among those that cleared.
    latest = {_port(e): e for e in events if e.kind in ("suspect", "suspicion_cleared", "weave", "circuit_down")}
    for event in events:
        if _is_action(event):
            open_groups.clear()
        if event.kind in _UNTOLD or (event.kind == "installed" and not event.facts["destinations"]):
            continue
        if event.kind == "suspect" and latest[_port(event)] is not event:
            continue
        group = open_groups.get(event.kind)
        recurring = event.kind == "suspicion_cleared"  # One line for all, up to the lab's next action.
        if group and (recurring or event.time - group[-1].time < _CHORUS_GAP_S):
            group.append(event)
            continue
        groups.append([event])
        if recurring or event.kind in _CHORUS:
            open_groups[event.kind] = groups[-1]
    return groups


def _failure(names: Sequence[str], event: Event) -> list[tuple[float, str, str]]:
    """An agent logs a failure once it is sure of it. Traffic may have been woven before, on suspicion."""
    assert event.router is not None
    facts, speaker, neighbour = event.facts, names[event.router], names[event.facts["neighbour"]]
    cause = _CAUSES.get(facts["cause"]) or str(facts["cause"]).replace("_", " ")
    repair = "has no detour" if facts.get("detours") == 0 else "switches to its detours"
    if suspected_at := facts.get("suspected_at"):
        return [
            (suspected_at, "weave", f"{speaker} suspects its link to {neighbour}, and {repair}"),
            (event.time, "detection", f"{speaker} confirms that its link to {neighbour} is down: {cause}"),
        ]
    return [
        (event.time, "detection", f"{speaker} finds its link to {neighbour} down: {cause}"),
        (event.time, "weave", f"{speaker} {repair} to {neighbour}"),
    ]


def _circuit_failure(names: Sequence[str], event: Event) -> list[tuple[float, str, str]]:
    assert event.router is not None
    facts, speaker, part = event.facts, names[event.router], _part(names, event.facts)
    found = [(event.time, "detection", f"{speaker} finds {part} down: {_CAUSES.get(facts['cause'], facts['cause'])}")]
    if not facts["left"]:  # The link's own failure is told next.
        return found
    moves = f"{speaker} moves the flows of {part} to {counted(facts['left'], 'other')}"
    shed = f", and the plan takes {facts['share']:.0%} of all flows off the link" if facts["share"] else ""
    return [*found, (facts.get("suspected_at") or event.time, "weave", moves + shed)]


def _port(event: Event) -> tuple[object, ...]:
    return event.router, event.facts["neighbour"], event.facts.get("circuit")


def _part(names: Sequence[str], facts: Mapping[str, Any]) -> str:
    """The link or the circuit that an agent speaks of."""
    kind = f"circuit {facts['circuit']}" if "circuit" in facts else "link"
    return f"its {kind} to {names[facts['neighbour']]}"


def _cleared(names: Sequence[str], group: Sequence[Event]) -> str:
    arcs = [(each.router or 0, each.facts["neighbour"]) for each in group]
    longest = f"{max(each.facts['lasted_ms'] for each in group):,.1f} ms"
    if len(group) == 1:
        return f"{names[arcs[0][0]]} suspected {_part(names, group[0].facts)} for {longest}, and heard it again"
    links = dict.fromkeys(link_name(names, sorted(arc)) for arc in arcs)
    where = ", ".join(links) if len(links) <= _NAMED_LINKS else counted(len(links), "link")
    span_s = group[-1].time - group[0].time
    when = f" in {span_s:,.0f} s" if span_s >= 1 else ""
    return f"{len(group):,} suspicions cleared{when}, on {where}; the longest lasted {longest}"


def _tell(names: Sequence[str], group: Sequence[Event]) -> tuple[str, str]:
    event, facts = group[0], group[0].facts
    if event.kind in _CHORUS:
        stage, text = _CHORUS[event.kind]
        most: dict[str, int] = {}  # A router may rewrite a pair's tunnels once for each notice.
        for each in group:
            name = names[each.facts["router"] if each.router is None else each.router]
            most[name] = max(most.get(name, 0), each.facts.get("destinations", 0))
        routers = ", ".join(most) if len(most) <= _NAMED_ROUTERS else counted(len(most), "router")
        return stage, text.format(pairs=counted(sum(most.values()), "pair"), routers=routers)
    if _is_action(event):
        return _action(names, event)
    speaker = "the controller" if event.router is None else names[event.router]
    if event.kind in _SENTENCES:
        stage, text = _SENTENCES[event.kind]
        neighbour = names[facts["neighbour"]] if "{neighbour}" in text else None
        part = _part(names, facts) if "{part}" in text else None
        return stage, text.format_map({**facts, "speaker": speaker, "neighbour": neighbour, "part": part})
    match event.kind:
        case "delay_overrun":
            return "warning", overrun_name(facts["dropped"], facts["late_ms"])
        case "mended":
            more = facts["count"] - _NAMED_ENTRIES
            entries = ", ".join(facts["what"][:_NAMED_ENTRIES]) + (f", and {more:,} more" if more > 0 else "")
            return "mend", f"{speaker} puts right: {entries}"
        case "routes_trimmed":
            pair = f"from {names[facts['router']]} to {names[facts['to']]}"
            return "warning", f"the lightest routes {pair} are left out: {facts['cause']}"
        case "suspicion_cleared":
            return "suspicion", _cleared(names, group)
        case "degraded" | "circuit_degraded":
            lost = f", {loss_name(facts['loss'])} of its packets" if facts.get("loss") else ""
            why = cause_name(facts["cause"]) + (lost if facts["cause"] == "loss" else "")
            return "degraded", f"{speaker} holds {_part(names, facts)} to be degraded: {why}"
        case "rebalance":
            shunned = dict.fromkeys(map(tuple, (*facts["failed"], *facts.get("degraded", ()))))
            parts = (*shunned, *facts.get("circuits", ()))
            links = ", ".join(link_name(names, part[:2], *part[2:]) for part in parts)
            gain = ": MLU from {mlu_before:.0%} to an expected {mlu_after:.0%}" * ("mlu_after" in facts)
            return "rebalance", f"the controller has new ratios for the network without {links}{gain.format_map(facts)}"
        case "ratios":
            return "ratios", change_name(names, facts)
        case "partition":
            return "partition", f"cut off: {', '.join(name for part in facts['cut_off'] for name in part)}"
    details = ", ".join(f"{key}: {value}" for key, value in facts.items())
    return "error", f"{speaker} reports {event.kind.replace('_', ' ')} ({details})"


def _action(names: Sequence[str], event: Event) -> tuple[str, str]:
    facts = event.facts
    match event.kind.split("_"):
        case ["fault"]:
            extent = facts["loss"], facts.get("size_bytes"), facts.get("one_way", False), facts.get("circuit")
            return "fault", fault_name(names, facts["link"], facts["mode"], *extent)
        case ["restore"]:
            return "restore", f"{link_name(names, facts['link'], facts.get('circuit'))} is mended"
        case ["delay"]:
            delay = delay_name(facts["delay_ms"], facts["jitter_ms"])
            return "delay", f"{link_name(names, facts['link'], facts.get('circuit'))} now has a delay of {delay}"
        case ["drain" | "undrain"]:
            ends = facts["ends"]
            return (
                "drain",
                f"{link_name(names, ends, facts.get('circuit')) if ends[1:] else names[ends[0]]} is {event.kind}ed",
            )
        case ["announce" | "withdraw"]:
            more = f" and {facts['count'] - 1:,} more" if facts["count"] > 1 else ""
            preference = f", with preference {facts['preference']}" if "preference" in facts else ""
            return "prefix", f"{names[facts['router']]} {event.kind}s {facts['prefix']}{more}{preference}"
        case ["replan"]:
            return "plan", f"a new plan, of {counted(facts['routers'], 'router')} and {counted(facts['links'], 'link')}"
        case ["router", "fault"]:
            return "fault", f"{names[facts['router']]} dies"
        case ["router", "restore"]:
            return "restore", f"{names[facts['router']]} is back"
        case ["agent", action]:
            return "agent", f"the agent of {names[facts['router']]} is {_DONE[action]}"
        case ["controller", action]:
            return "controller", f"the controller is {_DONE[action]}"
        case ["surge"]:
            return "traffic", f"a surge of {surge_name(names, facts['pair'], facts['rate_bps'])}"
        case ["surges", "end"]:
            return "traffic", "the surges end"
        case ["traffic", action]:
            return "traffic", f"background traffic {action}s"
    return "lab", event.kind.replace("_", " ")
