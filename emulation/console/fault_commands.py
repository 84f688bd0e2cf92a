"""The commands that break things, slow them and mend them."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from reweave.dataplane.recovery import Arc
from reweave.emulation import flapping
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.session import Session
from reweave.emulation.instruments.crossing import Crossing, crossing_flows
from reweave.emulation.instruments.cut import Cut, finish_cut
from reweave.emulation.instruments.health import link_health
from reweave.emulation.instruments.latency import is_delayed, largest, latency_changes, relay_overrun, travel_s
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.outage import Reading
from reweave.emulation.network.faults import MODES, SICK_MODES, Fault, checked_size
from reweave.emulation.processes.daemons import Daemon
from reweave.emulation.requirements import slowdown
from reweave.emulation.wording import counted, delay_name, link_name
from reweave.models.errors import InputError
from reweave.models.parsing.quantities import format_share, parse_share

_WATCH_S = 1.0


def fail(session: Session, words: Words) -> None:
    """Break a link, a router or a shared-risk group, and measure the repair."""
    lab = session.lab
    if words.accept("srlg"):
        name = words.rest("the name of a shared-risk group")
        with _measured(session, lab.topology.risk_group(name)):
            lab.fail_srlg(name)
        return
    whole = words.accept("router")
    first = words.router()
    if whole or not words:
        words.end()
        _fail_router(session, first)
        return
    arc = words.link(first)
    mode = words.choice(*MODES, "flap") if words else "silent"
    if mode == "flap":
        times = words.count(flapping.FLAPS, flapping.MOST_FLAPS)
        period_s = words.seconds() if words else flapping.FLAP_PERIOD_S
        session.say(f"Flapping {counted(times, 'time')} in {times * period_s:g} s ...")
        with _measured(session, [arc]):
            flapping.flap(lab, [arc], times, period_s)
        return
    one_way = mode in SICK_MODES and words.accept_last("one-way")
    loss = parse_share(words.rest("a loss rate such as 5%")) if mode == "loss" else None
    size_bytes = checked_size(words.size_bytes()) if mode == "larger-than" else None
    words.end()
    with _measured(session, [arc], full_size=size_bytes is not None):
        lab.fail(*arc, mode, loss=loss, size_bytes=size_bytes, one_way=one_way)


def restore(session: Session, words: Words) -> None:
    """Mend a link, a router, a shared-risk group, or everything."""
    faults = session.lab.faults
    links, routers = [fault.arc for fault in faults.links.values()], sorted(faults.dead_routers)
    if words.accept("srlg"):
        group = session.lab.topology.risk_group(words.rest("the name of a shared-risk group"))
        links, routers = [arc for arc in links if arc in group or arc[::-1] in group], []
    elif words and not words.accept("all"):
        whole = words.accept("router")
        first = words.router()
        if whole or not words:
            if first not in routers:
                raise InputError(f"{session.names[first]} is not dead; for a link, name both of its ends")
            links, routers = [], [first]
        else:
            arc = words.link(first)
            if arc not in links and arc[::-1] not in links:
                raise InputError(f"{link_name(session.names, arc)} has no fault of its own; `status` lists the faults")
            links, routers = [arc], []
    words.end()
    if not links and not routers:
        session.say("Nothing is broken.")
    with told(session):
        for arc in links:
            session.lab.restore(*arc)
        for router in routers:
            session.lab.restore_router(router)


def delay(session: Session, words: Words) -> None:
    """Set a link's delay, or list them all."""
    lab = session.lab
    if not words:
        links = lab.topology.links.tolist()
        rows = ((link_name(session.names, link), delay_name(*lab.delays.of(link))) for link in links)
        session.table(("Link", "One-way delay"), rows)
        return
    arc, delay_ms = words.link(), words.milliseconds("a delay such as 20ms")
    jitter_ms = words.milliseconds("jitter") if words else 0.0
    words.end()
    with told(session):
        lab.set_delay(*arc, delay_ms, jitter_ms=jitter_ms)


def link(session: Session, words: Words) -> None:
    """Mininet's `link`, which also takes a host and its router."""
    lab = session.lab
    names = [words.among(lab.hosts.attached) or words.router() for _ in range(2)]
    first, second = map(lab.number, names)
    hosts = [name for name in names if isinstance(name, str)]
    if hosts and (first != second or len(hosts) == 2):
        raise InputError(f"the only link of {hosts[0]} is to {session.names[lab.number(hosts[0])]}")
    host = lab.host(hosts[0] if hosts else first)
    ends = (host, lab.router(first)) if first == second else map(lab.router, lab.arc(first, second))
    status = words.choice("up", "down")
    words.end()
    lab.net.configLinkStatus(*(node.name for node in ends), status)
    lab.settle(returns=False)


def switch(session: Session, words: Words) -> None:
    """Mininet's `switch`, whose own version would end a router's namespace for good."""
    router, action = words.router(), words.choice("start", "stop")
    words.end()
    with told(session):
        (session.lab.restore_router if action == "start" else session.lab.fail_router)(router)


def controller(session: Session, words: Words) -> None:
    """Stop, freeze or start the controller."""
    _steer(session, session.lab.controller, words)


def agent(session: Session, words: Words) -> None:
    """Stop, freeze or start an agent."""
    _steer(session, session.lab.agent(words.router()), words)


