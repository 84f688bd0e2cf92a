"""A change to try before the failures: more demand, a link that is added, removed or upgraded, or maintenance."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from reweave.models.errors import InputError
from reweave.models.evaluation.study import link_name
from reweave.models.formats.delays import great_circle_km
from reweave.models.inputs.network import Network
from reweave.models.parsing.quantities import parse_seconds
from reweave.models.parsing.rates import MAX_NUMBER, format_rate, members_of, parse_rate
from reweave.models.parsing.text import quote
from reweave.models.values.circuits import Circuit
from reweave.models.values.topology import Topology
from reweave.models.whatif.events import NO_FAILURE, Failure, at_work, circuit_name

_MOST_MEMBERS = 1000
_SETTING = re.compile(r",\s*(metric|delay|circuit)\s*=")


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
    With `,circuit=NAME`, only that circuit is meant.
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


def under_maintenance(network: Network, texts: Sequence[str]) -> tuple[Network, Failure]:
    """What is down, each written `A`, `A-B` or `A-B,circuit=NAME`; and the network without those routers' demand."""
    topology, down, names = network.topology, NO_FAILURE, list[str]()
    for text in texts:
        try:
            part = _maintained(topology, text)
        except ValueError as error:
            raise InputError(f"--down {quote(text)}: {error}") from None
        down, names = down.besides(topology, part), [*names, str(part)]
    if len(down.links) == len(topology.links) and texts:
        raise InputError(f"--down leaves {topology.name} with no link")
    if down.routers:
        working = at_work(len(topology.routers), down)
        matrices = network.traffic.matrices * np.outer(working, working)
        network = replace(network, traffic=replace(network.traffic, matrices=matrices))
    return network, replace(down, name=" and ".join(names) + " down") if texts else down


def _maintained(topology: Topology, text: str) -> Failure:
    if "-" not in text or text.casefold() in {name.casefold() for name in topology.routers}:
        router = topology.index(text)
        return Failure("router", topology.routers[router], topology.links_at(router), routers=(router,))
    ends, settings = _settings(text, "circuit")
    link = _existing(topology, ends)
    if "circuit" not in settings:
        return Failure("link", link_name(topology, link), (link,))
    circuit = _circuit(topology, link, settings["circuit"])
    return Failure("circuit", circuit_name(topology, circuit), circuits=(circuit,))


def _remove(topology: Topology, text: str) -> tuple[Topology, str]:
    ends, settings = _settings(text, "circuit")
    link = _existing(topology, ends)
    gone = _circuit(topology, link, settings["circuit"]) if "circuit" in settings else None
    if gone is None or (outage := topology.outage([gone])).links:
        return topology.without_links([link]), f"link {link_name(topology, link)} is removed"
    left = (circuit for number, circuit in enumerate(topology.circuits) if number not in outage.circuits)
    return topology.with_circuits(left), f"circuit {circuit_name(topology, gone)} is removed"


def _upgrade(topology: Topology, text: str) -> tuple[Topology, str]:
    head, settings = _settings(text, "circuit")
    ends, count, rate_bps = _with_rate(topology, head)
    link, circuits = _existing(topology, ends), list(topology.circuits)
    own = topology.link_circuits[link]
    if "circuit" in settings:
        own = range(chosen := _circuit(topology, link, settings["circuit"]), chosen + 1)
    what = f"circuit {circuit_name(topology, own[0])}" if "circuit" in settings else f"link {link_name(topology, link)}"
    old = circuits[own.start : own.stop]
    before_bps = sum(each.capacity_bps[0] for each in old)
    if count == 1 and len(old) > 1:  # As many circuits as before share it, so that each can still fail alone.
        new = [replace(each, capacity_bps=(rate_bps * each.capacity_bps[0] / before_bps,) * 2) for each in old]
    else:
        srlgs = tuple(dict.fromkeys(name for each in old for name in each.srlgs))
        like = min(old, key=lambda each: each.metric)
        new = _members(replace(like, capacity_bps=(rate_bps, rate_bps), srlgs=srlgs), count)
    circuits[own.start : own.stop] = new
    shared = f", in {len(new)} circuits" * (len(new) > 1)
    rates = f"{format_rate(count * rate_bps)} in place of {format_rate(before_bps)}{shared}"
    return topology.with_circuits(circuits), f"{what} has {rates}"


