"""A change to try before the failures: more demand, or a link that is added, removed or upgraded."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from reweave.models.errors import InputError
from reweave.models.formats.delays import great_circle_km
from reweave.models.inputs.network import Network
from reweave.models.parsing.quantities import parse_seconds
from reweave.models.parsing.rates import MAX_NUMBER, format_rate, parse_rate
from reweave.models.parsing.text import quote
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology, known
from reweave.models.whatif.events import link_name

_SETTING = re.compile(r",\s*(metric|delay)\s*=")


def changed(
    network: Network,
    *,
    scale: float = 1.0,
    removed: Sequence[str] = (),
    added: Sequence[str] = (),
    upgraded: Sequence[str] = (),
) -> tuple[Network, list[str]]:
    """The network after the changes, in the order of the arguments, and a line for people on each.

    A link is written `A-B`, with `=RATE` if it is added or upgraded. A new one may go on `,metric=N` and `,delay=TIME`.
    Raises `InputError`, with the option and its text.
    """
    topology, traffic, lines = network.topology, network.traffic, []
    if not 0 < scale < math.inf or scale * traffic.matrices.max() > MAX_NUMBER:
        raise InputError(f"--scale-demand must be a factor above 0, such as 1.5, but is {scale:g}")
    if scale != 1:
        traffic = replace(traffic, matrices=traffic.matrices * scale)
        lines.append(f"all demand is multiplied by {scale:g}")
    steps = (("--remove-link", removed, _remove), ("--add-link", added, _add), ("--upgrade-link", upgraded, _upgrade))
    for option, texts, change in steps:
        for text in texts:
            try:
                topology, line = change(topology, text)
            except ValueError as error:
                raise InputError(f"{option} {quote(text)}: {error}") from None
            lines.append(line)
    if not len(topology.links):
        raise InputError(f"--remove-link leaves {topology.name} with no link")
    return replace(network, topology=topology, traffic=traffic), lines


def _remove(topology: Topology, text: str) -> tuple[Topology, str]:
    link = _existing(topology, text)
    return topology.without_links([link]), f"link {link_name(topology, link)} is removed"


def _upgrade(topology: Topology, text: str) -> tuple[Topology, str]:
    ends, rate_bps = _with_rate(topology, text)
    link, capacity_bps = _existing(topology, ends), topology.capacity_bps.copy()
    capacity_bps[2 * link : 2 * link + 2] = rate_bps
    rates = f"{format_rate(rate_bps)} in place of {format_rate(topology.capacity_bps[2 * link])}"
    return replace(topology, capacity_bps=capacity_bps), f"link {link_name(topology, link)} has {rates}"


def _add(topology: Topology, text: str) -> tuple[Topology, str]:
    head, *rest = _SETTING.split(text)
    settings = dict(zip(rest[::2], rest[1::2], strict=True))
    written, rate_bps = _with_rate(topology, head)
    one, other = sorted(_ends(topology, written))
    if one == other:
        raise InputError("a link needs two different routers")
    if (one, other) in topology.arc_index:
        raise InputError("these routers have a link already; --upgrade-link sets its capacity")
    links = np.vstack([topology.links, np.array([[one, other]], np.int32)])
    # Without metrics in the file, each link costs one hop.
    metrics = np.ones(len(topology.arcs)) if topology.metric is None else topology.metric
    metric = _metric(settings["metric"]) if "metric" in settings else float(np.nanmedian(metrics))
    delay_ms = 1000 * parse_seconds(settings["delay"]) if "delay" in settings else _likely_delay_ms(topology, links)
    grown = replace(
        topology,
        links=links,
        capacity_bps=np.append(topology.capacity_bps, [rate_bps] * 2),
        metric=np.append(metrics, [metric] * 2) if topology.metric is not None or "metric" in settings else None,
        delay_ms=_appended(topology, topology.delay_ms, delay_ms),
        srlgs=topology.srlgs and (*topology.srlgs, ()),
        failure_probability=_appended(topology, topology.failure_probability, math.nan),
    )
    facts = [format_rate(rate_bps)]
    facts += [f"metric {metric:g}{' (the median)' * ('metric' not in settings)}"] * (grown.metric is not None)
    facts += [f"{delay_ms:.3g} ms{' (by its distance)' * ('delay' not in settings)}"] * (not math.isnan(delay_ms))
    return grown, f"link {link_name(grown, len(links) - 1)} is added: {', '.join(facts)}"


def _appended(topology: Topology, values: Floats | None, value: float) -> Floats | None:
    return known(np.append(np.full(len(topology.links), np.nan) if values is None else values, value))


def _likely_delay_ms(topology: Topology, links: np.ndarray) -> float:
    """The last link's distance, at the usual delay of a kilometre in this network; NaN if that is not known."""
    places = topology.coordinates
    if topology.delay_ms is None or places is None or (np.abs(places) > (180, 90)).any():
        return math.nan
    *others, own = great_circle_km(places, links)
    paces = [delay / km for delay, km in zip(topology.delay_ms, others, strict=True) if km > 0 and delay > 0]
    return float(own * np.median(paces)) if paces else math.nan


def _metric(text: str) -> float:
    with suppress(ValueError):
        if 0 < (metric := float(text)) < MAX_NUMBER:
            return metric
    raise InputError(f"the metric must be a number above 0, not {quote(text)}")


def _with_rate(topology: Topology, text: str) -> tuple[str, float]:
    """The link as it is written, and its rate. A bare number is in the unit of the file's capacities."""
    ends, equals, written = text.rpartition("=")
    if not equals or "," in ends.partition("=")[2]:
        raise InputError(f"write the link and its capacity, as in {_example(topology)}=100G")
    rate = parse_rate(written)
    rate_bps = rate.value * (rate.unit_bps or (topology.roster.unit_bps if topology.roster else 1))
    if not 0 < rate_bps < MAX_NUMBER:
        raise InputError(f"the capacity must be above 0, not {quote(written)}")
    return ends, rate_bps


def _existing(topology: Topology, text: str) -> int:
    return topology.arc_index[topology.link(*(topology.routers[end] for end in _ends(topology, text)))] // 2


def _ends(topology: Topology, text: str) -> tuple[int, int]:
    """Names may hold hyphens themselves, so each one is tried."""
    readings = [(text[:at].strip(), text[at + 1 :].strip()) for at, letter in enumerate(text) if letter == "-"]
    if len(readings) == 1 and all(readings[0]):
        found = {(topology.index(readings[0][0]), topology.index(readings[0][1]))}
    else:
        found = set()
        for one, other in readings:
            with suppress(InputError):
                found.add((topology.index(one), topology.index(other)))
    if len(found) != 1 or not set(ends := found.pop()).issubset(topology.active):
        raise InputError(f"name two routers, as in {_example(topology)}; `reweave inspect --list` shows their names")
    return ends


def _example(topology: Topology) -> str:
    return "-".join(topology.handles[router] for router in topology.active[:2])
