"""`reweave inspect`: what was read, and what was assumed."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Column, Table

from reweave.models.errors import InputError
from reweave.models.options.group import Option, Range
from reweave.models.parsing.rates import format_rate
from reweave.models.parsing.text import is_warning
from reweave.scripts.options.expand import Json
from reweave.scripts.options.network import TopoSource, say_assumptions
from reweave.scripts.output import print_json, reporter, results

if TYPE_CHECKING:
    from reweave.models.values.paths import Floats
    from reweave.models.values.topology import Topology
    from reweave.models.values.traffic import Traffic

_NAMES_SHOWN = 8
_Columns = dict[str, Callable[[dict[str, Any]], str]]


@dataclass(frozen=True, kw_only=True)
class _Source(TopoSource):
    seed: Annotated[
        int | None,
        Option("Where there is no traffic, show the gravity matrices that this seed draws.", "N", Range(0, 2**32 - 1)),
    ] = None  # type: ignore[assignment]  # None tells that it was not given.


def command(
    source: _Source,
    listing: Annotated[bool, typer.Option("--list", help="Also list every router, link and circuit.")] = False,
    as_json: Json = False,
) -> None:
    """Say what was read from a network and its traffic, and what was assumed."""
    topology, traffic, assumptions, plan_facts = _read(source)
    if source.seed is not None and traffic is None:
        from reweave.models.inputs.network import load_traffic

        traffic, drawn = load_traffic(None, topology, seed=source.seed)
        assumptions += drawn
    elif source.seed is not None:
        assumptions += ("--seed has no effect, since no traffic is drawn: there is some already",)
    say_assumptions(assumptions)
    facts = _topology_facts(topology) | (_traffic_facts(topology, traffic) if traffic else {}) | plan_facts
    if listing:
        facts |= _lists(topology)
    facts["warnings"] = list(filter(is_warning, assumptions))
    if as_json:
        print_json(facts | {"assumptions": assumptions})
        return
    _print_summary(facts, traffic)
    if listing:
        _print_lists(facts)


def _read(source: TopoSource) -> tuple["Topology", "Traffic | None", tuple[str, ...], dict[str, Any]]:
    from reweave.models.graph.connectivity import core_size
    from reweave.models.inputs.network import load_traffic, read_network
    from reweave.models.output.planfile import is_plan, load_plan

    if not isinstance(source.subject, str) or not is_plan(source.subject):
        return *read_network(
            source.subject, traffic=source.traffic, core=source.core, options=source.options, report=reporter()
        ), {}
    from reweave.models.loader import refuse_reading_options
    from reweave.models.planning.coverage import bypass_counts

    plan = load_plan(source.network)
    refuse_reading_options(source.network, source)
    if source.core and core_size(plan.topology)[0] != len(plan.topology.routers):
        raise InputError(f"{source.network}: --core cannot change a plan; plan the network again with --core")
    facts = {"k": plan.k, "tunnels": len(plan.tunnels), "detours": len(plan.detours), "dnn": plan.predictor is not None}
    facts |= bypass_counts(plan)
    if source.traffic is None:
        return plan.topology, plan.traffic, (), facts
    return plan.topology, *load_traffic(source.traffic, plan.topology, options=source.options, report=reporter()), facts


def _topology_facts(topology: "Topology") -> dict[str, Any]:
    import numpy as np

    from reweave.models.graph.connectivity import bridges, components, core_size

    unprotected = [[topology.routers[end] for end in topology.links[link]] for link in bridges(topology)]
    core_routers, core_links = core_size(topology)
    capacity_bps = topology.capacity_bps if len(topology.links) else np.zeros(1)
    return (
        {
            "name": topology.name,
            "routers": len(topology.active),
            "links": len(topology.links),
            "components": len(components(topology)),
            "bridges": len(unprotected),
            "core_routers": core_routers,
            "core_links": core_links,
            "bridge_links": unprotected,
            "capacity_bps": {"min": capacity_bps.min(), "max": capacity_bps.max(), "total": capacity_bps.sum()},
            "assumed_capacities": topology.roster.assumed_capacities if topology.roster else 0,
        }
        | _attribute_facts(topology)
        | _circuit_facts(topology)
    )


def _circuit_facts(topology: "Topology") -> dict[str, Any]:
    import numpy as np

    sizes = Counter(circuit.link for circuit in topology.listed_circuits)
    sites: dict[str, list[str]] = {}
    for router, site in zip(topology.routers, topology.sites or (), strict=False):
        if site:
            sites.setdefault(site, []).append(router)
    shares = np.empty(0) if topology.load_bps is None else topology.load_bps / topology.capacity_bps
    return {
        "circuits": len(topology.links) + sizes.total() - len(sizes),
        "links_with_parallel_circuits": sum(size > 1 for size in sizes.values()),
        "bundles": len({(circuit.link, circuit.bundle) for circuit in topology.listed_circuits if circuit.bundle}),
        "sites": len(sites),
        "site_routers": sites,
        "no_transit": [topology.routers[router] for router in topology.no_transit],
        "counters": int(np.count_nonzero(~np.isnan(shares))),
        "counters_mlu": np.nanmax(shares) if len(shares) else None,
    }


def _attribute_facts(topology: "Topology") -> dict[str, Any]:
    import numpy as np

    def extremes(values: "Floats | None") -> dict[str, float] | None:
        return None if values is None else {"min": np.nanmin(values), "max": np.nanmax(values)}

    members: dict[str, list[list[str]]] = {}
    for link, names in enumerate(topology.srlgs or ()):
        for name in names:
            members.setdefault(name, []).append([topology.routers[end] for end in topology.links[link]])
    delay_ms = topology.delay_ms
    return {
        "delay_ms": extremes(delay_ms),
        "links_without_delay": len(topology.links) if delay_ms is None else int(np.isnan(delay_ms).sum()),
        "metric": extremes(topology.metric),
        "srlgs": len(members),
        "srlg_links": members,
        "failure_probability": extremes(topology.failure_probability),
    }


def _traffic_facts(topology: "Topology", traffic: "Traffic") -> dict[str, Any]:
    from reweave.models.graph.shortest_path_mlu import shortest_path_mlu

    mean = traffic.matrices.mean(axis=0)
    return {
        "matrices": len(traffic.matrices),
        "first_matrix_total": traffic.matrices[0].sum() if traffic.first_total is None else traffic.first_total,
        "times": traffic.times and {"first": traffic.times[0], "last": traffic.times[-1]},
        "mean_total_bps": mean.sum(),
        "shortest_path_mlu": shortest_path_mlu(topology, mean),
    }


def _lists(topology: "Topology") -> dict[str, Any]:
    from reweave.models.output.link_facts import arc_facts, circuit_facts, listed_circuits, router_facts

    ids = dict(zip(topology.roster.names, topology.roster.ids, strict=True)) if topology.roster else {}
    names = topology.routers
    links = []
    for link, (source, target) in enumerate(topology.links.tolist()):
        facts = _both_ways(arc_facts(topology, 2 * link), arc_facts(topology, 2 * link + 1))
        if topology.load_bps is not None:
            loads = [None if math.isnan(bps) else bps for bps in topology.load_bps[2 * link : 2 * link + 2].tolist()]
            facts |= {"load_bps": loads[0], "reverse_load_bps": loads[1]}
        if circuits := listed_circuits(topology, link):
            facts["circuits"] = [_both_ways(circuit_facts(each, 0), circuit_facts(each, 1)) for each in circuits]
        links.append({"source": names[source], "target": names[target]} | facts)
    return {
        "router_list": [
            {"name": name, "handle": handle, "id": ids.get(name, name)} | router_facts(topology, router)
            for router, (name, handle) in enumerate(zip(names, topology.handles, strict=True))
        ],
        "link_list": links,
    }


def _both_ways(along: dict[str, Any], against: dict[str, Any]) -> dict[str, Any]:
    return along | {f"reverse_{key}": against[key] for key in ("capacity_bps", "metric")}


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN] + ["..."] * (len(names) > _NAMES_SHOWN))


def _print_summary(facts: dict[str, Any], traffic: "Traffic | None") -> None:
    bridges = _some([" - ".join(ends) for ends in facts["bridge_links"]])
    extremes = dict.fromkeys(format_rate(facts["capacity_bps"][end]) for end in ("min", "max"))
    core = f"{facts['core_routers']} routers, {facts['core_links']} links"
    rows = {
        "network": facts["name"],
        "routers": facts["routers"],
        "links": f"{facts['links']}, of {' to '.join(extremes)}" if facts["links"] else 0,
        **_circuit_rows(facts),
        **_attribute_rows(facts),
        "components": facts["components"],
        "bridges": f"{facts['bridges']}, with no detour: {bridges}" if bridges else 0,
        "core": core if facts["core_routers"] else "none, since there is no ring",
        "traffic": "none; planning uses gravity matrices unless --traffic is given",
    }
    if facts["counters"]:
        rows["traffic"] = "none; `reweave estimate` makes demands from the counters"
    if traffic:
        rows["traffic"] = f"{facts['matrices']} {'matrix' if facts['matrices'] == 1 else 'matrices'}: {traffic.origin}"
        if facts["times"]:
            rows["times"] = " to ".join(dict.fromkeys(facts["times"].values()))
        rows["first matrix"] = f"{format_rate(traffic.matrices[0].sum())} in all"
        rows["mean load"] = (
            f"{format_rate(facts['mean_total_bps'])}, "
            f"which fills the busiest link to {facts['shortest_path_mlu']:,.1%} on shortest paths"
        )
    if "k" in facts:
        from reweave.models.planning.coverage import bypasses_in_words

        ratios = "a DNN" if facts["dnn"] else "fixed ratios"
        rows["plan"] = f"{facts['tunnels']} tunnels and {facts['detours']} detours (k = {facts['k']}), with {ratios}"
        rows["bypasses"] = bypasses_in_words(facts)
    if facts["warnings"]:
        rows["warnings"] = f"{len(facts['warnings'])}, above: some of these figures may be wrong"
    for name, value in rows.items():
        results.print(f"{name:<14}{value}", soft_wrap=True)


def _circuit_rows(facts: dict[str, Any]) -> dict[str, str]:
    rows = {}
    if parallel := facts["links_with_parallel_circuits"]:
        rows["circuits"] = f"{facts['circuits']}, with several on {parallel} of the links"
    if facts["bundles"]:
        rows["bundles"] = str(facts["bundles"])
    if facts["sites"]:
        rows["sites"] = f"{facts['sites']}: {_some(list(facts['site_routers']))}"
    if facts["no_transit"]:
        rows["no transit"] = _some(facts["no_transit"])
    if facts["counters"]:
        directions = f"{facts['counters']} of {2 * facts['links']} directions"
        rows["counters"] = f"{directions}; the busiest is filled to {facts['counters_mlu']:,.1%}"
    return rows


def _attribute_rows(facts: dict[str, Any]) -> dict[str, str]:
    def span(key: str, digits: int) -> str:
        return " to ".join(dict.fromkeys(_figure(value, digits) for value in facts[key].values()))

    rows = {"delay": "unknown"}
    if facts["delay_ms"]:
        lacking = f"; unknown for {facts['links_without_delay']} of the links" if facts["links_without_delay"] else ""
        rows["delay"] = f"{span('delay_ms', 3)} ms one way{lacking}"
    if facts["metric"]:
        rows["IGP metric"] = span("metric", 10)
    if names := list(facts["srlg_links"]):
        rows["risk groups"] = f"{len(names)}: {_some(names)}"
    if facts["failure_probability"]:
        rows["failure"] = f"probability {span('failure_probability', 3)}"
    return rows


def _figure(value: float | None, digits: int) -> str:
    """To so many significant digits, with an exponent only if it is very small or very large."""
    return "-" if value is None else f"{float(f'{value:.{digits}g}'):.10g}"


def _print_lists(facts: dict[str, Any]) -> None:
    routers: _Columns = {
        "router": lambda router: router["name"],
        "type it as": lambda router: router["handle"],
        "id in the file": lambda router: router["id"],
    }
    if facts["sites"]:
        routers["site"] = lambda router: router.get("site", "-")
    if facts["no_transit"]:
        routers["transit"] = lambda router: "no" if "no_transit" in router else "yes"
    ends: _Columns = {"from": lambda link: link["source"], "to": lambda link: link["target"]}
    links = ends | _figures(facts)
    if facts["links_with_parallel_circuits"]:
        links["circuits"] = lambda link: str(len(link.get("circuits", [link])))
    if facts["counters"]:
        links["load"] = lambda link: _rate(link["load_bps"])
        links["load back"] = lambda link: _rate(link["reverse_load_bps"])
    results.print("", _table(routers, facts["router_list"]), "", _table(links, facts["link_list"]))
    if rows := [link | circuit for link in facts["link_list"] for circuit in link.get("circuits", ())]:
        circuits = ends | {"circuit": lambda circuit: circuit["name"]} | _figures(facts)
        if facts["bundles"]:
            circuits["bundle"] = lambda circuit: circuit["bundle"] or "-"
            circuits["min links"] = lambda circuit: _figure(circuit["min_links"], 10)
        results.print("", _table(circuits, rows))


def _figures(facts: dict[str, Any]) -> _Columns:
    """The columns that links and circuits share."""
    columns: _Columns = {
        "capacity": lambda link: _rate(link["capacity_bps"]),
        "back": lambda link: _rate(link["reverse_capacity_bps"]),
    }
    if facts["delay_ms"]:
        columns["delay, ms"] = lambda link: _figure(link["delay_ms"], 3)
    if facts["metric"]:
        columns["metric"] = lambda link: "/".join(
            dict.fromkeys(_figure(link[key], 10) for key in ("metric", "reverse_metric"))
        )
    if facts["srlgs"]:
        columns["risk groups"] = lambda link: "; ".join(link["srlgs"]) or "-"
    if facts["failure_probability"]:
        columns["failure"] = lambda link: _figure(link["failure_probability"], 3)
    return columns


def _rate(bps: float | None) -> str:
    return "-" if bps is None else format_rate(bps)


def _table(columns: _Columns, rows: list[dict[str, Any]]) -> Table:
    table = Table(*(Column(name, overflow="fold") for name in columns), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(cell(row) for cell in columns.values()))
    return table
