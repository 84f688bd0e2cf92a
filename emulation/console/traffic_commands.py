"""The commands that send packets or watch them."""

import statistics
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.recovery import Route
from reweave.emulation.console.arguments import UsageError, Words
from reweave.emulation.console.session import Session
from reweave.emulation.exits import best
from reweave.emulation.instruments.flows import all_pairs, flows_between
from reweave.emulation.instruments.health import (
    LinkHealth,
    brief_statuses,
    health_of,
    link_health,
    lossy_links,
    unchecked_note,
)
from reweave.emulation.instruments.latency import arcs_cut, is_delayed, mean_latency_ms, relay_overrun
from reweave.emulation.instruments.loads import LinkLoads
from reweave.emulation.instruments.probe import packet_gap_s, undelivered
from reweave.emulation.instruments.recording import Recording
from reweave.emulation.instruments.repairs import Repair, repairs
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.trace import Hop, Trace
from reweave.emulation.instruments.trace import trace as send_traced
from reweave.emulation.lab import Lab
from reweave.emulation.network import ports
from reweave.emulation.network.cables import arc_of, name_of
from reweave.emulation.network.nodes import LabNode
from reweave.emulation.processes.daemons import Daemon
from reweave.emulation.requirements import MOST_TRAFFIC, slowdown
from reweave.emulation.wording import counted, delay_name, drained_names, fault_name, link_name, path_name, surge_name
from reweave.models.errors import InputError
from reweave.models.output.writable import check_output
from reweave.models.parsing.quantities import parse_share
from reweave.models.parsing.rates import format_rate, parse_rate
from reweave.models.values.paths import Floats

_TRACED_FLOWS, _MOST_TRACED_FLOWS = 64, 10_000
_LISTED_ARCS, _LISTED_PAIRS, _BAR = 12, 4, 20
_PROBING_S, _PROBE_S, _SHAPED_PROBES = 1.0, 20e-6, 1000
"""The time for each size of test packet in `status`, and the least that one takes."""


def trace(session: Session, words: Words) -> None:
    """Send one packet on each of many flows, and show each way that they took."""
    pair = words.pair()
    version = 4 if words.accept("ipv4") else 6
    count = words.count(_TRACED_FLOWS, _MOST_TRACED_FLOWS)
    words.end()
    ways: dict[tuple[tuple[int, ...], tuple[str, ...], bool], list[Trace]] = defaultdict(list)
    lab, delayed = session.lab, is_delayed(session.lab)
    for seen in send_traced(lab, flows_between(lab, *pair, count, version)):
        ways[seen.path, tuple(hop.circuit for hop in seen.hops), seen.delivered].append(seen)
    tunnels = [route.path for route in lab.tunnels(*pair)] if not lab.isis and lab.agent(pair[0]).running else []
    for (path, _, delivered), traces in sorted(ways.items(), key=lambda way: -len(way[1])):
        fate = "delivered" if delivered else f"lost after {session.names[path[-1]]}"
        if delayed and (took_ms := [each.latency_ms for each in traces if each.latency_ms is not None]):
            fate += f" in {statistics.median(took_ms):.1f} ms"
        session.say(f"{len(traces)} of {counted(count, 'packet')}, {fate}: {path_name(session.names, path)}", "bold")
        met = repairs(traces[0].hops, tunnels, arcs_cut(lab))
        hops = [(hop, (hop.tail, hop.head)) for hop in traces[0].hops]
        rows = (
            (
                path_name(session.names, arc) + f", circuit {hop.circuit}" * bool(hop.circuit),
                *[f"{lab.delay_ms(*arc, hop.circuit or None):.1f} ms"] * delayed,
                _sid_lists(session, hop, met),
            )
            for hop, arc in hops
        )
        session.table(("", *[">"] * delayed, ""), rows)
    arrived = [Route(path, len(traces)) for (path, _, delivered), traces in ways.items() if delivered]
    if delayed and arrived:
        session.say_latency(*pair, mean_latency_ms(arrived, lab.latency_ms))


