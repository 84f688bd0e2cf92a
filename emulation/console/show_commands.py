"""The commands that show what the routers hold and what has happened. They send nothing."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from reweave.dataplane import addressing
from reweave.dataplane.recovery import Path, Route
from reweave.dataplane.tables import routes_from_json
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.session import Session
from reweave.emulation.instruments import latency
from reweave.emulation.instruments.health import link_health
from reweave.emulation.timeline_text import story
from reweave.emulation.wording import counted, delay_name, link_name, loss_name, path_name


def routers(session: Session, words: Words) -> None:
    """List the routers, their hosts, and the names by which to type them."""
    words.end()
    lab = session.lab
    hosts: list[list[str]] = [[] for _ in session.names]
    for host, router in session.hosts.items():
        hosts[router].append(host)

    def addresses(router: int) -> str:
        names: list[str | int] = [*[router] * lab.hosts.standard_listed, *lab.hosts.of(router)]
        return "\n".join(f"{lab.address(name, 4)}, {lab.address(name)}" for name in names)

    rows = (
        (name, lab.router(n).name, ", ".join(hosts[n]) or "none", addresses(n))
        for n, name in enumerate(session.names)
        if n in lab.topology.active
    )
    session.table(("Router", "Type as", "Host", "Host's addresses"), rows)


def tunnels(session: Session, words: Words) -> None:
    """Show a pair's tunnels as they are installed now."""
    source, target = words.pair()
    words.end()
    lab = session.lab
    routes, held = lab.tunnels(source, target), partial(_held_detours, session)
    _routes(session, "tunnel", source, target, routes, lambda path: latency.woven_latency_ms(lab, path, held))
    if latency.is_delayed(lab) and (mean_ms := latency.pair_latency_ms(lab, routes, held)) is not None:
        session.say_latency(source, target, mean_ms)


def detours(session: Session, words: Words) -> None:
    """Show the detours that a router holds for one of its links."""
    sender, receiver = words.link()
    words.end()
    lab = session.lab
    routes = lab.detours(sender, receiver)
    _routes(session, "detour", sender, receiver, routes, lab.latency_ms)
    if latency.is_delayed(lab) and routes:
        change = latency.LatencyChange(lab.delay_ms(sender, receiver), latency.mean_latency_ms(routes, lab.latency_ms))
        session.say(f"Mean latency, against the link's own: {change}.")
    if held := lab.bypasses(sender, receiver):
        session.say(f"Traffic that goes on beyond {session.names[receiver]} skips it, by these bypasses")
        _grouped(session, held.items())


def health(session: Session, words: Words) -> None:
    """Show each link's state, and its loss in each direction."""
    words.end()
    rows = (
        (link_name(session.names, each.link, each.circuit), *map(loss_name, each.losses), each.state)
        for link in link_health(session.lab)
        for each in (link, *link.circuits)
    )
    session.table(("Link", ">Loss, out", ">Loss, back", "State"), rows)
    for trouble in session.controller_trouble():
        session.say(f"Trouble with {trouble}")


def tables(session: Session, words: Words) -> None:
    """Show all that one router holds."""
    router = words.router()
    words.end()
    lab, names = session.lab, session.names
    status = lab.agent(router).status()
    session.say(f"SIDs of {names[router]}", "bold")
    ends = {"End.DT6": addressing.decap_sid(router), "End.DX4": addressing.decap_sid(router, 4)}
    session.table(("", ""), [("End", str(addressing.locator(router))), *((k, str(sid)) for k, sid in ends.items())])
    session.say("Links", "bold")
    links = sorted((int(neighbour), link) for neighbour, link in status["links"].items())
    rows = (
        (
            f"{names[n]}, circuit {circuit}" if circuit else names[n],
            link.get("interface") or lab.interface(router, n),
            _link_state(link),
            loss_name(link.get("loss")),
            f"{link['failures']}",
            f"{link.get('suspicions', 0):,}",
            f"{link['echoes']:,}",
            "-" if link.get("round_trip_ms") is None else delay_name(link["round_trip_ms"]),
        )
        for n, whole in links
        for circuit, link in whole.get("circuits", {"": whole}).items()
    )
    session.table(("To", "Interface", "State", ">Loss", ">Failures", ">Suspicions", ">Probes", ">Round trip"), rows)
    for kind in ("tunnels", "detours"):
        session.say(kind.capitalize(), "bold")
        _grouped(session, routes_from_json(status[kind]).items())
    for neighbour, _ in links:
        if held := routes_from_json(status.get("bypasses", {}).get(str(neighbour), {})):
            session.say(f"Bypasses round {names[neighbour]}", "bold")
            _grouped(session, held.items())
    drops = ", ".join(f"{count:,} {cause.replace('_', ' ')}" for cause, count in status["drops"].items() if count)
    session.say(f"Dropped packets: {drops or 'none'}")


def events(session: Session, words: Words) -> None:
    """Show the timeline, or its last lines."""
    last = words.count(10**6, 10**6)
    words.end()
    lines = story(session.lab.topology, session.lab.events(session.started))[-last:]
    if not lines:
        session.say("Nothing has happened yet. Try `fail`.")
    rows = ((f"{line.time - session.started:.3f} s", line.delay, line.stage, line.text) for line in lines)
    session.table((">Time", ">After", "Stage", "Event"), rows)


def _link_state(link: Mapping[str, Any]) -> str:
    states = {"down": not link["up"], **{key: link.get(key) for key in ("degraded", "sick", "suspect", "drained")}}
    return next((state for state, holds in states.items() if holds), "up")


def _grouped(session: Session, groups: Iterable[tuple[int, Sequence[Route]]]) -> None:
    rows = (
        (session.names[target] if place == 0 else "", buckets, text)
        for target, routes in sorted(groups)
        for place, (_, buckets, text) in enumerate(_rows(session, routes) if routes else [("", "", "none")])
    )
    session.table(("To", ">Buckets", "Path, and SID list"), rows)


def _held_detours(session: Session, sender: int, receiver: int) -> Sequence[Route]:
    """None, where there is no agent to ask."""
    return session.lab.detours(sender, receiver) if session.lab.agent(sender).running else ()


def _routes(
    session: Session,
    kind: str,
    source: int,
    target: int,
    routes: Sequence[Route],
    latency_ms: Callable[[Path], float | None],
) -> None:
    names = session.names
    subject = f"to {names[target]}" if kind == "tunnel" else f"for {link_name(names, (source, target))}"
    session.say(f"{names[source]} has {counted(len(routes), kind) if routes else f'no {kind}'} {subject}")
    if not latency.is_delayed(session.lab):
        session.table((">Ratio", ">Buckets", "Path, and SID list"), _rows(session, routes))
        return
    latencies = (latency_ms(route.path) for route in _by_weight(routes))
    rows = (
        (ratio, buckets, "cut" if ms is None else f"{ms:.1f} ms", text)
        for (ratio, buckets, text), ms in zip(_rows(session, routes), latencies, strict=True)
    )
    session.table((">Ratio", ">Buckets", ">Latency", "Path, and SID list"), rows)


def _by_weight(routes: Sequence[Route]) -> list[Route]:
    return sorted(routes, key=lambda route: -route.weight)


def _rows(session: Session, routes: Sequence[Route]) -> Iterator[tuple[str, str, str]]:
    buckets = sum(route.weight for route in routes)
    for path, weight in _by_weight(routes):
        sids = ", ".join(map(str, addressing.sid_list(path, compressed=session.lab.compressed)))
        yield f"{weight / buckets:.1%}", f"{weight:.0f}", f"{path_name(session.names, path)}\n[{sids}]"
