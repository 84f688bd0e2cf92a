"""Numbers and rates, as people write them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from reweave.models.errors import InputError
from reweave.models.parsing.text import Document, Place, quote

MAX_NUMBER = 1e24
"""Far above any rate, and low enough that sums and squares stay finite."""

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_CARRIERS_BPS = {"t1": 1.544e6, "ds1": 1.544e6, "e1": 2.048e6, "e3": 34.368e6, "t3": 44.736e6, "ds3": 44.736e6}
_OC1_BPS = 51.84e6
_NUMBER = re.compile(r"[-+]?(?:[0-9]|[.,][0-9])(?>[0-9.,]|[\s'’](?=[0-9]{3}))*+(?:[eE][-+]?[0-9]+)?")
_PLAIN = re.compile(r"([0-9]{1,20}(?:\.[0-9]+)?) ?([A-Za-z/]*)")
"""How nearly all rates are written, and far quicker to read than the rest."""
_UNIT = re.compile(
    r"(?P<prefix>kilo|mega|giga|tera|[kmgt])? ?(?:(?P<ethernet>b?e|ige?|base-\w{1,5})|(?P<size>bits?|bytes?|b)?"
    r"(?P<rate>ps| ?(?:/|per) ?(?P<count>[1-9][0-9]{0,5})? ?(?P<period>s|sec|second|min|minute|h|hour|d|day)s?)?)",
    re.IGNORECASE | re.ASCII,
)
_CARRIER = re.compile(r"(oc|stm)[- ]?([1-9][0-9]{0,3})c?|(t|e|ds)-?([13])", re.IGNORECASE | re.ASCII)
_BUNDLE = re.compile(r"([1-9][0-9]{0,2}) ?[x×*] ?(?=\w)", re.IGNORECASE)
_BUNDLE_AFTER = re.compile(r"(?<=\w) ?[x×*] ?([1-9][0-9]{0,2})$", re.IGNORECASE)
_IN_PROSE = re.compile(
    r"""(?<![\w.])(?<!\d,) (?:(?:(?P<before>[1-9]\d{0,2})|n)\ ?[x*]\ ?)?
    (?: (?:(?P<low>\d{1,6}(?:[.,]\d{1,6})?)\ ?(?:-|to|/)\ ?)? (?P<number>\d{1,6}(?:[.,]\d{1,6})?)\ ?
        (?: (?P<prefix>[kmgt])(?:bps|pbs|b(?:its?)?(?:/?s(?:ec)?)?|b?e|ige?|base-?\w{1,5}) | bps | bits?/s
          | (?P<bare>(?-i:M)(?!\ (?:patch|cord|cable|jumper|dac|aoc))|[kgt]) )
      | (?P<carrier>(?:oc|stm)[- ]?[1-9]\d{0,3}c? | (?-i:(?:T|E|DS)-?[13])(?![-/.:]\d))
      | (?P<ethernet>gige|gbe|(?-i:GE|FE))(?![- ]?\d) )
    (?:\ ?[x*]\ ?(?P<after>[1-9]\d{0,2}))? (?!\w)""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_VAGUE = re.compile(
    r"[<>≤≥]|\d ?(?:-|to|/) ?\d|\bn ?[x*]|\(x ?\d|\(\d+ ?x\)"
    r"|\b(?:less|more|below|above|under|over|up to|least|dual|double|twin|links|lag|bundle)\b"
    r"|^(?:GE|FE)$|(?:\d ?[kmt]|(?<![\d.,])[345]G) [a-z]",  # Or a place's initials, metres, a mobile network.
    re.IGNORECASE,
)
SAME_SPEED = 1.1
"""Up to this ratio, two speeds are one that was rounded, as 2.4G and 2.5G are OC-48."""
_UNIT_IN_PROSE = re.compile(
    r"(?<![\w.,/])(?<!\d )[a-z]{0,4}(?:bps|(?:b|bits?|bytes?)/s(?:ec)?)(?![\w/])", re.IGNORECASE
)
TO_ASCII = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_FLOATED = re.compile(r"[0-9]{1,9}([.,]0+|\.[0-9]+e\+0[0-9])")
_EITHER_MARK = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Rate(NamedTuple):
    """A number, and its unit if one was written beside it."""

    value: float
    unit_bps: float | None = None


