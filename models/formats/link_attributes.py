"""What a file says of each link besides its capacity: read as numbers and names, for each of its circuits.

A network can be planned without any of these, so a value that cannot be used is unknown, with a warning.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.formats.column_names import FIELDS, NAMES, unit_scale
from reweave.models.formats.records import Link, Written, is_blank
from reweave.models.formats.repeats import Span
from reweave.models.parsing.rates import decimal_mark, parse_amount, whole_number
from reweave.models.parsing.text import Document, Place, quote, tidy

_Floats = NDArray[np.float64]
_Cell = tuple[int, Place, Written]
_LONGEST_NAME = 200
_QUOTED = r"""(?:'[^']*+'|"[^"]*+")"""


@dataclass(frozen=True)
class Attributes:
    """The attributes of a file's entries. Each method gives one value for each span, NaN where it is unknown."""

    document: Document
    links: Sequence[Link]
    spans: Sequence[Span]
    separator: str
    decimal: str | None

    def entries(self, span: int) -> list[Link]:
        """The one entry of a span, or that of each direction."""
        return [self.links[listed] for listed in self.spans[span][1:3] if listed is not None]

    def mean(self, meaning: str, unit: float | None = None) -> _Floats:
        """A delay in ms or a length in km: the mean of the two directions.

        `unit` is that of bare numbers, in place of any that the file names.
        """
        return self._joined(self._numbers(meaning, unit), lambda along, against: (along + against) / 2)

    def failure_probabilities(self) -> _Floats:
        """Of two directions, the higher counts."""
        return self._joined(self._numbers("failure probability"), max)

    def metrics(self) -> list[tuple[float, float]]:
        """Along and against. A direction that states none has that of the other."""
        forth, back = self._numbers("metric"), self._numbers("reverse metric")

        def metric(own: int | None, opposite: int | None) -> float:
            return forth.get(own) or back.get(opposite) or forth.get(opposite) or math.nan

        return [(metric(span.along, span.against), metric(span.against, span.along)) for span in self.spans]

    def srlgs(self) -> list[tuple[str, ...]]:
        """The risk groups of both directions."""
        listed = _group_names(self.document, list(self.written("srlg")))
        if not listed:
            return [()] * len(self.spans)
        return [
            tuple(dict.fromkeys(name for link in sorted(listed.keys() & span[1:3]) for name in listed[link]))
            for span in self.spans
        ]

    def written(self, meaning: str) -> Iterator[_Cell]:
        """The number and the place of each entry that states an attribute, and what it states."""
        for number, link in enumerate(self.links if meaning in self.stated else ()):
            if meaning in link.attributes:
                yield number, link.place, link.attributes[meaning]

    def mark(self, cells: Sequence[_Cell]) -> str | None:
        """The decimal mark of one attribute, or else of the whole file; None if the numbers leave it in doubt."""
        return self._mark((place, written.value) for _, place, written in cells) or self._files_mark

    def _joined(self, values: dict[int | None, float], both: Callable[[float, float], float]) -> _Floats:
        found = np.full(len(self.spans), np.nan)
        for place, span in enumerate(self.spans if values else ()):
            if stated := [values[listed] for listed in span[1:3] if listed in values]:
                found[place] = both(stated[0], stated[-1])
        return found

    def _numbers(self, meaning: str, unit: float | None = None) -> dict[int | None, float]:
        """The usable values, by the number of the entry."""
        cells = list(self.written(meaning))
        mark = self.mark(cells)
        values: dict[int | None, float] = {}
        unusable = []
        for number, place, written in cells:
            try:
                values[number] = _number(meaning, written, unit, mark)
            except ValueError as error:
                unusable.append((place, f"the {meaning} {error}"))
        warn_unusable(self.document, unusable)
        return values

    def _mark(self, cells: Iterable[tuple[Place, object]]) -> str | None:
        try:
            return decimal_mark(self.document, cells, self.separator, self.decimal)
        except InputError:
            return None

    @cached_property
    def stated(self) -> set[str]:
        """The attributes that any entry has."""
        return {meaning for link in self.links for meaning in link.attributes}

    @cached_property
    def _files_mark(self) -> str | None:
        capacities = ((link.place, link.capacity) for link in self.links)
        others = (
            (link.place, w.value) for link in self.links for key, w in link.attributes.items() if key not in NAMES
        )
        return self._mark(chain(capacities, others))