def load(session: Session, words: Words) -> None:
    """Measure the links for a second, and show the busiest."""
    everything = bool(words) and words.choice("all")
    words.end()
    if not len(session.lab.topology.links):
        raise InputError("no link joins two routers, so there is no load to measure")
    lab, gauge = session.lab, LinkLoads(session.lab)
    time.sleep(slowdown())
    loads = gauge.read()
    topology, rows = lab.topology, []
    links = np.array([each.link for each in topology.circuits])
    fullest = np.zeros((len(topology.links), 2))  # A link is as busy as its busiest circuit.
    np.maximum.at(fullest, links, loads.circuit_utilisation)
    arcs = np.argsort(-fullest.ravel(), kind="stable")[: None if everything else _LISTED_ARCS]
    for arc in arcs:
        own, way = topology.link_circuits[arc // 2], arc % 2
        parts = [(path_name(session.names, topology.arcs[arc]), loads.bps[arc], loads.utilisation[arc])]
        for number in own if len(own) > 1 else ():
            cut = ", cut" * (topology.circuit_name(number) in lab.faults.cut_circuits)
            figures = loads.circuit_bps[number, way], loads.circuit_utilisation[number, way]
            parts.append((f"  circuit {topology.circuits[number].name}{cut}", *figures))
        for name, bps, share in parts:
            rows.append((name, format_rate(bps / lab.scale), f"{share:.1%}", "#" * round(_BAR * min(share, 1))))
    session.table(("Link", ">Rate", ">Load", ""), rows)
    shown = "" if len(arcs) == len(loads.bps) else f" `load all` shows all {len(loads.bps)} directions."
    session.say(f"MLU {fullest.max():.1%}. Rates are the backbone's: the lab's, times {1 / lab.scale:,.4g}.{shown}")
    if not (session.replay or lab.surges.rates_bps):
        session.say("The lab itself sends no traffic; `traffic start` sends the plan's demands.")


def traffic(session: Session, words: Words) -> None:
    """Start or stop background traffic."""
    if words.choice("start", "stop") == "start":
        start_traffic(session, _demands(session, words) if words else None)
        return
    words.end()
    if not (replay := session.replay):
        raise InputError("no traffic is running")
    session.stop_traffic()
    due, sent, delivered = replay.tally()
    short = f" This machine managed {sent / due:.0%} of what was asked." if sent < 0.9 * due else ""
    session.say(f"Stopped: {counted(sent, 'packet')} sent, {sent - delivered:,} lost.{short}")


def start_traffic(session: Session, matrices: Floats | None = None) -> None:
    """Send these demands, by default the plan's, in the place of any others."""
    replay = Replay(session.lab, matrices)
    session.stop_traffic()
    session.replay = replay.__enter__()
    session.say(f"Sending {_describe_traffic(session)}.")


def surge(session: Session, words: Words) -> None:
    """Add to a pair's demand, or end all surges."""
    lab = session.lab
    if len(words) == 1 and not words.at_router():
        words.choice("off")
        if not (count := len(lab.surges.rates_bps)):
            raise InputError("no surge is running")
        lab.surges.end()
        session.say(f"Ended {counted(count, 'surge')}.")
        return
    pair, rate_bps = words.pair(), _rate_bps(words.rest("a rate such as 2G"))
    lab.surge(*pair, rate_bps)
    session.say(
        f"Sending {surge_name(session.names, pair, rate_bps)} on top of all else, until `surge off`. "
        f"That is the backbone's rate, as in `load`: {format_rate(rate_bps * lab.scale)} of packets in this lab."
    )
    if warning := lab.surges.warning(wait=True):
        session.say(f"Warning: {warning}.", "bold")


def capture(session: Session, words: Words) -> None:
    """Start to capture a link, or write the captures' files."""
    if len(words) == 1:
        words.choice("stop")
        if not session.recordings:
            raise InputError("nothing is being captured")
        session.stop_captures()
        return
    arc = words.link()
    default = "-".join(session.lab.topology.handles[end] for end in arc) + ".pcap"
    path = Path(words.text("a file") if words else default).expanduser()
    words.end()
    check_output(path, (recording.path for recording in session.recordings))
    if path.is_file() and path.suffix not in (".pcap", ".pcapng"):
        raise InputError(f"{path} exists, and only a .pcap or .pcapng file is replaced")
    session.recordings.append(Recording(session.lab, arc, path))
    session.say(f"Capturing {session.recordings[-1]}; `capture stop` writes the file.")


def status(session: Session, words: Words) -> None:
    """Say what runs and what is broken, and test every pair with packets."""
    words.end()
    lab, names = session.lab, session.names
    faults = [fault.text(names) for fault in lab.faults.standing]
    faults += [
        f"{fault_name(names, arc_of(cable), 'loss', share, None, True, name_of(lab.topology, cable))}, as configured"
        for cable, share in lab.faults.own_loss.items()
    ]
    faults += [f"{names[router]} is dead" for router in sorted(lab.faults.dead_routers)]
    faults += [
        f"{names[sender]}'s interface {lab.interface(sender, receiver, fault.circuit)} has been deleted"
        for fault in lab.faults.standing
        for sender, receiver in (fault.arc, fault.arc[::-1])
        if ports.status(lab.router(sender).pid, lab.interface(sender, receiver, fault.circuit)) == "MISSING"
    ]
    faults += [f"the link of {name} is down" for name in lab.hosts.cut_off]
    scheme, daemons, drains = _describe_isis(lab) if lab.isis else _describe_daemons(lab)
    losses, tried = _test_delivery(lab)
    # Only now, since the test packets may be the first that a link has lost.
    statuses = brief_statuses(lab)
    trouble = [f"{names[router]}: {item}" for router, said in statuses.items() for item in said.get("trouble", ())]
    trouble += session.controller_trouble()
    health = health_of(lab.topology, statuses)
    lossy = _listed([link_name(names, link) for link in lossy_links(lab, health)])
    doubts = [f"packets are or were lately lost on {lossy}" if lossy else None, unchecked_note(health)]
    dead = [link_name(names, each.link, each.circuit) for link in health for each in link.circuits if each.down]
    doubts.append(f"{_listed(dead)} {'are' if dead[1:] else 'is'} down" if dead else None)
    no_trouble = "none reported, but " + ", and ".join(filter(None, doubts)) if any(doubts) else "none"
    clear = f"every test packet arrived, despite {lossy}" if lossy else f"all {len(all_pairs(lab))} pairs deliver"
    topology = lab.topology
    facts = {
        "Network": f"{topology.name}: {len(topology.active)} routers, {counted(len(topology.links), 'link')}",
        **scheme,
        "Delay": _describe_delay(session),
        **daemons,
        **({"Prefixes": _describe_prefixes(lab)} if lab.bgp or lab.exits.announced else {}),
        "Faults": "\n".join(faults) or "none",
        "Loss": _describe_loss(session, health),
        **drains,
        "Trouble": "\n".join(trouble) or no_trouble,
        **({} if lab.isis else {"Suspicions": _describe_suspicions(session, statuses)}),
        "Traffic": _describe_traffic(session),
        "Surges": "\n".join(surge_name(names, *each) for each in lab.surges.rates_bps.items()) or "none",
        "Ratios": session.describe_ratios(),
        "Captures": "\n".join(map(str, session.recordings)) or "none",
        "Delivery": "\n".join([*(losses or [clear]), tried]),
    }
    session.table(("", ""), facts.items())


def _describe_daemons(lab: Lab) -> tuple[dict[str, str], ...]:
    """The rows of `status` on the scheme, on the daemons, and on drains."""
    agents = {lab.topology.routers[number]: lab.agent(number) for number in lab.topology.active}
    idle = [f"{name} {_state(agent)}" for name, agent in agents.items() if not agent.running]
    drained = drained_names(lab.controller.status()) if lab.controller.running else ["unknown, without the controller"]
    forwarder = f"{lab.dataplane}; recovery {lab.recovery}; probe interval {1e3 * lab.timers.interval_s:.3g} ms"
    daemons = {"Controller": _state(lab.controller), "Agents": "; ".join([f"{len(agents) - len(idle)} running", *idle])}
    return {"Forwarder": forwarder}, daemons, {"Drained": "\n".join(drained) or "none"}


def _describe_prefixes(lab: Lab) -> str:
    announced, dead = lab.exits.announced, lab.faults.dead_routers
    lines = [f"{len(announced):,} announced, by {'BGP' if lab.bgp else 'the controller'}; not tested with packets"]
    if orphans := sum({*(exits if lab.bgp else best(exits)[:1])} <= {*dead} for exits in announced.values()):
        lines.append(f"{orphans:,} unreachable, behind a dead exit")
    try:
        lag = lab.bgp.outstanding() if lab.bgp else None
    except RequirementError as error:
        lag = str(error)
    return "\n".join([*lines, *filter(None, [lag])])


def _describe_isis(lab: Lab) -> tuple[dict[str, str], ...]:
    parts = (part for link in link_health(lab) for part in ([link] if link.down else link.circuits))
    down = [link_name(lab.topology.routers, each.link, each.circuit) for each in parts if each.down]
    state = f"down on {_listed(down)}" if down else "up"
    alarms = counted(len(lab.isis.false_alarms()), "false alarm") if lab.isis else ""
    return {"Scheme": f"frr: {lab.isis}"}, {"BFD": f"{state}; {alarms} so far"}, {}


def _test_delivery(lab: Lab) -> tuple[list[str], str]:
    """Send small and full-size packets between all pairs. Returns who lost which, and what was tried."""
    size = min([lab.full_size, *(said["path_mtu"] for said in brief_statuses(lab).values() if said.get("path_mtu"))])
    pairs, names = all_pairs(lab), lab.topology.routers
    most = _SHAPED_PROBES if lab.delays.queues else int(_PROBING_S / max(packet_gap_s(lab, pairs), _PROBE_S))
    count = max(1, min(16, most // max(1, len(pairs))))
    small = undelivered(lab, count=count)
    large = sorted(set(undelivered(lab, count=count, packet_bytes=size)) - set(small))
    losses = [
        f"{len(losing)} of {len(pairs)} pairs lose {kind}: " + _listed([f"{names[a]} to {names[b]}" for a, b in losing])
        for kind, losing in (("packets", small), ("full-size packets", large))
        if losing
    ]
    return losses, f"Tried for each pair: {count} small, and {count} of {size:,} bytes"


def _listed(items: Sequence[str]) -> str:
    return ", ".join([*items[:_LISTED_PAIRS], *["..."] * (len(items) > _LISTED_PAIRS)])


def _describe_loss(session: Session, health: Sequence[LinkHealth]) -> str:
    lines = [each.text(session.names) for each in health if each.lossy]
    if note := unchecked_note(health):
        lines.append(f"{note}; `health` lists them")
    return "\n".join(lines) or "none counted"


def iperf(session: Session, words: Words) -> None:
    """Mininet's `iperf`, between hosts that may be named by their routers."""
    hosts = _two_hosts(session, words)
    seconds = words.seconds() if words else 5
    if not seconds:
        raise UsageError("iperf needs more than 0 seconds")
    session.lab.net.iperf(hosts, seconds=seconds)


def iperfudp(session: Session, words: Words) -> None:
    """Mininet's `iperfudp`."""
    rate = words.text("a rate") if words else "10M"
    _rate_bps(rate)
    hosts = _two_hosts(session, words)
    words.end()
    session.lab.net.iperf(hosts, l4Type="UDP", udpBw=rate)


def wait(session: Session, words: Words) -> None:
    """Let time pass or, with no time, wait for all to be at rest."""
    if words:
        time.sleep(words.seconds())
        return
    since = time.time()
    session.lab.settle()
    session.tell(since)


def _two_hosts(session: Session, words: Words) -> list[LabNode] | None:
    if not words:
        return None
    lab = session.lab
    names = [words.among(lab.hosts.attached) or words.router() for _ in range(2)]
    first, second = map(lab.host, names)
    if first is second:
        twice = names[0] if isinstance(names[0], str) else session.names[names[0]]
        raise InputError(f"name two routers or hosts, not {twice} twice")
    return [first, second]


def _sid_lists(session: Session, hop: Hop, met: Sequence[Repair]) -> str:
    kinds = {each.header.src: f"bypass round {session.names[each.skipped]}" for each in met if each.skipped is not None}
    lists = [f"[{', '.join(header.sids)}]" for header in hop.headers] or ["no SID list"]
    outer = (
        f"{kinds.get(header.src, 'detour')} {sids} over" for header, sids in zip(hop.headers[:-1], lists, strict=False)
    )
    return " ".join([*outer, lists[-1]])


def _demands(session: Session, words: Words) -> Floats:
    planned: Floats = Replay(session.lab).matrices
    if len(words) == 1 and not words.at_router():
        return planned * parse_share(words.text("a share"), MOST_TRAFFIC)
    matrix = np.zeros(planned.shape[1:])
    pair = words.pair()
    matrix[pair] = _rate_bps(words.rest("a rate")) if words else session.lab.topology.capacity_bps.min() / 2
    return matrix


def _rate_bps(written: str) -> float:
    try:
        value, unit_bps = parse_rate(written)
    except ValueError as error:
        raise UsageError(str(error)) from None
    return value * (unit_bps or 1)


def _describe_traffic(session: Session) -> str:
    if not session.replay:
        return "none"
    matrices = session.replay.matrices
    total_bps, pairs = float(matrices.sum()) / len(matrices), counted(int(matrices.any(axis=0).sum()), "pair")
    return f"{format_rate(total_bps)} for {pairs}, scaled to {format_rate(total_bps * session.lab.scale)} of packets"


def _describe_delay(session: Session) -> str:
    lab = session.lab
    delays_ms = [lab.delay_ms(*link) for link in lab.topology.links.tolist()] or [0.0]
    span = " to ".join(dict.fromkeys(map(delay_name, (min(delays_ms), max(delays_ms)))))
    text = f"{span} a link, one way; `delay` lists them" if is_delayed(lab) else "none"
    overrun = relay_overrun(lab, session.started)
    return f"{text}\nWarning: {overrun}" if overrun else text


def _describe_suspicions(session: Session, statuses: Mapping[int, Mapping[str, Any]]) -> str:
    links = {(router, int(other)): link for router, said in statuses.items() for other, link in said["links"].items()}
    cleared = {arc: link["suspicions"] for arc, link in links.items() if link.get("suspicions")}
    lines = [
        f"{session.names[sender]} suspects its link to {session.names[receiver]} now"
        for (sender, receiver), link in links.items()
        if link["up"] and link.get("suspect")
    ]
    if cleared:
        most = max(cleared, key=cleared.__getitem__)
        lines.append(f"{sum(cleared.values()):,} cleared, most often on {link_name(session.names, most)}")
    return "\n".join(lines) or "none"


def _state(daemon: Daemon) -> str:
    return "running" if daemon.running else "frozen" if daemon.frozen else "stopped"