@lru_cache(maxsize=256)
def parse_unit(text: str) -> float | None:
    """The bit/s in one of a unit, or None if `text` is no unit.

    >>> parse_unit("Gbit/s"), parse_unit("MBITPERSEC"), parse_unit("kB/s"), parse_unit("bytes per minute") * 60
    (1000000000.0, 1000000.0, 8000.0, 8.0)
    """
    match = _UNIT.fullmatch(text)
    if not match or not (match["prefix"] or match["size"]):
        return None
    size = match["size"] or ""
    # A capital B is a byte, except where everything is in capitals, as in GBPS.
    in_bytes = size.lower().startswith("byte") or (size == "B" and not (match["rate"] or "").isupper())
    if in_bytes and not match["rate"]:
        return None  # A volume, with no time to divide it by.
    seconds = int(match["count"] or 1) * _SECONDS[(match["period"] or "s").casefold()[0]]
    return _PREFIXES[(match["prefix"] or "").casefold()[:1]] * (8 if in_bytes else 1) / seconds


def parse_rate(written: object, mark: str = ".") -> Rate:
    """Read `9.92`, `10 Gbps`, `2x100G` or `OC-192c`. Raises `ValueError`, with the cause, for anything else.

    >>> parse_rate("2,5 Gbit/s", ","), parse_rate("1,000")
    (Rate(value=2.5, unit_bps=1000000000.0), Rate(value=1000.0, unit_bps=None))
    """
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise ValueError(f"{quote(written)} is not a number")
    if mark == "." and (plain := _PLAIN.fullmatch(str(written))) and (not plain[2] or parse_unit(plain[2])):
        return Rate(float(plain[1]), parse_unit(plain[2]))
    text = " ".join(str(written).translate(TO_ASCII).split())
    if re.fullmatch(r"[-+]?\.?(nan|inf|infinity|∞)", text, re.IGNORECASE):
        raise ValueError(f"{quote(text)} is not a finite number")
    copies, single = _bundled(text)
    if carrier := _CARRIER.fullmatch(single):
        if carrier[1]:
            return Rate(copies * int(carrier[2]) * (1 if carrier[1].lower() == "oc" else 3) * _OC1_BPS, 1.0)
        return Rate(copies * _CARRIERS_BPS[(carrier[3] + carrier[4]).casefold()], 1.0)
    number = _NUMBER.match(single)
    suffix = single[number.end() :].strip() if number else ""
    unit_bps = parse_unit(suffix)
    if not number or (suffix and unit_bps is None):
        raise ValueError(f"{quote(text)} is neither a number nor a rate such as 10 Gbit/s")
    value = copies * _parse_number(number[0], mark if isinstance(written, str) else ".")
    if value < 0:
        raise ValueError(f"{quote(text)} is negative")
    if value > MAX_NUMBER:
        raise ValueError(f"{quote(text)} is {'too large' if math.isfinite(value) else 'not a finite number'}")
    return Rate(value, unit_bps)


@lru_cache(maxsize=1024)
def members_of(text: str) -> int:
    """How many members a rate has, or a label that names one rate.

    >>> members_of("2x100G"), members_of("STM-1 x 3"), members_of("Leased, 4 x 10 Gbps"), members_of("2x1G + 10G")
    (2, 3, 4, 1)
    """
    if not re.search("[xX×*ｘＸ＊]", text):
        return 1
    if not (rates := list(_IN_PROSE.finditer(_plain(text)))):
        return _bundled(_plain(text))[0]
    return 1 if rates[1:] else int(rates[0]["before"] or 1) * int(rates[0]["after"] or 1)


def parse_amount(written: object, mark: str | None = ".") -> tuple[float, str]:
    """A number that is not negative, and the text after it. Raises `ValueError`, with the cause, for anything else.

    With no `mark`, a number whose value depends on it is refused.

    >>> parse_amount("2,5 ms", ","), parse_amount(7)
    ((2.5, 'ms'), (7.0, ''))
    """
    text = " ".join(str(written).translate(TO_ASCII).split())
    if not isinstance(written, str | int | float) or not (number := _NUMBER.match(text)):
        raise ValueError(f"{quote(written)} is not a number")
    mark = mark if isinstance(written, str) else "."
    if mark is None and _EITHER_MARK.fullmatch(number[0]):
        raise ValueError(f"{quote(text)} has no clear decimal mark (--decimal . or --decimal , names it)")
    value = _parse_number(number[0], mark or ".")
    if not 0 <= value <= MAX_NUMBER:
        raise ValueError(f"{quote(text)} is {'negative' if value < 0 else 'too large'}")
    return abs(value), text[number.end() :].strip()


