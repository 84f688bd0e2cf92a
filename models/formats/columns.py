"""The one map from a file's columns, or an object's keys, to fields: what it takes, what it doubts, what it leaves."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from reweave.models.errors import InputError
from reweave.models.formats.column_names import FIELDS, FIXED_UNITS_BPS, SITES, Heading, heading, letters, link_heading
from reweave.models.formats.options import ReadOptions
from reweave.models.options.group import Choice
from reweave.models.parsing.text import Document, Place, quote, quote_some

OPTIONS = {"links": "--columns", "demands": "--traffic-columns", "totals": "--traffic-columns"}
"""How the user says which column holds which field."""


@dataclass(frozen=True)
class ColumnMap:
    """Columns are known by their place in `names`. One without a name holds nothing."""

    owner: str
    """What a row describes: "links", "demands" or a router's "totals"."""
    names: tuple[str, ...]
    headings: tuple[Heading, ...]
    taken: Mapping[str, Sequence[int]]
    """The columns of each field: one, unless the field is a list or is doubted."""

    @cached_property
    def doubted(self) -> list[str]:
        """The fields that several columns have an equal claim to."""
        return [meaning for meaning, places in self.taken.items() if places[1:] and not FIELDS[meaning].is_list]

    @cached_property
    def left(self) -> list[int]:
        """The columns that no field takes."""
        taken = {place for places in self.taken.values() for place in places}
        return [place for place, name in enumerate(self.names) if name and place not in taken]

    def having(self, *meanings: str) -> list[int]:
        """The columns with any of these meanings, whether they are taken or not."""
        return [place for place, known in enumerate(self.headings) if known.meaning in meanings]

    def only(self, meaning: str, document: Document, place: Place) -> int | None:
        """The column of a field, if it has one. Raises `InputError` if it is doubted."""
        if meaning in self.doubted:
            raise document.error(place, self.doubt(meaning, self.taken[meaning]))
        return self.taken[meaning][0] if meaning in self.taken else None

    def doubt(self, meaning: str, rivals: Sequence[int]) -> str:
        """Says that several columns could hold a field, and how to settle it."""
        one, other = (quote(self.names[place]) for place in rivals[:2])
        option = f"{OPTIONS[self.owner]} {meaning.replace(' ', '-')}"
        if one == other:
            return f"two columns are called {one}; keep one, or in a table choose, as in {option}={rivals[0] + 1}"
        return f"both {one} and {other} could be the {meaning}; {option}=NAME names one"


@lru_cache(maxsize=256)
def map_columns(
    names: tuple[str, ...], owner: str, choice: tuple[tuple[str, str], ...] = (), *, ends: bool = True
) -> ColumnMap:
    """Give the fields of "links" or "demands" their columns. `choice` is the user's, as in `Document.columns`.

    With `ends`, the source and the target are to be among them, so that sites are taken for those if nothing else is.

    >>> found = map_columns(("from", "to", "speed", "Leased (Mbps)", "km", "miles"), "links", (("capacity", "leased"),))
    >>> found.taken["capacity"], found.headings[3].unit_bps, found.doubted, found.left
    ([3], 1000000.0, ['length'], [2])
    """
    named = {place: meaning for meaning, name in choice if name for place in matching(name, names)}
    settled = {_kind(meaning) for meaning, _ in choice}
    headings = list(map(link_heading if owner == "links" else heading, names))
    for end, site in SITES.items() if ends else ():
        if end not in settled and all(known.meaning != end for known in headings):
            headings = [Heading(end) if known.meaning == site else known for known in headings]
    headings = [Heading("") if _kind(known.meaning) in settled else known for known in headings]
    for place, meaning in named.items():
        headings[place] = _as(meaning, names[place])
    taken = {}
    for meaning, field in FIELDS.items():
        claims = (meaning, *(other for other in FIELDS if FIELDS[other].stands_for == meaning))
        found = ([place for place, known in enumerate(headings) if known.meaning == claim] for claim in claims)
        if owner in field.of and (places := next(filter(None, found), [])):
            for best in () if field.is_list else (field.best or letters(meaning)).split():
                places = [place for place in places if re.match(best, letters(names[place]))] or places
            taken[meaning] = places
    return ColumnMap(owner, names, tuple(headings), taken)


def with_columns(document: Document, options: ReadOptions, owner: str = "links") -> Document:
    """The document with the user's choice of columns."""
    option, text = OPTIONS[owner], options.columns if owner == "links" else options.traffic_columns
    known = Choice([meaning for meaning, field in FIELDS.items() if owner in field.of])
    columns = []
    for pair in re.split(r",(?=[\w -]+=)", text) if text else ():
        meaning, sign, name = (part.strip() for part in pair.partition("="))
        if not sign or not meaning:
            raise InputError(f"{option} {quote(text)} is not like source=Head,target=Tail")
        try:
            columns.append((known(re.sub("[-_]", " ", meaning)), f"column {name}" if name.isdigit() else name))
        except InputError as error:
            raise InputError(f"{option} {error}") from None
    return replace(document, columns=tuple(columns))


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns that the user means: in any letter case, if need be without their unit in brackets, or by number."""
    wanted = wanted.casefold()
    folded = {place: name.casefold() for place, name in enumerate(names) if name}
    return (
        [place for place, name in folded.items() if name == wanted]
        or [place for place, name in folded.items() if name.startswith(f"{wanted} (")]
        or [place for place in folded if wanted == f"column {place + 1}"]
    )


def check_columns(document: Document, names: Iterable[str]) -> None:
    """Refuse a choice of a column that the file does not have."""
    known = list(names)
    for meaning, name in document.columns:
        if name and not matching(name, known):
            others = f"; it has {quote_some(filter(None, known))}" if any(known) else ""
            raise document.error(None, f"it has no column or key {quote(name)} to take as the {meaning}{others}")


def _kind(meaning: str) -> str:
    other = meaning and (FIELDS[meaning].stands_for or FIELDS[meaning].rival)
    return _kind(other) if other else meaning


def _as(meaning: str, name: str) -> Heading:
    """A column that the user has given a meaning, with the unit at the end of its name."""
    if meaning == "capacity" and name.lower() in FIXED_UNITS_BPS:
        return heading(name)
    if meaning in ("load", "reverse load"):
        unit = "%" if "%" in name else link_heading(name).unit
        return _as("demand", name)._replace(meaning=meaning, unit=unit)
    for word in re.finditer(r"\A|(?<=[\W_])(?=\S)|(?<=[a-z])(?=[A-Z])|(?=[(\[])", name[:80]):
        found = heading(f"{meaning} {name[word.start() :]}")
        if _kind(found.meaning) == _kind(meaning) and (found.unit_bps or found.unit):
            return found._replace(meaning=meaning)
    return Heading(meaning)