def _add(topology: Topology, text: str) -> tuple[Topology, str]:
    head, settings = _settings(text, "metric", "delay", "circuit")
    written, count, rate_bps = _with_rate(topology, head)
    one, other = sorted(_ends(topology, written))
    if one == other:
        raise InputError("a link needs two different routers")
    circuits, grown = topology.circuits, topology
    if parallel := (one, other) in topology.arc_index:
        link = topology.arc_index[one, other] // 2
        like, why = min((circuits[n] for n in topology.link_circuits[link]), key=lambda each: each.metric), {}
    else:
        link, links = len(topology.links), np.vstack([topology.links, np.array([[one, other]], np.int32)])
        metric = math.nan if topology.metric is None else float(np.nanmedian(topology.metric))
        like = Circuit(link, (0, 0), "", (metric, metric), _likely_delay_ms(topology, links))
        why = {"metric": " (the median)", "delay": " (by its distance)"}
        load_bps = None if topology.load_bps is None else np.append(topology.load_bps, [math.nan] * 2)
        grown = replace(topology, links=links, load_bps=load_bps)
    taken = {each.name.casefold() for each in circuits if each.link == link} | {
        each.bundle.casefold() for each in circuits if each.link == link
    }
    name = settings.get("circuit", "").strip()
    if name and name.casefold() in taken:
        raise InputError(f"the link has a circuit {quote(name)} already")
    if parallel and not name:
        name = next(name for n in range(1, len(taken) + 2) if (name := f"new {n}") not in taken)
    new = replace(like, capacity_bps=(rate_bps, rate_bps), name=name, bundle="", min_links=1)
    if "metric" in settings:
        new = replace(new, metric=(_metric(settings["metric"]),) * 2)
        if topology.metric is None:  # Without metrics in the file, each link costs one hop.
            circuits = tuple(replace(each, metric=(1.0, 1.0)) for each in circuits)
    if "delay" in settings:
        new = replace(new, delay_ms=1000 * parse_seconds(settings["delay"]))
    why = {key: words for key, words in why.items() if key not in settings}
    facts = [f"{count} x " * (count > 1) + format_rate(rate_bps)]
    facts += [f"metric {new.metric[0]:g}{why.get('metric', '')}"] * (not math.isnan(new.metric[0]))
    facts += [f"{new.delay_ms:.3g} ms{why.get('delay', '')}"] * (not math.isnan(new.delay_ms))
    grown = grown.with_circuits([*circuits, *_members(new, count)])
    return grown, f"link {link_name(grown, link)} {'gains a circuit' if parallel else 'is added'}: {', '.join(facts)}"


def _members(circuit: Circuit, count: int) -> list[Circuit]:
    """The circuit, or a bundle of several like it."""
    if count == 1:
        return [circuit]
    bundle = circuit.bundle or circuit.name or "bundle"
    stem, least = f"{circuit.name}/" * bool(circuit.name), min(circuit.min_links, count)
    return [replace(circuit, name=f"{stem}{n + 1}", bundle=bundle, min_links=least) for n in range(count)]


def _settings(text: str, *allowed: str) -> tuple[str, dict[str, str]]:
    head, *rest = _SETTING.split(text)
    settings = dict(zip(rest[::2], rest[1::2], strict=True))
    for key in settings.keys() - allowed:
        raise InputError(f"{key}= is only for --add-link")
    return head, settings


def _circuit(topology: Topology, link: int, name: str) -> int:
    names = {topology.circuits[number].name: number for number in topology.link_circuits[link]}
    alike = (
        [name.strip()]
        if name.strip() in names
        else [each for each in names if each.casefold() == name.strip().casefold()]
    )
    if len(alike) != 1:
        has = ", ".join(filter(None, names)) or "one with no name"
        raise InputError(f"link {link_name(topology, link)} has no circuit {quote(name)}; it has {has}")
    return names[alike[0]]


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


def _with_rate(topology: Topology, text: str) -> tuple[str, int, float]:
    """The link as it is written, its circuits, and the rate of each. A bare number is in the unit of the file's."""
    ends, equals, written = text.rpartition("=")
    if not equals or "," in ends.partition("=")[2]:
        raise InputError(f"write the link and its capacity, as in {_example(topology)}=100G")
    rate = parse_rate(written)
    rate_bps = rate.value * (rate.unit_bps or (topology.roster.unit_bps if topology.roster else 1))
    if not 0 < rate_bps < MAX_NUMBER:
        raise InputError(f"the capacity must be above 0, not {quote(written)}")
    if (count := members_of(written)) > _MOST_MEMBERS:
        raise InputError(f"a bundle may have {_MOST_MEMBERS:,} members at most")
    return ends, count, rate_bps / count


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
