"""From spans to circuits: their names, the members of bundles, and how many of them a file may have."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby

import numpy as np
from numpy.typing import NDArray

from reweave.models.formats.link_attributes import Attributes
from reweave.models.formats.records import Link, check_circuits
from reweave.models.parsing.rates import whole_number
from reweave.models.parsing.text import Document, quote, quote_some
from reweave.models.values.circuits import Circuit


def make_circuits(attributes: Attributes, delay_ms: NDArray[np.float64]) -> list[Circuit]:
    """The circuits of `attributes.spans`, link by link. `delay_ms` is that of each span."""
    document, spans = attributes.document, attributes.spans
    links = [list(places) for _, places in groupby(range(len(spans)), lambda place: spans[place].ends)]
    parallel = 0
    for places in links:
        if (size := sum(spans[place].members for place in places)) > 1:
            check_circuits(document, attributes.entries(places[-1])[0].place, size, parallel := parallel + size - 1)
    metrics, delays, srlgs = attributes.metrics(), delay_ms.tolist(), attributes.srlgs()
    probabilities = attributes.failure_probabilities().tolist()
    if any(span.members > 1 and chance > 0 for span, chance in zip(spans, probabilities, strict=True)):
        document.assume("the failure probability of a bundle's entry is taken as each member's, failing on its own")
    circuits: list[Circuit] = []
    repeated: list[str] = []
    plain = attributes.stated.isdisjoint(("circuit", "min links"))
    for link, places in enumerate(links):
        if plain and len(places) == 1 and spans[place := places[0]].members == 1:  # Most links, so worth a short way.
            facts = metrics[place], delays[place], srlgs[place], probabilities[place]
            circuits.append(Circuit(link, spans[place].capacity_bps, "", *facts))
            continue
        entries = [attributes.entries(place) for place in places]
        names = _names(entries, [spans[place].members for place in places], repeated)
        own: list[Circuit] = []
        for place, listed, (bundle, members) in zip(places, entries, names, strict=True):
            forth_bps, back_bps = spans[place].capacity_bps
            capacity_bps = forth_bps / len(members), back_bps / len(members)
            facts = metrics[place], delays[place], srlgs[place], probabilities[place]
            min_links = max(_min_links(document, entry) for entry in listed)
            own += [Circuit(link, capacity_bps, name, *facts, bundle, min_links) for name in members]
        if any(circuit.bundle or circuit.min_links > 1 for circuit in own):
            own = _as_bundles(document, entries[0][0], own)
        circuits += own
    if repeated:
        document.warn(
            f"a link lists the same circuit again, which is taken as a further one: {quote_some(repeated)} "
            f"({len(repeated)}; --repeated-links same takes repeats as one)"
        )
    return circuits


def _names(
    spans: Sequence[Sequence[Link]], sizes: Sequence[int], repeated: list[str]
) -> list[tuple[str, Sequence[str]]]:
    """For each span of one link, the name of its bundle, if any, and those of its circuits."""
    stated = [entries[0].circuit or entries[-1].circuit for entries in spans]
    if sizes == [1]:
        return [("", stated)]
    bundles = [entries[0].named("bundle") or entries[-1].named("bundle") for entries in spans]
    wanted = [name or entries[0].name for name, entries in zip(stated, spans, strict=True)]
    reserved, given = {name.casefold() for name in (*wanted, *bundles)}, set()

    def first_free(candidates: Iterator[str]) -> str:
        name = next(name for name in candidates if name.casefold() not in reserved)
        reserved.add(name.casefold())
        return name

    numbers = map(str, count(1))
    found: list[tuple[str, Sequence[str]]] = []
    for name, own, bundle, size in zip(wanted, stated, bundles, sizes, strict=True):
        if name.casefold() in given:
            repeated += [own] * bool(own)
            name = first_free(f"{name} ({number})" for number in count(2))
        if name:
            given.add(name.casefold())
        if size == 1 and (name or not bundle):
            found.append((bundle, [name or first_free(numbers)]))
        else:
            stem = name or bundle or first_free(numbers)
            members = (f"{stem}/{number}" for number in count(1))
            found.append((bundle or stem, [first_free(members) for _ in range(size)]))
    return found


def _min_links(document: Document, link: Link) -> int:
    if "min links" not in link.attributes:
        return 1
    written = whole_number(str(link.attributes["min links"].value).strip())
    if not re.fullmatch(r"[0-9]{1,4}", written):
        raise document.error(link.place, f"min links {quote(written)} is no number of a bundle's members")
    return max(int(written), 1)


def _as_bundles(document: Document, first: Link, circuits: list[Circuit]) -> list[Circuit]:
    """One link's circuits, where each bundle has one `min_links` and, being one next hop, one metric."""
    bundles: dict[str | int, list[Circuit]] = {}
    for place, circuit in enumerate(circuits):
        bundles.setdefault(circuit.bundle or place, []).append(circuit)
    found = []
    for members in bundles.values():
        if (min_links := max(member.min_links for member in members)) > len(members):
            name = f"the bundle {quote(members[0].bundle)}" if members[0].bundle else "a circuit"
            cause = f"{name} of {first.source} - {first.target} has min links {min_links}, but only {len(members)} up"
            cure = "write its capacity as in 4x100G, or name it in a column bundle; if it is down, remove it"
            raise document.error(first.place, f"{cause}; {cure}")
        forth, back = (
            min((each.metric[way] for each in members if each.metric[way] > 0), default=math.nan) for way in (0, 1)
        )
        found += [replace(member, metric=(forth, back), min_links=min_links) for member in members]
    return found
