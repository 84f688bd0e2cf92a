"""Each link's one-way delay: the file's, else from its length, else from the coordinates of its ends."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.formats.column_names import unit_scale
from reweave.models.formats.link_attributes import Attributes
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Node
from reweave.models.parsing.text import Document, quote

_Floats = NDArray[np.float64]
_Ends = NDArray[np.int32]

FIBRE_MS_PER_KM = 0.005
_VACUUM_MS_PER_KM = 1 / 299.792458
_EARTH_RADIUS_KM = 6371.0
_LONGEST_MS = 400
"""More than a hop over a geostationary satellite."""
_SHORTEST_MS = 0.1
"""20 km of fibre. Bare numbers that are all below it are more likely to be in a larger unit."""
_NEARBY_KM = 100
"""Coordinates are often a city's, so they say little about a shorter link."""
_DETOUR = 100
"""How many times the great circle no link's fibre is."""
_SOURCES = {
    "file": "the file",
    "length": "the links' lengths at 5 µs/km",
    "coordinates": "the great circle between routers at 5 µs/km",
}


def find_delays(attributes: Attributes, nodes: Sequence[Node], links: _Ends, options: ReadOptions) -> _Floats:
    """The delay in ms of each span, whose ends `links` holds; NaN if unknown. The document hears of any doubt."""
    document, wanted = attributes.document, options.delay_from
    unit_ms = None if options.delay_unit is None else unit_scale("delay", options.delay_unit)
    if options.delay_unit is not None and unit_ms is None:
        raise InputError(f"--delay-unit {quote(options.delay_unit)} is not one of s, ms, us, ns")
    delay_ms = np.full(len(links), np.nan)
    if wanted == "none":
        return delay_ms
    on_earth = _geographic(nodes, insist=wanted == "coordinates")
    apart_km = great_circle_km(on_earth, links)
    counts = {}
    for source in [wanted] if wanted else _SOURCES:
        if not (missing := np.isnan(delay_ms)).any():
            break
        if source == "file":
            found = _stated(attributes, unit_ms)
        elif source == "length":
            length_km = attributes.mean("length")
            if not wanted and np.isnan(on_earth).all() and _of_a_drawing(document, length_km, nodes, links):
                continue
            found = (length_km * FIBRE_MS_PER_KM).round(9)
        else:
            found = (apart_km * FIBRE_MS_PER_KM).round(6)
        if (taken := missing & ~np.isnan(found)).any():
            delay_ms[taken], counts[source] = found[taken], int(taken.sum())
            _doubt(document, source, np.where(taken, found, np.nan), apart_km, nodes, links)
    if counts:
        _announce(document, counts, len(links), _noun(links))
    elif wanted:
        lacking = {"file": "delay", "length": "length", "coordinates": "longitude and latitude at both ends"}[wanted]
        raise document.error(None, f"no link has a usable {lacking}; leave out --delay-from {wanted}")
    return delay_ms


def great_circle_km(positions: _Floats, links: _Ends) -> _Floats:
    """The distance between the ends of each link, from each router's longitude and latitude.

    >>> great_circle_km(np.array([[179.0, 0.0], [-179.0, 0.0]]), np.array([[0, 1]])).round()
    array([222.])
    """
    (east, north), (other_east, other_north) = (np.radians(positions[ends]).T for ends in links.T)
    across = np.cos(north) * np.cos(other_north) * np.sin((other_east - east) / 2) ** 2
    haversine = np.sin((other_north - north) / 2) ** 2 + across
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1))))


def _geographic(nodes: Sequence[Node], *, insist: bool) -> _Floats:
    """Each router's longitude and latitude. NaN if it has none, and for all if the positions are a drawing's."""
    positions = np.array([node.position for node in nodes])
    positions[np.isnan(positions).any(axis=1) | ~positions.any(axis=1)] = np.nan  # (0, 0) stands for "unknown".
    placed = ~np.isnan(positions[:, 0])
    stated = {node.geographic for node, known in zip(nodes, placed, strict=True) if known}
    known = positions[placed]
    if insist or stated == {True}:
        positions[(np.abs(positions) > (360, 90)).any(axis=1)] = np.nan
    # Pixels and grids are whole numbers, and the layouts of graph libraries lie within about 1 of the origin.
    elif False in stated or (np.abs(known) > (180, 90)).any() or not (known % 1).any() or (np.abs(known) < 2).all():
        positions[:] = np.nan
    if not insist and (known == known[:1]).all():
        positions[:] = np.nan
    return positions


