"""Entries between the same two routers: which are parallel circuits, and which are the two directions of one."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from reweave.models.formats.capacities import Capacity
from reweave.models.formats.records import Link
from reweave.models.parsing.text import Document


class Span(NamedTuple):
    """A circuit, or a bundle that is written as one entry. `along` and `against` are places in the list of entries."""

    ends: tuple[int, int]
    along: int | None
    against: int | None
    capacity_bps: tuple[float, float]
    members: int
    assumed: bool
    shares: tuple[float, float] = (1.0, 1.0)
    """Its part of each entry: below 1 where one entry is the way back of several."""


class _Entry(NamedTuple):
    listed: int
    forth: Capacity
    back: Capacity | None = None
    """Most entries state no capacity for the way back."""


_Entries = list[_Entry]


def find_spans(
    document: Document,
    links: Sequence[Link],
    capacities: Sequence[Capacity],
    number: Mapping[str, int],
    directed: bool | None,
    *,
    same: bool,
) -> list[Span]:
    """In the order of their routers, and then of the file. With `same`, only the largest of repeats counts."""
    arcs: dict[tuple[int, int], _Entries] = defaultdict(list)
    for listed, (link, capacity) in enumerate(zip(links, capacities, strict=True)):
        if link.returning:
            entries = arcs[number[link.target], number[link.source]]
            entries[-1] = entries[-1]._replace(back=capacity)
        else:
            arcs[number[link.source], number[link.target]].append(_Entry(listed, capacity))
    spans: list[Span] = []
    seen: Counter[str] = Counter()
    for ends in (pairs := sorted({(min(arc), max(arc)) for arc in arcs})):
        along, against = arcs.get(ends, []), arcs.get(ends[::-1], [])
        if same:
            along, against = (sorted(side, key=lambda entry: entry.forth.bps)[-1:] for side in (along, against))
        own: list[Span] = []
        if along and against and directed is not False:
            own, along, against = _pair_up(ends, links, along, against, directed, seen)
            seen["opposed"] += bool(along and against)
        if along or against:
            own += [_whole(ends, entry, turned=False) for entry in along]
            own += [_whole(ends, entry, turned=True) for entry in against]
            seen["one way"] += not all(entry.back for entry in along + against)
        if len(own) > 1:
            seen["parallel"] += 1
            own.sort(key=lambda span: min(listed for listed in (span.along, span.against) if listed is not None))
        spans += own
    _announce(document, seen, len(pairs), directed)
    return spans


def _pair_up(
    ends: tuple[int, int],
    links: Sequence[Link],
    along: _Entries,
    against: _Entries,
    directed: bool | None,
    seen: Counter[str],
) -> tuple[list[Span], _Entries, _Entries]:
    """The spans of entries that are each other's way back, and the entries of each side that are left."""
    spans = []
    forth, back = ({links[entry.listed].circuit: entry for entry in side} for side in (along, against))
    if named := (forth.keys() & back.keys()) - {""}:
        spans = [span for name in named for span in _joined(ends, [forth[name]], [back[name]])]
        taken = {side[name] for name in named for side in (forth, back)}
        along, against = ([entry for entry in side if entry not in taken] for side in (along, against))
        seen["named"] += 1
    forth_bps, back_bps = (sum(entry.forth.bps for entry in side) for side in (along, against))
    mirrored = _agree(along, back_bps) and _agree(against, forth_bps)
    if not (along and against and mirrored and (directed or len(along) == len(against))):
        return spans, along, against
    seen["paired"] += 1
    seen["unequal"] += forth_bps != back_bps and not along[0].back
    seen["uneven"] += len(along) != len(against)
    if along[1:] or against[1:]:
        likeness = _likeness(links, along, against)
        along, against = sorted(along, key=likeness), sorted(against, key=likeness)
    return spans + _joined(ends, along, against), [], []


def _likeness(links: Sequence[Link], along: _Entries, against: _Entries) -> Callable[[_Entry], tuple[object, ...]]:
    """An order in which the two directions of a circuit have the same place, however each end lists its ports."""
    shared = {links[entry.listed].name for entry in along} & {links[entry.listed].name for entry in against}

    def key(entry: _Entry) -> tuple[object, ...]:
        link = links[entry.listed]
        stated = (link.attributes.get(field) for field in ("srlg", "metric", "delay", "length", "failure probability"))
        texts = [str(each.value) if each else "" for each in stated]
        return link.name * (link.name in shared), entry.forth, [(len(text), text) for text in texts]

    return key


def _joined(ends: tuple[int, int], along: _Entries, against: _Entries) -> list[Span]:
    """Entry by entry. The last of the shorter side is shared out among those that would have none."""
    count, spans = max(len(along), len(against)), []
    for place in range(count):
        (forth, share), (back, back_share) = (
            (side[place], 1.0) if place < len(side) - 1 else (side[-1], 1 / (count - len(side) + 1))
            for side in (along, against)
        )
        capacity_bps = forth.forth.bps * share, back.forth.bps * back_share
        members = max(forth.forth.members if share == 1 else 1, back.forth.members if back_share == 1 else 1)
        assumed = forth.forth.assumed or back.forth.assumed
        spans.append(Span(ends, forth.listed, back.listed, capacity_bps, members, assumed, (share, back_share)))
    return spans


def _whole(ends: tuple[int, int], entry: _Entry, *, turned: bool) -> Span:
    listed, forth, back = entry.listed, entry.forth, entry.back or entry.forth
    members, assumed = max(forth.members, back.members), forth.assumed or back.assumed
    if turned:
        return Span(ends, None, listed, (back.bps, forth.bps), members, assumed)
    return Span(ends, listed, None, (forth.bps, back.bps), members, assumed)


def _agree(entries: _Entries, opposite_bps: float) -> bool:
    """Whether what entries say of the way back allows them to be the same links as those that are listed that way."""
    back_bps = sum((entry.back or entry.forth).bps for entry in entries)
    return not any(entry.back for entry in entries) or math.isclose(back_bps, opposite_bps)


def _announce(document: Document, seen: Counter[str], links: int, directed: bool | None) -> None:
    if seen["parallel"]:
        cure = "; --repeated-links same takes repeats as one" * (directed is None)
        document.assume(f"repeated links are parallel circuits ({seen['parallel']} of {links} links{cure})")
    if seen["paired"] and not directed:
        # A file that lists directions lists both for every link, and seldom with different capacities.
        doubt = seen["paired"] + seen["named"] < links or seen["unequal"]
        cure = f" of {links}; if they are two, --repeated-links parallel adds them up" if doubt else ""
        say = document.warn if doubt else document.assume
        say(f"a link that is listed once in each direction is one link ({seen['paired']}{cure})")
    if seen["opposed"] and directed is None:
        document.warn(
            f"links that are listed from both ends, but not equally often, are all added up ({seen['opposed']}; "
            "--repeated-links directions or same says otherwise)"
        )
    if seen["uneven"]:
        document.warn(
            f"where one end of a link lists fewer circuits than the other, they share its capacity ({seen['uneven']})"
        )
    if seen["one way"] and directed:
        document.assume(
            f"links that are listed in one direction get the same capacity in the other ({seen['one way']})"
        )
