"""What a file says of each link besides its capacity: read as numbers and names, and merged for parallel links.

A network can be planned without any of these, so a value that cannot be used is unknown, with a warning.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.formats.column_names import FIELDS, unit_scale
from reweave.models.formats.records import Link, Written, is_blank
from reweave.models.parsing.rates import decimal_mark, parse_amount, whole_number
from reweave.models.parsing.text import Document, Place, quote, tidy
from reweave.models.values.topology import any_down

_Floats = NDArray[np.float64]
_LONGEST_NAME = 200


class Bundle(NamedTuple):
    """The listed links, by their place in the list, that make one link of the topology."""

    along: Sequence[int]
    against: Sequence[int]
    paired: bool
    """Whether `against` holds the way back of the links in `along`, and not further links."""


@dataclass(frozen=True)
class Attributes:
    """The attributes of a file's links. Each method gives one value for each bundle, NaN where it is unknown."""

    document: Document
    links: Sequence[Link]
    bundles: Sequence[Bundle]
    separator: str
    decimal: str | None

    def longest(self, meaning: str, unit: float | None = None) -> _Floats:
        """A delay in ms or a length in km: the greatest of parallel links, and the mean of the two directions.

        `unit` is that of bare numbers, in place of any that the file names.
        """
        return self._merged(self._numbers(meaning, unit), max, lambda along, against: (along + against) / 2)

    def failure_probabilities(self) -> _Floats:
        """The probability that any of the parallel links is down. Of two directions, the higher counts."""
        return self._merged(self._numbers("failure probability"), any_down, max)

    def metrics(self) -> _Floats:
        """One for each direction: the lowest of parallel links, which is the one that an IGP would use."""
        forth, back = self._numbers("metric"), self._numbers("reverse metric")
        if not forth and not back:
            return np.full(2 * len(self.bundles), np.nan)
        found = []
        for along, against, paired in self.bundles:
            for own, opposite in ((along, against), (against, along)):
                stated = [*_of(forth, own), *_of(back, opposite)]
                mirrored = _of(forth, (link for link in opposite if link not in back))
                found.append(min(stated if paired and stated else stated + mirrored, default=math.nan))
        return np.array(found)

    def srlgs(self) -> tuple[tuple[str, ...], ...]:
        """The risk groups of all parallel links, since the topology's link stands or falls as a whole."""
        listed = _group_names(self.document, list(self.written("srlg")))
        if not listed:
            return ((),) * len(self.bundles)
        return tuple(
            tuple(dict.fromkeys(name for link in sorted((*along, *against)) for name in listed.get(link, ())))
            for along, against, _ in self.bundles
        )

    def written(self, meaning: str) -> Iterator[tuple[int, Place, Written]]:
        """The number and the place of each listed link that states an attribute, and what it states."""
        for number, link in enumerate(self.links):
            if meaning in link.attributes:
                yield number, link.place, link.attributes[meaning]

    def _merged(
        self, values: dict[int, float], parallel: Callable[[list[float]], float], both: Callable[[float, float], float]
    ) -> _Floats:
        found = np.full(len(self.bundles), np.nan)
        for place, bundle in enumerate(self.bundles if values else ()):
            along, against = _of(values, bundle.along), _of(values, bundle.against)
            if bundle.paired and along and against:
                found[place] = both(parallel(along), parallel(against))
            elif along or against:
                found[place] = parallel(along + against)
        return found

    def _numbers(self, meaning: str, unit: float | None = None) -> dict[int, float]:
        """The usable values, by the number of the listed link."""
        cells = list(self.written(meaning))
        mark = self._mark((place, written.value) for _, place, written in cells) if cells else None
        values, unusable = {}, []
        for number, place, written in cells:
            try:
                values[number] = _number(meaning, written, unit, mark or self._files_mark)
            except ValueError as error:
                unusable.append((place, f"the {meaning} {error}"))
        _warn(self.document, unusable)
        return values

    def _mark(self, cells: Iterable[tuple[Place, object]]) -> str | None:
        """The decimal mark, or None if the numbers leave it in doubt."""
        try:
            return decimal_mark(self.document, cells, self.separator, self.decimal)
        except InputError:
            return None

    @cached_property
    def _files_mark(self) -> str | None:
        capacities = ((link.place, link.capacity) for link in self.links)
        others = ((link.place, w.value) for link in self.links for key, w in link.attributes.items() if key != "srlg")
        return self._mark(chain(capacities, others))


def _of(values: dict[int, float], links: Iterable[int]) -> list[float]:
    return [values[link] for link in links if link in values]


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


def _group_names(document: Document, cells: Sequence[tuple[int, Place, Written]]) -> dict[int, list[str]]:
    """The names in each cell. Commas, semicolons, bars and line ends part them; spaces only where that is clear."""
    listed: dict[int, list[str]] = {}
    unusable = []
    for number, place, (value, _) in cells:
        for item in value if isinstance(value, list) else [value]:
            names = _names_in(str(item))
            if isinstance(item, dict | list | bool) or max(map(len, names)) > _LONGEST_NAME:
                unusable.append((place, f"the risk group {quote(item)} is not a name"))
            else:
                listed.setdefault(number, []).extend(whole_number(name) for name in names if not is_blank(name))
    _warn(document, unusable)
    if all(len(listed.get(number, ())) < 2 and not isinstance(written.value, list) for number, _, written in cells):
        listed = _parted_at_spaces(document, listed)
    spelling: dict[str, str] = {}
    return {number: [spelling.setdefault(name.casefold(), name) for name in names] for number, names in listed.items()}


def _names_in(cell: str) -> list[str]:
    # A list that a script wrote into a cell comes with its brackets and quotes.
    if scripted := re.fullmatch(r"[\[{]([^\[\]{}]*)[\]}]", cell.strip()):
        return [name.strip("'\"") for name in _names_in(scripted[1])]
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


def _warn(document: Document, unusable: Sequence[tuple[Place, str]]) -> None:
    for place, cause in unusable[:1]:
        document.warn(f"{document.where(place)}: {cause}; such values are left out ({len(unusable)})")