def _of_a_drawing(document: Document, length_km: _Floats, nodes: Sequence[Node], links: _Ends) -> bool:
    """Whether lengths came from taking a drawing's positions for degrees, as TopoHub's do in some SNDlib networks."""
    apart_km = great_circle_km(np.array([node.position for node in nodes]), links)
    false = bool(apart_km.any()) and np.allclose(length_km, apart_km, rtol=0.01)
    if false:
        document.assume(
            "the links' lengths give no delays, since they were computed from coordinates that are not geographic "
            "(--delay-from length takes them anyway)"
        )
    return false


def _stated(attributes: Attributes, unit_ms: float | None) -> _Floats:
    """The file's own delays, or else half of its round-trip times."""
    document = attributes.document
    one_way, halved = attributes.mean("delay", unit_ms), attributes.mean("rtt", unit_ms) / 2
    if (np.isnan(one_way) & ~np.isnan(halved)).any():
        document.assume("a link's delay is half of its round-trip time")
    found = np.where(np.isnan(one_way), halved, one_way)
    written = [each for meaning in ("delay", "rtt") for _, _, each in attributes.written(meaning)]
    units = {each.unit for each in written if str(each.value).strip()[-1:].isdigit()}
    if unit_ms and (overruled := sorted(unit for unit in units if unit and unit_scale("delay", unit) != unit_ms)):
        document.assume(f"--delay-unit overrules the file's own unit, {quote(overruled[0])}")
    elif not unit_ms and "" in units and 0 < np.nanmax(found, initial=0) < _SHORTEST_MS:
        document.warn(
            f"delays are taken as ms, but the longest is only {np.nanmax(found):g} ms "
            "(--delay-unit s reads them as seconds)"
        )
    return found


def _doubt(
    document: Document, source: str, delay_ms: _Floats, apart_km: _Floats, nodes: Sequence[Node], links: _Ends
) -> None:
    """Warn of delays that no link on Earth has, or that do not fit the distance between its ends."""
    far = apart_km > _NEARBY_KM
    doubts = {
        "faster than light": far & (delay_ms < apart_km * _VACUUM_MS_PER_KM),
        "slower than any route that far": far & (delay_ms > apart_km * _DETOUR * FIBRE_MS_PER_KM),
        "longer than by satellite": delay_ms > _LONGEST_MS,
    }
    cures = ["--delay-unit sets the unit" if source == "file" else "a length is in km unless it names a unit"]
    cures.append("--delay-from none drops all" if np.isnan(apart_km).all() else "--delay-from coordinates replaces all")
    for doubt, marked in doubts.items():
        for link in np.flatnonzero(marked)[:1]:
            ends = " - ".join(nodes[end].label or nodes[end].id for end in links[link])
            distance = "" if np.isnan(apart_km[link]) else f" for {apart_km[link]:,.0f} km"
            document.warn(
                f"delays are {doubt}, such as {delay_ms[link]:g} ms{distance} on {ends} "
                f"({marked.sum()} of {len(links)} {_noun(links)}; {'; '.join(cures)})"
            )


def _noun(links: _Ends) -> str:
    return "circuits" if (links[1:] == links[:-1]).all(axis=1).any() else "links"


def _announce(document: Document, counts: dict[str, int], links: int, noun: str) -> None:
    parts = [_SOURCES[source] + (f" ({count} of {links})" if count < links else "") for source, count in counts.items()]
    unknown = f"; the other {noun} have none" if sum(counts.values()) < links else ""
    document.assume(f"delays come from {', else '.join(parts)}{unknown}")
