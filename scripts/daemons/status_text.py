"""A daemon's status in words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from reweave.controller.configuration import AgentFile
from reweave.dataplane.recovery import Route
from reweave.dataplane.tables import routes_from_json
from reweave.emulation.wording import counted, drained_names, link_name, loss_name, ratios_lines, sickness_name

Status = Mapping[str, Any]


def trouble_of(state: Status) -> list[str]:
    """What needs an operator. A link that is down does not: that is what the daemons are for."""
    trouble = list(state.get("trouble", ()))
    if "names" in state:
        away = [name for number, name in state["names"].items() if int(number) not in state["connected"]]
        trouble += [f"not connected: {', '.join(away)}"] if away else []
        return trouble
    if state.get("no_controller"):
        trouble.append(f"no controller: {state['no_controller']}")
    named = sum(bool(link.get("degraded") and link.get("sick")) for link in state.get("links", {}).values())
    if (others := len(state.get("degraded", ())) - named) > 0:  # The agent names those that it finds sick itself.
        trouble.append(f"{counted(others, 'link')} degraded by other routers")
    return trouble


def agent_lines(given: AgentFile, state: Status) -> Iterator[str]:
    """An agent's."""
    tables = state["tables"] or {}
    names = dict(enumerate(tables.get("network", {}).get("names", ()))) | {n: name for name, n in given.numbers.items()}

    def name(router: int) -> str:
        return names.get(router, f"router {router}")

    def shares(routes: Sequence[Route]) -> str:
        total = sum(weight for _, weight in routes)
        ranked = sorted(routes, key=lambda route: -route.weight)
        return ", ".join(f"{weight / total:.0%} {' > '.join(map(name, path))}" for path, weight in ranked)

    links, lossy, unchecked, dead = [], [], [], []
    for port in given.ports:
        whole = state["links"].get(str(neighbour := given.number(port.neighbour)), {})
        if link := whole.get("circuits", {}).get(port.circuit) or whole:
            end = name(neighbour) + (f" circuit {port.circuit}" if link is not whole else "")
            words = ["down" if not link["up"] else "suspect" if link.get("suspect") else "up"]
            if link["up"] and (link.get("degraded") or link.get("sick")):
                words = [sickness_name(link["sick"], degraded=link["degraded"], avoided=link["avoided"])]
            if link["up"]:
                words.append(f"loss {loss_name(link.get('loss'))}")
                lossy += [end] if link.get("loss") else []
                unchecked += [end] if link.get("loss") is None else []
            words += [f"round trip {link['round_trip_ms']:g} ms"] if link["up"] and link.get("round_trip_ms") else []
            words += [f"failures: {link['failures']}"] if link["failures"] else []
            if link is not whole:
                words += ["drained"] * link["drained"] + [f"{link['share']:.0%} of the flows"] * bool(link["share"])
                dead += [end] * (not link["up"])
            links.append(f"to {end} on {port.interface}: {', '.join(words)}")
    tunnels = sorted(routes_from_json(state["tunnels"]).items())
    doubts = [
        f"{what} towards {', '.join(ends)}"
        for what, ends in (
            ("some packets are lost", lossy),
            ("loss is not checked", unchecked),
            ("capacity is down", dead),
        )
        if ends
    ]
    reduced = [f"{name(one)} - {name(other)}" for one, other in state.get("reduced", ())]
    watcher = "with" if state.get("watcher") else "without"
    yield from _table(
        {
            "Router": [f"{name(given.number(given.router))}: {state['dataplane']} forwarder, {watcher} the watcher"],
            "Controller": ["connected" if state["connected"] else "not connected"],
            "Links": links,
            "Failed links": [f"{name(one)} - {name(other)}" for one, other in state["failed"]],
            "Degraded": [f"{name(one)} - {name(other)}" for one, other in state.get("degraded", ())],
            **({"Reduced links": reduced} if reduced else {}),
            "Tunnels": [f"to {name(target)}: {shares(routes) or 'unreachable'}" for target, routes in tunnels],
            "Path MTU": [str(state.get("path_mtu", dict(given)["path_mtu"]))],
            "Mended": [f"{state['mended']:,} entries; the log names them"] if state.get("mended") else [],
            "Trouble": trouble_of(state) or ([f"none found, but {', and '.join(doubts)}"] if doubts else []),
        }
    )


def controller_lines(state: Status) -> Iterator[str]:
    """The controller's."""
    names = {int(number): name for number, name in state["names"].items()}
    connected, confirmed = len(state["connected"]), len(state["confirmed"])
    demand_bps = state["demand_bps"]

    def listed(key: str) -> list[str]:
        return [link_name([names[one], names[other]], (0, 1), *circuit) for one, other, *circuit in state.get(key, ())]

    dead = listed("failed_circuits")
    yield from _table(
        {
            "Routers": [f"{connected} of {state['routers']} connected, {confirmed} with the latest tables"],
            "Failed links": [*listed("failed"), *dead],
            "Degraded": [*listed("degraded"), *listed("degraded_circuits")]
            if "degraded" in state
            else ["not checked by this release"],
            "Drained": drained_names(state),
            "Demand": ["not measured yet" if demand_bps is None else f"{demand_bps / 1e6:,.1f} Mbit/s"],
            "Ratios": ratios_lines(state),
            "Trouble": trouble_of(state) or ([f"none found, but {counted(len(dead), 'circuit')} down"] if dead else []),
        }
    )


def _table(rows: Mapping[str, Iterable[str]]) -> Iterator[str]:
    for label, items in rows.items():
        for place, item in enumerate(list(items) or ["none"]):
            yield f"{'' if place else label:<14}{item}"
