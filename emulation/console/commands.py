"""The console's commands, and the forms from which both help and tab completion come."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from reweave.emulation.console import change_commands, fault_commands, show_commands, traffic_commands
from reweave.emulation.console.arguments import Words, router_called
from reweave.emulation.console.session import Session
from reweave.models.values.topology import Topology


@dataclass(frozen=True)
class Command:
    """One command."""

    run: Callable[[Session, Words], None]
    summary: str
    forms: Mapping[str, str]
    """Each shape of its arguments, and what that does. `A` and `B` are routers, and `N` is a neighbour of `A`."""

    def completions(self, topology: Topology, typed: Sequence[str]) -> set[str]:
        """The words that may follow those typed."""
        found = set()
        for form in self.forms:
            slots = [slot.strip("[]") for slot in form.split()]
            if len(slots) > len(typed) and all(_fits(topology, *each) for each in zip(slots, typed, strict=False)):
                found |= _choices(topology, slots[len(typed)], typed)
        return found


_STEERING = {
    "stop": "Kill it. Forwarding goes on with the tables as they are.",
    "freeze": "Suspend it, with its connections open.",
    "start|restart": "Start it, or let it go on; wait until it has caught up.",
}

COMMANDS = {
    "fail": Command(
        fault_commands.fail,
        "Break a link or a router, and measure the repair",
        {
            "A N [silent]": "Drop every packet, and keep the carrier. Only probes can tell.",
            "A N carrier": "Set A's interface down, so that N loses its carrier.",
            "A N one-way": "Drop what A sends to N.",
            "A N loss RATE [one-way]": "Drop a share of the packets, such as 5%: each way, or from A to N.",
            "A N larger-than BYTES [one-way]": "Drop the frames that are longer, and leave the MTU as it is.",
            "A N flap [TIMES] [PERIOD]": "Silence the link for half of each period: 3 times, 1 s.",
            "A N circuit NAME": "Only one of the link's circuits. Any of the faults above may follow.",
            "router A": "Silence all of A's links, and kill its agent.",
            "srlg NAME": "Silence all circuits of a shared-risk group at once, as a cut duct does.",
        },
    ),
    "restore": Command(
        fault_commands.restore,
        "Mend a link, a router, or everything",
        {
            "A N": "Mend a link.",
            "A N circuit NAME": "Mend one of its circuits.",
            "router A": "Bring a router back.",
            "srlg NAME": "Mend a shared-risk group.",
            "[all]": "Mend everything.",
        },
    ),
    "delay": Command(
        fault_commands.delay,
        "Set a link's delay, or list the delays",
        {
            "A N TIME [JITTER]": "Delay each direction, such as by 20ms, give or take 2ms. 0 takes the delay away.",
            "A N circuit NAME TIME [JITTER]": "Only one of the link's circuits.",
            "": "List every link's one-way delay.",
        },
    ),
    "drain": Command(
        change_commands.drain,
        "Move traffic off a link or a router, before maintenance",
        {
            "A N": "Off a link.",
            "A N circuit NAME": "Off one of its circuits.",
            "A": "Off a router, but for its own host's.",
        },
    ),
    "undrain": Command(
        change_commands.undrain,
        "Bring traffic back",
        {"A N": "To a link.", "A N circuit NAME": "To one of its circuits.", "A": "To a router."},
    ),
    "replan": Command(
        change_commands.replan,
        "Go over to another plan",
        {"FILE": "A plan that was made with --keep, or a topology to plan. Routers and links may come and go."},
    ),
    "announce": Command(
        change_commands.announce,
        "Make a router an exit for a prefix, or list the exits",
        {
            "A PREFIX [PREFERENCE]": "Reach it through A's host. The highest preference wins; the default is 100.",
            "": "List each prefix's exits.",
        },
    ),
    "withdraw": Command(change_commands.withdraw, "Undo an announcement", {"A PREFIX": "The next exit takes over."}),
    "tunnels": Command(
        show_commands.tunnels, "A pair's tunnels, ratios, latencies and SID lists", {"A B": "As A holds them now."}
    ),
    "detours": Command(
        show_commands.detours,
        "The detours for a link",
        {"A N": "As A holds them for its link to N, and its bypasses round N."},
    ),
    "trace": Command(
        traffic_commands.trace,
        "The hops, SID lists and latency of real packets",
        {"A B [ipv4] [FLOWS]": "Send a packet on each of 64 flows, and capture it on every link."},
    ),
    "tables": Command(
        show_commands.tables, "All that a router holds", {"A": "Its SIDs, links, tunnels, detours and drops."}
    ),
    "load": Command(
        traffic_commands.load, "The measured load on the links", {"[all]": "The busiest, or all, over 1 s."}
    ),
    "events": Command(
        show_commands.events,
        "The timeline: fault, detection, weave, splice, rebalance",
        {"[LINES]": "Everything since the lab started, or the last lines."},
    ),
    "status": Command(
        traffic_commands.status, "A health check", {"": "What runs, what is broken or suspect, which pairs deliver."}
    ),
    "health": Command(show_commands.health, "Each link's state and loss", {"": "As the agents at its ends count it."}),
    "routers": Command(show_commands.routers, "The routers, their hosts, and how to type them", {"": "List them."}),
    "traffic": Command(
        traffic_commands.traffic,
        "Start or stop background traffic",
        {
            "start [SHARE]": "Send the plan's demands, or a share of them such as 50% or 200%.",
            "start A B [RATE]": "Send one demand, such as 2G: by default half of the smallest capacity.",
            "stop": "Stop, and count what was lost.",
        },
    ),
    "surge": Command(
        traffic_commands.surge,
        "Add to a pair's demand, for the controller to answer",
        {
            "A B RATE": "Send so much more from A to B, such as 2G: the backbone's rate, as `load` shows it.",
            "off": "End every surge.",
        },
    ),
    "capture": Command(
        traffic_commands.capture,
        "Capture a link to a file for Wireshark",
        {"A N [FILE]": "Start. The file is a .pcap or .pcapng.", "stop": "Write the files, as `exit` does too."},
    ),
    "controller": Command(fault_commands.controller, "Stop, freeze or start the controller", _STEERING),
    "agent": Command(
        fault_commands.agent,
        "Stop, freeze or start a router's agent",
        {f"A {form}": does for form, does in _STEERING.items()},
    ),
    "wait": Command(
        traffic_commands.wait,
        "Let time pass, in a script",
        {"TIME": "Such as 2 or 500ms.", "": "Until all is at rest, and each sound link that is degraded has returned."},
    ),
    "link": Command(
        fault_commands.link, "Set a link down or up", {"A N down|up": "A carrier fault, without the report."}
    ),
    "switch": Command(
        fault_commands.switch, "Stop or start a router", {"A stop|start": "As `fail router` and `restore`."}
    ),
    "iperf": Command(
        traffic_commands.iperf, "TCP bandwidth between two hosts", {"[A B] [TIME]": "For 5 s by default."}
    ),
    "iperfudp": Command(
        traffic_commands.iperfudp, "UDP bandwidth between two hosts", {"[RATE A B]": "Such as 10M, for 5 s."}
    ),
}


def _fits(topology: Topology, slot: str, word: str) -> bool:
    if slot in ("A", "B", "N"):
        return router_called(topology, word) is not None
    return slot.isupper() or word in slot.split("|")


def _choices(topology: Topology, slot: str, typed: Sequence[str]) -> set[str]:
    if slot == "N" and (router := router_called(topology, typed[-1])) is not None:
        return {topology.handles[neighbour] for neighbour in topology.neighbours[router]}
    if slot in ("A", "B"):
        return set(topology.handles)
    if slot == "circuit" or (slot == "NAME" and "circuit" in typed):
        ends = tuple(router_called(topology, word) for word in typed[:2])
        own = next((topology.link_circuits[n // 2] for arc, n in topology.arc_index.items() if arc == ends), ())
        return {slot if slot == "circuit" else shlex.quote(topology.circuits[n].name) for n in own if len(own) > 1}
    if slot == "NAME":
        return set(map(shlex.quote, topology.risk_groups))
    return set() if slot.isupper() else set(slot.split("|"))
