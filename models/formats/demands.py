"""Single demands, as most formats list them, gathered into matrices."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.models.formats.records import Demands, identifier
from reweave.models.parsing.rates import MAX_NUMBER, parse_rate
from reweave.models.parsing.text import Document, Place, quote
from reweave.models.values.traffic import MAX_DEMANDS

BLOCK_ROWS = 256
"""Enough to spread the cost of a call to NumPy, and few enough to die before the garbage collector looks at them."""


class Entry(NamedTuple):
    """One demand, as listed."""

    place: Place
    source: str | None
    target: str | None
    value: object
    matrix: int = 0


class Block(NamedTuple):
    """Several entries, by column."""

    places: Sequence[Place]
    sources: Sequence[str | None]
    targets: Sequence[str | None]
    values: Sequence[Any]
    times: Sequence[Any]


def gather(
    document: Document,
    entries: Iterable[Entry],
    *,
    unit_bps: float | None = None,
    mark: str = ".",
    known: Mapping[str, Place] | None = None,
) -> Demands:
    """Matrices from single demands. `known` gives labels that count even if no demand names them."""

    def blocks(rest: Iterator[Entry]) -> Iterator[Block]:
        while block := list(islice(rest, BLOCK_ROWS)):
            yield Block(*zip(*block, strict=True))

    return gather_blocks(document, blocks(iter(entries)), unit_bps, lambda: mark, list, known)


def gather_blocks(
    document: Document,
    blocks: Iterable[Block],
    unit_bps: float | None,
    mark: Callable[[], str],
    order: Callable[[dict[Any, Place]], list[int]],
    known: Mapping[str, Place] | None = None,
) -> Demands:
    """The same, with no Python statement for each demand.

    `mark` is asked only if a number has a decimal mark. `order` gets each time with its first place, and numbers them.
    """
    labels = dict(known or {})
    number_of = {label: number for number, label in enumerate(labels)}
    spelt: dict[str | None, int] = {}
    times: dict[Any, Place] = {}
    time_numbers: dict[Any, int] = defaultdict(lambda: len(time_numbers))
    cells, rates = [np.empty((3, 0), np.int32)], [np.empty((2, 0))]
    bare = None
    for places, sources, targets, values, moments in blocks:
        if not spelt.keys() >= {*sources, *targets}:
            for place, *ends in zip(places, sources, targets, strict=True):
                for role, end in zip(("source", "target"), ends, strict=True):
                    if end not in spelt:
                        labels.setdefault(label := identifier(document, place, end, role), place)
                        spelt[end] = number_of.setdefault(label, len(number_of))
            check_size(document, 1, len(labels))
        at = 0
        for time in dict.fromkeys(moments):
            times.setdefault(time, places[at := moments.index(time, at)])
        numbers = map(time_numbers.__getitem__, moments), map(spelt.__getitem__, chain(sources, targets))
        cells.append(np.fromiter(chain(*numbers), np.int32, 3 * len(places)).reshape(3, -1))
        rates.append(_rates(document, places, values, mark))
        for first in () if bare else np.flatnonzero((rates[-1][0] > 0) & (rates[-1][1] == 0))[:1]:
            bare = places[first], values[first]
    amounts, units = np.concatenate(rates, axis=1)
    if converted := bool(units.any()):
        if bare and not unit_bps:
            raise document.error(bare[0], f"the demand {quote(bare[1])} has no unit, though others do; add one")
        amounts *= np.where(units > 0, units, unit_bps or 1)
    time, source, target = np.concatenate(cells, axis=1)
    ranks = np.array(order(times), dtype=np.int64)
    count, size = int(ranks.max(initial=0)) + 1, len(labels)
    check_size(document, count, size)
    index = (ranks[time] * size + source) * size + target
    matrices = np.bincount(index, amounts, count * size**2).astype(np.float64, copy=False)
    listed = np.zeros(len(matrices), np.bool_)
    listed[index] = True
    if repeated := len(index) - np.count_nonzero(listed):
        document.assume(f"demands that repeat a pair within one matrix are added up ({repeated})")
    return Demands(
        document, matrices.reshape(count, size, size), labels, 1.0 if converted else unit_bps, converted=converted
    )


def plain_numbers(cells: Sequence[str], mark: Callable[[], str]) -> NDArray[np.float64] | None:
    """The cells' values, if each is a sound number with nothing beside it."""
    with suppress(ValueError, TypeError):
        if re.fullmatch(r"[-+.,0-9eE|]*", text := "|".join(cells)):
            if ("." in text or "," in text) and mark() == ",":
                cells = [cell.replace(".", "?").replace(",", ".") for cell in cells]
            values = np.fromiter(map(float, cells), np.float64, len(cells))
            return values if ((values >= 0) & (values <= MAX_NUMBER)).all() else None
    return None


def check_size(document: Document, matrices: int, routers: int) -> None:
    """Refuse traffic that would not fit in memory, before any is taken."""
    if matrices * routers**2 > MAX_DEMANDS:
        raise document.error(
            None, f"{matrices:,} matrices of {routers:,} routers pass the limit of {MAX_DEMANDS:,} demands; use fewer"
        )


def _rates(
    document: Document, places: Sequence[Place], values: Sequence[Any], mark: Callable[[], str]
) -> NDArray[np.float64]:
    """Two rows: each value's number, and the bit/s in the unit beside it, or 0."""
    if (numbers := plain_numbers(values, mark)) is not None:
        return np.stack([numbers, np.zeros(len(numbers))])
    rates, decimal = [], mark()
    for place, value in zip(places, values, strict=True):
        try:
            rates.append(parse_rate(value, decimal))
        except ValueError as error:
            cause = "is missing; write 0, or remove it" if value == "" else error
            raise document.error(place, f"the demand {cause}") from None
    return np.array([[rate.value for rate in rates], [rate.unit_bps or 0.0 for rate in rates]])