def _steer(session: Session, daemon: Daemon, words: Words) -> None:
    action = words.choice("start", "stop", "freeze", "restart")
    words.end()
    if {"start": daemon.running, "stop": daemon.pid is None, "freeze": not daemon.running}.get(action):
        raise InputError(f"{daemon.title} is {'running already' if daemon.running else 'not running'}")
    with told(session):
        if action in ("stop", "restart"):
            daemon.stop()
        if action in ("start", "restart"):
            session.say(f"Starting {daemon.title} ...")
            daemon.start()
        if action == "freeze":
            daemon.freeze()


def _fail_router(session: Session, router: int) -> None:
    lab = session.lab
    if router in lab.faults.dead_routers:
        raise InputError(f"{session.names[router]} is dead already")
    with _measured(session, [(router, neighbour) for neighbour in lab.topology.neighbours[router]], dying=router):
        lab.fail_router(router)


@contextmanager
def told(session: Session) -> Iterator[None]:
    """After the block, wait for the lab to settle, and print what has happened. No degraded link is waited for."""
    since = time.time()
    yield
    try:
        session.lab.settle(returns=False)
    finally:
        session.tell(since)
    lab = session.lab
    for each in link_health(lab):
        if each.degraded and each.sick and not {each.link, each.link[::-1]} & {*lab.faults.sick, *lab.faults.cut}:
            name = link_name(session.names, each.link)
            session.say(f"{name} stays degraded until it has tested clean for 15 to 45 s; `wait` returns then.")


@contextmanager
def _measured(
    session: Session, links: Sequence[Arc], dying: int | None = None, *, full_size: bool = False
) -> Iterator[None]:
    """Tell the story of the block, and the outage of flows that were crossing `links` before it."""
    lab = session.lab
    found = (each for arc in links for each in crossing_flows(lab, *arc))
    crossings = list({each.flow: each for each in found if dying not in (each.flow.source, each.flow.target)}.values())
    before = [each.trace for each in crossings]
    with ExitStack() as stack:
        flows, size = [each.flow for each in before], lab.full_size if full_size else 0
        meter = stack.enter_context(Meter(lab, flows, packet_bytes=size)) if flows else None
        since = time.time()
        time.sleep(travel_s(lab, before))
        with told(session):
            yield
        if not meter:
            _map(session, links, dying, since)
            session.say("No flow was crossing there, so there is no outage to measure.")
            return
        if lossy := flapping.is_lossy(lab):
            time.sleep(_WATCH_S * slowdown())
        else:
            meter.wait_delivering(_WATCH_S * slowdown() + lab.delays.in_flight_s)
        readings = meter.read(since, time.time())
    _map(session, links, dying, since, crossings, meter)
    if overrun := relay_overrun(lab, since):
        session.say(f"No sound measurement: {overrun}.", "bold")
    else:
        session.say(_verdict(session, readings, lossy), "bold")
    for each in link_health(lab) if lossy else ():
        if {each.link, each.link[::-1]} & lab.faults.sick.keys():
            session.say(
                f"{each.text(session.names)}." if each.sick else f"{each.text(session.names)}, and not degraded so far."
            )
    if not is_delayed(lab) or not any(tuple(sorted(link)) in lab.faults.cut for link in links):
        return
    if dying is None:
        longest_ms = max(lab.delay_ms(*link) for link in links)
        session.say(f"Delay: {delay_name(longest_ms)}, the physical limit of a silent cut's outage.")
    if change := largest(latency_changes(lab, before)):
        session.say(f"Latency, for the worst of those flows: {change}.")


def _map(
    session: Session,
    links: Sequence[Arc],
    dying: int | None,
    since: float,
    crossings: Sequence[Crossing] = (),
    meter: Meter | None = None,
) -> None:
    """Hand the measurement to the live map, if there is one."""
    if not (session.mapped and links):
        return
    lab, standing = session.lab, session.lab.faults.links.get((min(links[0]), max(links[0])))
    title = None if standing else f"{link_name(session.names, links[0])} flaps"
    if dying is not None or len(links) > 1:
        title = f"{len(links)} links fall silent" if dying is None else f"{session.names[dying]} dies"
    made = next((event.time for event in lab.events(since) if event.kind in ("fault", "router_fault")), since)
    cut = Cut(standing or Fault(links[0], "silent"), "unused", made, crossings, title=title)
    session.cut = finish_cut(lab, cut, meter) if meter else cut


def _verdict(session: Session, readings: Sequence[Reading], lossy: bool) -> str:
    sent, lost = sum(each.sent for each in readings), sum(each.lost for each in readings)
    flows, packets = counted(len(readings), "flow"), f"{lost:,} of {sent:,} packets lost"
    if lossy:
        return f"Loss: {format_share(lost / sent)} on {flows} that crossed there; {packets}."
    if stuck := [each.flow for each in readings if not each.recovered]:
        example = f"{session.names[stuck[0].source]} to {session.names[stuck[0].target]}"
        return f"Still out: {len(stuck)} of {flows} that crossed there, such as {example}; {packets}."
    if not lost:
        return f"No outage: {flows} that crossed there delivered all {sent:,} packets."
    worst_ms = max(each.outage_ms for each in readings)
    return f"Outage: {worst_ms:.1f} ms, the worst of {flows} that crossed there; {packets}."
