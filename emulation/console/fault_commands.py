"""The commands that break things, slow them and mend them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from reweave.dataplane.recovery import link_of
from reweave.emulation import flapping
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.session import Session
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.health import link_health
from reweave.emulation.instruments.latency import is_delayed
from reweave.emulation.instruments.measurement import Measurement, measure
from reweave.emulation.network.cables import arc_of, cables, name_of
from reweave.emulation.network.faults import MODES, SICK_MODES, checked_size
from reweave.emulation.processes.daemons import Daemon
from reweave.emulation.requirements import slowdown
from reweave.emulation.wording import counted, delay_name, link_name
from reweave.models.errors import InputError
from reweave.models.parsing.quantities import format_share, parse_share


def fail(session: Session, words: Words) -> None:
    """Break a link, a circuit, a router or a shared-risk group, and measure the repair."""
    failure = _failure(session, words)
    words.end()
    if failure.flaps:
        session.say(f"Flapping {counted(failure.flaps, 'time')} in {failure.flaps * failure.period_s:g} s ...")
    since = time.time()
    session.measurement = found = measure(session.lab, failure)
    session.tell(since)
    _say_degraded(session)
    _say_measurement(session, found)


def _failure(session: Session, words: Words) -> Failure:
    lab = session.lab
    if words.accept("srlg"):
        return Failure.of_group(lab, words.rest("the name of a shared-risk group"))
    whole = words.accept("router")
    first = words.router()
    if whole or not words:
        words.end()
        if first in lab.faults.dead_routers:
            raise InputError(f"{session.names[first]} is dead already")
        return Failure.of_router(lab, first)
    arc = words.link(first)
    circuit = words.circuit(arc)
    mode = words.choice(*MODES, "flap") if words else "silent"
    if mode == "flap":
        times = words.count(flapping.FLAPS, flapping.MOST_FLAPS)
        return Failure.of_links([arc], circuit=circuit).flapping(
            times, words.seconds() if words else flapping.FLAP_PERIOD_S
        )
    one_way = mode in SICK_MODES and words.accept_last("one-way")
    loss = parse_share(words.rest("a loss rate such as 5%")) if mode == "loss" else None
    size_bytes = checked_size(words.size_bytes()) if mode == "larger-than" else None
    return Failure.of_links([arc], mode, loss=loss, size_bytes=size_bytes, one_way=one_way, circuit=circuit)


def restore(session: Session, words: Words) -> None:
    """Mend a link, a circuit, a router, a shared-risk group, or everything."""
    faults = session.lab.faults
    links, routers = [(*fault.arc, fault.circuit) for fault in faults.standing], sorted(faults.dead_routers)
    if words.accept("srlg"):
        group = session.lab.risk_group(words.rest("the name of a shared-risk group"))
        links, routers = [part for part in group if _is_broken(session, *part)], []
    elif words and not words.accept("all"):
        whole = words.accept("router")
        first = words.router()
        if whole or not words:
            if first not in routers:
                raise InputError(f"{session.names[first]} is not dead; for a link, name both of its ends")
            links, routers = [], [first]
        else:
            arc = words.link(first)
            links, routers = [(*arc, circuit := words.circuit(arc))], []
            if not _is_broken(session, *links[0]):
                name = link_name(session.names, arc, circuit)
                raise InputError(f"{name} has no fault of its own; `status` lists the faults")
    words.end()
    if not links and not routers:
        session.say("Nothing is broken.")
    with told(session):
        for part in links:
            session.lab.restore(*part)
        for router in routers:
            session.lab.restore_router(router)


def _is_broken(session: Session, one: int, other: int, circuit: str | None) -> bool:
    on_link = (fault for fault in session.lab.faults.standing if {*fault.arc} == {one, other})
    return any(None in (circuit, fault.circuit) or circuit == fault.circuit for fault in on_link)


def delay(session: Session, words: Words) -> None:
    """Set a link's delay, or list them all."""
    lab = session.lab
    if not words:
        own = (cable for link in lab.topology.links.tolist() for cable in cables(lab.topology, link_of(link)))
        parts = ((arc_of(cable), name_of(lab.topology, cable) or None) for cable in own)
        rows = ((link_name(session.names, *part), delay_name(*lab.delays.of(*part))) for part in parts)
        session.table(("Link", "One-way delay"), rows)
        return
    arc = words.link()
    circuit, delay_ms = words.circuit(arc), words.milliseconds("a delay such as 20ms")
    jitter_ms = words.milliseconds("jitter") if words else 0.0
    words.end()
    with told(session):
        lab.set_delay(*arc, delay_ms, jitter_ms=jitter_ms, circuit=circuit)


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


@contextmanager
def told(session: Session) -> Iterator[None]:
    """After the block, wait for the lab to settle, and print what has happened. No degraded link is waited for."""
    since = time.time()
    yield
    try:
        session.lab.settle(returns=False)
    finally:
        session.tell(since)
    _say_degraded(session)


def _say_degraded(session: Session) -> None:
    lab = session.lab
    for each in (part for link in link_health(lab) for part in link.circuits or [link]):
        if each.degraded and each.sick and not {each.link, each.link[::-1]} & {*lab.faults.sick, *lab.faults.cut}:
            name = link_name(session.names, each.link, each.circuit)
            session.say(f"{name} stays degraded until it has tested clean for 15 to 45 s; `wait` returns then.")


def _say_measurement(session: Session, found: Measurement) -> None:
    lab, failure = session.lab, found.failure
    session.say(_verdict(session, found), "bold" if found.crossings else None)
    for warning in (*found.problems, *found.warnings):
        session.say(f"Warning: {warning}.")
    if round(found.interval_ms / slowdown(), 1) > 1:
        session.say(f"Each flow sent a packet every {found.interval_ms:.1f} ms, since the lab can carry no more.")
    for each in link_health(lab) if found.lossy else ():
        if {each.link, each.link[::-1]} & lab.faults.sick.keys():
            found_sick = any(part.sick for part in (each, *each.circuits))
            session.say(each.text(session.names) + ("." if found_sick else ", and not degraded so far."))
    if found.crossings and is_delayed(lab) and any(each[:2] in failure.arcs for each in lab.faults.cut_circuits):
        if failure.router is None and failure.fault.mode == "silent":
            session.say(f"Delay: {delay_name(found.delay_ms)}, the physical limit of a silent cut's outage.")
        if found.latency:
            session.say(f"Latency, for the worst of those flows: {found.latency}.")


def _verdict(session: Session, found: Measurement) -> str:
    if not found.crossings:
        return "No flow was crossing there, so there is no outage to measure."
    flows, packets = counted(len(found.readings), "flow"), f"{found.lost:,} of {found.sent:,} packets lost"
    if found.overrun:
        own = f"With the lab's own loss and delay, the worst of {flows} was out for {found.outage_ms:.1f} ms"
        return f"No sound measurement: {found.overrun}. {own}; {packets}."
    if found.lossy:
        return f"Loss: {format_share(found.lost / found.sent)} on {flows} that crossed there; {packets}."
    if stuck := found.still_out:
        example = f"{session.names[stuck[0].source]} to {session.names[stuck[0].target]}"
        return f"Still out: {len(stuck)} of {flows} that crossed there, such as {example}; {packets}."
    if not found.lost:
        return f"No outage: {flows} that crossed there delivered all {found.sent:,} packets."
    return f"Outage: {found.outage_ms:.1f} ms, the worst of {flows} that crossed there; {packets}."