def _number(meaning: str, written: Written, unit: float | None, mark: str | None) -> float:
    value, suffix = parse_amount(written.value, mark)
    name = suffix or ("" if unit else written.unit)
    scale = unit_scale(meaning, name) if name else unit or 1.0
    if scale is None:
        units = list(FIELDS[meaning].units)
        examples = f"; use one such as {', '.join(units[:3])}" if units else ""
        raise ValueError(f"{quote(written.value)} has the unknown unit {quote(name)}{examples}")
    if meaning.endswith("metric") and not value:
        raise ValueError("is 0, which no IGP allows")
    if meaning == "failure probability" and value * scale > 1:
        raise ValueError(f"{quote(written.value)} is above 1{'' if name else '; a percentage needs its % sign'}")
    return float(f"{value * scale:.15g}")  # 1913 µs is 1.913 ms, without a binary remainder.


def _group_names(document: Document, cells: Sequence[_Cell]) -> dict[int, list[str]]:
    """The names in each list or cell. Commas, semicolons, bars and line ends part a cell; spaces if that is clear."""
    listed: dict[int, list[str]] = {}
    unusable = []
    for number, place, (value, *_) in cells:
        for item in value if isinstance(value, list | tuple) else [value]:
            names = [tidy(str(item))] if isinstance(value, list) else _names_in(str(item))
            if isinstance(item, dict | list | bool) or max(map(len, names)) > _LONGEST_NAME:
                unusable.append((place, f"the risk group {quote(item)} is not a name"))
            else:
                listed.setdefault(number, []).extend(whole_number(name) for name in names if not is_blank(name))
    warn_unusable(document, unusable)
    if all(
        len(listed.get(number, ())) < 2 and not isinstance(written.value, list | tuple) for number, _, written in cells
    ):
        listed = _parted_at_spaces(document, listed)
    spelling: dict[str, str] = {}
    return {number: [spelling.setdefault(name.casefold(), name) for name in names] for number, names in listed.items()}


def _names_in(cell: str) -> list[str]:
    # A list that a script wrote into a cell comes with its brackets and quotes.
    cell = cell.strip()
    if cell[:1] + cell[-1:] in ("[]", "{}"):
        inner = cell[1:-1].strip()
        if re.fullmatch(rf"(?:{_QUOTED}[, ]*+)+", inner):
            return [tidy(name[1:-1]) for name in re.findall(_QUOTED, inner)]
        if re.fullmatch(r"[\d. ]*", inner) or (re.search("[,;|]", inner) and not re.search(r"[\[\]{}]", inner)):
            cell = re.sub("['\"]", "", inner)
    return [tidy(part) for part in re.split(r"[,;|\n\u2028]", cell)]


def _parted_at_spaces(document: Document, listed: dict[int, list[str]]) -> dict[int, list[str]]:
    """In a file with no other separator: "101 102" is two groups, as is "east west" beside "east"; "duct 7" is one."""
    cells = dict.fromkeys(chain.from_iterable(listed.values()))
    spaced = {cell: cell.split() for cell in cells if " " in cell}
    if not spaced:
        return listed
    example = quote(next(iter(spaced)))
    numbered = all(re.search(r"\d", word) for words in spaced.values() for word in words)
    if numbered or any(all(not word.isdigit() for word in words) and cells.keys() & words for words in spaced.values()):
        document.assume(f"spaces part the names of risk groups, as in {example} (with a ; in any cell, they do not)")
        return {number: " ".join(names).split() for number, names in listed.items()}
    document.assume(f"a name such as {example} is one risk group (a ; parts several)")
    return listed


def warn_unusable(document: Document, unusable: Sequence[tuple[Place, str]]) -> None:
    """Name the first of the values that are left out, with its cause, and count them."""
    for place, cause in unusable[:1]:
        document.warn(f"{document.where(place)}: {cause}; such values are left out ({len(unusable)})")