@lru_cache(maxsize=1024)
def speeds_in_prose(text: str) -> tuple[float, ...]:
    """The bit/s of each speed that a label names, from the lowest. Links are rated in bits, so "GB/s" is Gbit/s here.

    >>> speeds_in_prose("20-40Mbps"), speeds_in_prose("2x1 GB/s + 100ME")
    ((20000000.0, 40000000.0), (2100000000.0,))
    """
    text, end = _plain(text) if len(text) <= 200 else "", 0
    speeds: list[float] = []
    for match in _IN_PROSE.finditer(text):
        copies = int(match["before"] or 1) * int(match["after"] or 1)
        if match["carrier"]:
            speeds.append(copies * parse_rate(match["carrier"]).value)
        elif match["ethernet"]:
            speeds.append(copies * (1e8 if match["ethernet"] == "FE" else 1e9))
        else:
            unit_bps = _PREFIXES[(match["prefix"] or match["bare"] or "").lower()]
            for number in filter(None, (match["low"], match["number"])):
                speeds.append(copies * unit_bps * float(re.sub(r",(?=\d{3}$)", "", number).replace(",", ".")))
        if end and text[end : match.start()].strip() == "+":
            speeds[-2:] = [sum(speeds[-2:])]
        end = match.end()
    return tuple(sorted(filter(None, speeds)))


def rate_in_prose(text: str) -> float | None:
    """The bit/s that a label such as "Peering, 10 Gbps" names. A range, a bound or two different rates name none."""
    speeds = speeds_in_prose(text)
    return speeds[0] if speeds and speeds[-1] <= SAME_SPEED * speeds[0] and not _VAGUE.search(_plain(text)) else None


def unit_in_prose(text: str) -> float | None:
    """The bit/s in the one unit that a title such as "Traffic in Mbit/s" names. "The 100 Gbps core" names none."""
    units = {parse_unit(match[0]) for match in _UNIT_IN_PROSE.finditer(text[:500])} - {None}
    return units.pop() if len(units) == 1 else None


def option_rate(option: str, text: str | None) -> float | None:
    """The bit/s that an option such as `--traffic-unit 100B/5min` or `--default-capacity 10G` stands for."""
    if text is None:
        return None
    if (bps := parse_unit(text.strip())) is None:
        with suppress(ValueError):
            value, unit_bps = parse_rate(text)
            bps = value * (unit_bps or 1)
    if bps is None or not 1e-9 <= bps <= 1e18:
        raise InputError(f"{option} {quote(text)} is not a rate; write it like Mbit/s, 10G, kB/s or 100B/5min")
    return bps


def decimal_mark(document: Document, cells: Iterable[tuple[Place, object]], separator: str, stated: str | None) -> str:
    """The decimal mark of a file's numbers: the `stated` one, or the one that some number leaves no doubt about."""
    if stated is not None:
        return stated
    doubtful = None
    for place, cell in cells:
        if not isinstance(cell, str) or not ("." in cell or "," in cell) or not (number := _NUMBER.search(cell)):
            continue
        marks = re.findall("[.,]", number[0])
        if _EITHER_MARK.fullmatch(number[0]):
            if not doubtful and (marks == [","] or separator == ";"):
                doubtful = place, number[0]
        elif marks:
            # The last mark is the decimal one, unless it is repeated, and so groups thousands.
            return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
    if doubtful:
        place, text = doubtful
        raise document.error(
            place,
            f"{text!r} may be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}; "
            "name the decimal mark with --decimal . or --decimal ,",
        )
    return "."


def whole_number(name: str) -> str:
    """A router's number that has passed through floating point, such as "7.0", as it was; any other name as it is."""
    if _FLOATED.fullmatch(name) and (number := float(name.replace(",", "."))) % 1 == 0:
        return str(int(number))
    return name


def format_rate(bps: float) -> str:
    """A rate for people.

    >>> format_rate(9.92e9)
    '9.92 Gbit/s'
    """
    for prefix, scale in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if bps >= scale:
            return f"{bps / scale:.4g} {prefix}bit/s"
    return f"{bps:.4g} bit/s"


def format_unit(bps: float) -> str:
    """A unit for people: "Mbit/s", not "1 Mbit/s"."""
    return format_rate(bps).removeprefix("1 ") if format_rate(bps).startswith("1 ") else f"units of {format_rate(bps)}"


def _bundled(text: str) -> tuple[int, str]:
    """The number of members, and the rate of one."""
    if bundle := _BUNDLE.match(text):
        return int(bundle[1]), text[bundle.end() :]
    if (bundle := _BUNDLE_AFTER.search(text)) and re.search("[A-Za-z]", text[: bundle.start()]):
        return int(bundle[1]), text[: bundle.start()]
    return 1, text


def _plain(text: str) -> str:
    return " ".join(text.translate(TO_ASCII).replace("×", "x").replace("–", "-").split())


def _parse_number(text: str, mark: str) -> float:
    whole, _, fraction = text.partition(mark)
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}([.,'’ ][0-9]{3})+", whole):
        whole = re.sub("[.,'’ ]", "", whole)
    try:
        if "." in whole:
            raise ValueError
        return float(f"{whole}.{fraction}" if fraction else whole)
    except ValueError:
        raise ValueError(f"{quote(text)} is not a number with the decimal mark {mark!r}, which the file uses") from None
