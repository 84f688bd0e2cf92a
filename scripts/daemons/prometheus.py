"""The daemons' Prometheus metrics. They are made from the status socket, so a scrape takes no lock of the daemon's."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from reweave.controller.configuration import HostPort
from reweave.dataplane.daemon import status
from reweave.dataplane.errors import RequirementError

Counter, Gauge = CounterMetricFamily, GaugeMetricFamily
Describe = Callable[[Mapping[str, Any]], Iterator[Metric]]


class _StatusCollector(Collector):
    def __init__(self, socket: Path, describe: Describe) -> None:
        self._socket = socket
        self._describe = describe

    def collect(self) -> Iterable[Metric]:
        try:
            metrics = list(self._describe(status.ask(self._socket, timeout_s=5)))
        except OSError:
            metrics = []
        return [Gauge("reweave_up", "Whether the daemon answered.", bool(metrics)), *metrics]


def serve_metrics(address: HostPort | None, status_socket: Path, describe: Describe) -> None:
    """Serve in the background for as long as the process lives."""
    if address is None:
        return
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status_socket, describe))
    try:
        start_http_server(address.port, address.host, registry)
    except OSError as error:
        raise RequirementError(
            f"cannot serve metrics on {address.host} port {address.port}: {error.strerror}; change `metrics`"
        ) from None


def agent_metrics(state: Mapping[str, Any]) -> Iterator[Metric]:
    """What an agent's status says."""
    yield Gauge("reweave_controller_connected", "Whether a controller is connected.", state["connected"])
    yield from _common_metrics(state)
    yield Counter("reweave_malformed", "Echoes and notices that were refused.", state["malformed"])
    yield Gauge("reweave_watcher", "Whether this router's watcher runs.", state["watcher"])
    yield Counter("reweave_mended", "Entries on the host that were put right.", state.get("mended", 0))
    yield Gauge("reweave_path_mtu_bytes", "The largest packet that enters a tunnel.", state.get("path_mtu", 0))
    links, counters = state["links"], state["counters"]
    trips_s = {key: ms / 1e3 for key, ms in _column(links, "round_trip_ms").items() if ms is not None}
    losses = {key: link["loss"] for key, link in links.items() if link.get("loss") is not None}
    sick, degraded, avoided = (
        {key: bool(link.get(flag)) for key, link in links.items()} for flag in ("sick", "degraded", "avoided")
    )
    for family, name, meaning, label, values in (
        (Gauge, "link_up", "Whether the link is in service.", "neighbour", _column(links, "up")),
        (Counter, "link_failures", "Times that the link failed.", "neighbour", _column(links, "failures")),
        (Gauge, "link_suspect", "Whether answers are overdue.", "neighbour", _column(links, "suspect")),
        (Gauge, "link_loss_ratio", "Lost of late on the way out, if it is counted.", "neighbour", losses),
        (Gauge, "link_sick", "Whether this end finds fault with the link.", "neighbour", sick),
        (Gauge, "link_degraded", "Whether either end has degraded the link.", "neighbour", degraded),
        (Gauge, "link_avoided", "Whether traffic is kept off the link.", "neighbour", avoided),
        (Gauge, "link_watched", "Whether both watchers work.", "neighbour", _column(links, "watched")),
        (Gauge, "link_round_trip_seconds", "By echoes, once one has returned.", "neighbour", trips_s),
        (Counter, "suspicions", "Suspicions that cleared.", "neighbour", _column(links, "suspicions")),
        (Counter, "detoured_packets", "Woven on suspicion.", "neighbour", _column(links, "detoured")),
        (Counter, "echoes", "Probes sent by the agent.", "neighbour", _column(links, "echoes")),
        (Counter, "probes", "Probes sent by the watcher.", "neighbour", _column(links, "probes")),
        (Counter, "tunnel_packets", "Packets into tunnels.", "destination", _column(counters, 0)),
        (Counter, "tunnel_bytes", "Bytes into tunnels.", "destination", _column(counters, 1)),
        (Counter, "drops", "Packets that the forwarder dropped.", "cause", state["drops"]),
    ):
        metric = family(f"reweave_{name}", meaning, labels=[label])
        for key, value in values.items():
            metric.add_metric([key], value)
        yield metric
    yield Gauge(
        "reweave_reduced_links", "Links with a circuit down or degraded, anywhere.", len(state.get("reduced", ()))
    )
    yield from _circuit_metrics(links)


def _circuit_metrics(links: Mapping[str, Any]) -> Iterator[Metric]:
    circuits = {(n, name): each for n, link in links.items() for name, each in link.get("circuits", {}).items()}
    for family, name, meaning, key in (
        (
            (Gauge, "up", "Whether the circuit is in service.", "up"),
            (Counter, "failures", "Times that the circuit failed.", "failures"),
            (Gauge, "loss_ratio", "Lost of late on the way out, if it is counted.", "loss"),
            (Gauge, "degraded", "Whether either end has degraded the circuit.", "degraded"),
            (Gauge, "drained", "Whether the circuit is drained.", "drained"),
            (Gauge, "flows_ratio", "Its share of the link's flows.", "share"),
        )
        if circuits
        else ()
    ):
        metric = family(f"reweave_circuit_{name}", meaning, labels=["neighbour", "circuit"])
        for labels, circuit in circuits.items():
            if circuit[key] is not None:
                metric.add_metric(labels, circuit[key])
        yield metric


def controller_metrics(state: Mapping[str, Any]) -> Iterator[Metric]:
    """What the controller's status says."""
    yield Gauge("reweave_routers", "Routers in the plan.", state["routers"])
    yield Gauge("reweave_routers_connected", "Routers connected.", len(state["connected"]))
    yield Gauge("reweave_routers_confirmed", "Routers that hold the latest tables.", len(state["confirmed"]))
    yield from _common_metrics(state)
    yield Gauge("reweave_drained", "Links and routers that are drained.", len(state.get("drained", ())))
    for kind in ("failed", "degraded", "drained"):
        yield Gauge(f"reweave_{kind}_circuits", f"Circuits that are {kind}.", len(state.get(f"{kind}_circuits", ())))
    yield Gauge("reweave_parts", "Groups of routers that cannot reach each other.", state["parts"])
    yield Gauge("reweave_history_matrices", "Measured matrices at hand for the DNN.", state["history"])
    yield Counter("reweave_epochs", "Rounds of reading counters.", state["epochs"])
    yield Counter("reweave_rebalances", "Times that ratios were solved round failures.", state["rebalances"])
    yield Counter("reweave_ratio_changes", "Times that the ratios were changed.", state["ratios"]["changes"])


def _common_metrics(state: Mapping[str, Any]) -> Iterator[Metric]:
    yield Gauge("reweave_failed_links", "Links known to be down, anywhere.", len(state["failed"]))
    yield Gauge("reweave_degraded_links", "Links known to be degraded, anywhere.", len(state.get("degraded", ())))
    yield Gauge("reweave_trouble", "Things that are wrong; `status` names them.", len(state.get("trouble", ())))


def _column(rows: Mapping[str, Any], column: str | int) -> dict[str, float]:
    return {key: row[column] for key, row in rows.items()}
