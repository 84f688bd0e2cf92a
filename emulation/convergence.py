"""Whether the daemons have caught up with the faults. The lab only looks: it tells them nothing."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from itertools import chain
from typing import Any

from reweave.dataplane.recovery import Arc, link_of
from reweave.models.values.topology import Topology

Status = Mapping[str, Any]


class Statuses(Mapping[int, Status]):
    """The status of each of these routers, fetched when it is first wanted: asking takes time from busy agents."""

    def __init__(self, routers: Collection[int], ask: Callable[[int], Status]) -> None:
        self._routers, self._ask = routers, cache(ask)

    def __getitem__(self, router: int) -> Status:
        if router not in self._routers:
            raise KeyError(router)
        return self._ask(router)

    def __contains__(self, router: object) -> bool:
        return router in self._routers

    def __iter__(self) -> Iterator[int]:
        return iter(self._routers)

    def __len__(self) -> int:
        return len(self._routers)


def lag(
    topology: Topology,
    cut: Collection[Arc],
    agents: Mapping[int, Status],
    controller: Status | None,
    sick: Collection[Arc] = (),
    cut_circuits: Collection[tuple[int, int, str]] = (),
) -> str | None:
    """The first thing that is still to happen, or None. `agents` holds those that are running.

    The ends of a `sick` link, which loses some of its frames, may rightly hold it to be in any state.
    It looks first where there is most likely something, so as to need few of the statuses.
    """
    failed = {(one, other) for one, other in controller["failed"]} if controller else set()
    ends = [end for link in sorted({*cut, *failed}) for end in link if end in agents]
    confirmed = {*controller["confirmed"]} if controller else set()
    lags = chain(
        (each for router in ends for each in _agent_lags(topology, cut, sick, agents, router)),
        _controller_lags(topology, cut, agents, failed.difference(sick), confirmed) if controller else (),
        (each for router in agents for each in _agent_lags(topology, cut, sick, agents, router)),
        (_unconfirmed(topology, router) for router in agents if controller and not agents[router]["connected"]),
        _unheard_verdicts(topology, {*cut, *failed}, agents, controller) if controller else (),
        _circuit_lags(topology, cut_circuits, sick, agents, controller),
    )
    return next(lags, None)


def degraded(link: Arc, agents: Mapping[int, Status]) -> bool:
    """Whether a running agent at either end holds a link, or one of its circuits, to be degraded."""
    return any(part.get("degraded") for part in _parts(link, agents))


def on_trial(topology: Topology, broken: Collection[Arc], agents: Mapping[int, Status]) -> list[Arc]:
    """The links that are sound and still degraded. They return once both ends have tested them for long enough."""
    return [link for link in _watched(topology, broken, agents) if degraded(link, agents)]


def _watched(topology: Topology, broken: Collection[Arc], agents: Mapping[int, Status]) -> list[Arc]:
    """The links that are not broken, and have a running agent at both ends."""
    links = map(link_of, topology.links.tolist())
    return [link for link in links if link not in broken and all(end in agents for end in link)]


def _ends(link: Arc, agents: Mapping[int, Status]) -> Iterator[Status]:
    """What each running agent says of it. One that is about to get a new port says nothing."""
    for end, other in (link, link[::-1]):
        if end in agents and str(other) in agents[end]["links"]:
            yield agents[end]["links"][str(other)]


def _parts(link: Arc, agents: Mapping[int, Status]) -> Iterator[Status]:
    """What they say of it, and of each of its circuits."""
    return (part for end in _ends(link, agents) for part in (end, *end.get("circuits", {}).values()))


def _unheard_verdicts(
    topology: Topology, down: Collection[Arc], agents: Mapping[int, Status], controller: Status
) -> Iterator[str]:
    if "degraded" not in controller:  # It is of an earlier release.
        return
    known = {(one, other) for one, other, *_ in (*controller["degraded"], *controller.get("degraded_circuits", ()))}
    for link in _watched(topology, down, agents):
        # OpenFlow reports a port that is down as only that.
        if any(part["up"] and part.get("degraded") for part in _parts(link, agents)) != (link in known):
            yield _unheard(topology, link)


def _agent_lags(
    topology: Topology, cut: Collection[Arc], sick: Collection[Arc], agents: Mapping[int, Status], router: int
) -> Iterator[str]:
    names, status = topology.routers, agents[router]
    for key, link in status["links"].items():
        neighbour = int(key)
        ends = link_of((router, neighbour))
        if ends in sick or neighbour not in topology.neighbours[router]:  # A new plan may have done away with it.
            continue
        works = ends not in cut
        if link["up"] != works:
            yield f"{names[router]} holds its link to {names[neighbour]} to be {'up' if link['up'] else 'down'}"
        if works and link.get("suspect"):
            yield f"{names[router]} suspects its link to {names[neighbour]}"
        if works and neighbour in agents and link["unacknowledged"]:
            yield f"{names[router]} has notices for {names[neighbour]}"
    if status["busy"]:
        yield f"{names[router]} is rewriting its tables"


def _circuit_lags(
    topology: Topology,
    cut: Collection[tuple[int, int, str]],
    sick: Collection[Arc],
    agents: Mapping[int, Status],
    controller: Status | None,
) -> Iterator[str]:
    names, failed = topology.routers, {*map(tuple, (controller or {}).get("failed_circuits", ()))}
    for circuit in (topology.circuit_name(each) for own in topology.link_circuits if len(own) > 1 for each in own):
        name, works = circuit[2], circuit not in cut
        ends = link_of(circuit[:2])
        if works and ends in sick:
            continue
        subject = f"circuit {name} of {names[ends[0]]} - {names[ends[1]]}"
        said = [end["circuits"][name] for end in _ends(ends, agents) if name in end.get("circuits", ())]
        if any(each["up"] != works or (works and each["suspect"]) for each in said):
            yield f"{subject} is still held to be {'down or suspect' if works else 'up'}"
        if controller and len(said) > works and (circuit in failed) == works:
            yield f"the controller has not heard the news of {subject}"


def _controller_lags(
    topology: Topology, cut: Collection[Arc], running: Collection[int], failed: set[Arc], confirmed: set[int]
) -> Iterator[str]:
    for one, other in failed.symmetric_difference(cut):
        # The controller can learn of a failure from either end, but of a return only from both.
        if (any if (one, other) in cut else all)(end in running for end in (one, other)):
            yield _unheard(topology, (one, other))
    yield from (_unconfirmed(topology, router) for router in running if router not in confirmed)


def _unheard(topology: Topology, link: Arc) -> str:
    return f"the controller has not heard the news of {topology.routers[link[0]]} - {topology.routers[link[1]]}"


def _unconfirmed(topology: Topology, router: int) -> str:
    return f"{topology.routers[router]} has not confirmed its tables"


def held_down(link: Arc, agents: Mapping[int, Status]) -> bool:
    """Whether a running agent at either end has taken a link, or a circuit of it, out of service."""
    return not all(part["up"] for part in _parts(link, agents))
