"""The fields that a column or a key can hold, and the names that they go by. A new column is a row in `ATTRIBUTES`."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

from reweave.models.parsing.rates import parse_unit, unit_in_prose

_OF_ATTRIBUTE = (
    "link circuit one way oneway propagation prop fibre fiber cable route span forward avg average mean in of id ids "
    "name names"
)
_OF_CAPACITY = "link port circuit line interface if total installed nominal provisioned max maximum aggregate forward"
_OF_DEMAND = "avg average mean peak max total p95 p99 95th percentile measured offered busy hour in out"
_OF_TOTAL = "total traffic rate avg average mean"


class Field(NamedTuple):
    """One meaning of a column. Words are parted by spaces, and written without capitals, accents or punctuation."""

    names: str
    beside: str = _OF_ATTRIBUTE
    """The words that may stand beside a name, and leave its meaning the same."""
    of: str = "links"
    """Whose field it is: "links", "demands", "nodes", "totals", or several of them."""
    units: Mapping[str, float] = MappingProxyType({})
    is_rate: bool = False
    """Its name may carry a unit of rate."""
    is_list: bool = False
    """Several columns may give it at once."""
    best: str = ""
    """Patterns for the start of the name that wins among several. By default, the field's own name does."""
    stands_for: str = ""
    """A field that it is taken for, if no column holds that."""
    rival: str = ""
    """A field that says the same in another way. If the user names a column for either, the other is left."""


def _units(scales: dict[str, float]) -> dict[str, float]:
    """Each spelling's scale, the usual spellings first."""
    usual = {words.split()[0]: scale for words, scale in scales.items()}
    return usual | {word: scale for words, scale in scales.items() for word in words.split()}


def _end(meaning: str, words: str, digit: str) -> Field:
    """An end of a link or a demand, as in "from", "node A" and "site 1"."""
    nouns = "node router site switch device pop city host endpoint end side name id"
    joined = " ".join(f"{word}{noun} {noun}{word}" for word in (*words.split(), digit) for noun in nouns.split())
    return Field(f"{words} {joined}".replace(" startend ", " "), nouns, "links demands", best=f"{meaning}$")


_MS = _units(
    {
        "ms msec msecs millisecond milliseconds": 1,
        "us usec usecs microsecond microseconds": 1e-3,
        "s sec secs second seconds": 1e3,
        "ns nsec nanosecond nanoseconds": 1e-6,
    }
)
_KM = _units(
    {
        "km kms kilometre kilometres kilometer kilometers": 1,
        "m metre metres meter meters": 1e-3,
        "mi mile miles": 1.609344,
        "ft foot feet": 0.0003048,
        "cm centimetres centimeters": 1e-5,
        "in inch inches": 2.54e-5,
    }
)
_MAIN = {
    "source": _end(
        "source", "source src from origin orig ingress start head local sender quelle von origen origine de a u", "1"
    ),
    "target": _end(
        "target",
        "target tgt dst dest destination to egress end tail remote peer neighbor neighbour "
        "receiver sink ziel nach destino cible vers b z v",
        "2",
    ),
    "capacity": Field(
        "capacity cap capacities bandwidth bw speed linkspeed linkcapacity linkbandwidth portspeed "
        "linerate cir kapazitat bandbreite capacite capacidad capacityab capacityaz capacityfwd bandwidthab speedab",
        _OF_CAPACITY,
        is_rate=True,
        best="linkspeedraw capacity ifhighspeed",
    ),
    "reverse capacity": Field(
        "reversecapacity capacityreverse capacityrev revcapacity returncapacity capacityback "
        "capacityba capacityza reversebandwidth bandwidthreverse bandwidthba reversespeed speedba",
        _OF_CAPACITY,
        is_rate=True,
    ),
    "rate": Field("rate bitrate datarate debit", "", "demands", is_rate=True, stands_for="capacity"),
    "te bandwidth": Field("tebandwidth tebw tecapacity", _OF_CAPACITY, "", is_rate=True, stands_for="capacity"),
    "demand": Field(
        "demand demandvalue traffic value volume load throughput amount trafficrate flow used usage verkehr",
        _OF_DEMAND,
        "",
        is_rate=True,
        stands_for="rate",
    ),
    "time": Field(
        "time t timestamp ts date datetime day epoch interval slot timeslot step timestep period matrix "
        "snapshot tm zeit datum minute hour week month year",
        "sample measurement start begin utc local",
        "demands",
        is_list=True,
    ),
    "unit": Field(
        "unit units capacityunit linkspeedunits rateunit speedunit bandwidthunit einheit",
        "",
        "links demands",
        best="unit$",
    ),
    "site": Field("site", "name id code", "nodes"),
    "no transit": Field(
        "notransit overload overloaded overloadbit setoverloadbit stubrouter maxmetric", "isis ospf", "nodes"
    ),
    "router": Field("router node device hostname", "name id", "totals"),
    "sent": Field("sent sends originated", _OF_TOTAL, "totals", is_rate=True),
    "received": Field("received receives terminated", _OF_TOTAL, "totals", is_rate=True),
    "label": Field("label name", "", "nodes"),
    "longitude": Field("longitude lon lng long x", "", "nodes"),
    "latitude": Field("latitude lat y", "", "nodes"),
}
ATTRIBUTES = {
    "delay": Field("delay delays latency owd verzogerung latenz laufzeit delai latence retardo latencia", units=_MS),
    "rtt": Field(
        "rtt roundtrip roundtriptime roundtripdelay roundtriplatency latencyrtt latencyroundtrip",
        units=_MS,
        rival="delay",
    ),
    "length": Field("length distance dist lange entfernung distanz longueur distancia", units=_KM),
    "delay unit": Field("delayunit delayunits latencyunit latencyunits"),
    "length unit": Field("lengthunit lengthunits distanceunit distanceunits"),
    # Never a plain weight or cost, which may as well be a capacity or a price.
    "metric": Field(
        "metric metrik metrique igp igpmetric igpcost igpweight ospf ospfmetric ospfcost ospfweight "
        "isismetric isiscost metricab metricaz"
    ),
    "reverse metric": Field(
        "reversemetric metricreverse metricrev revmetric returnmetric metricback metricba metricza reverseigpmetric"
    ),
    "srlg": Field(
        "srlg srlgs srg sharedriskgroup sharedriskgroups riskgroup riskgroups srlggroup srlggroups", is_list=True
    ),
    "failure probability": Field(
        "failureprobability failureprob failprobability failprob pfail pfailure probfail "
        "probfailure probabilityfailure unavailability ausfallwahrscheinlichkeit",
        units=_units({"% percent pct": 0.01}),
    ),
    "count": Field(
        "count numlinks numberlinks nlinks parallellinks members membercount lagmembers lagsize quantity "
        "qty multiplicity anzahl"
    ),
    "status": Field(
        "status state enabled operstatus operstate operationalstatus adminstatus adminstate ifoperstatus ifadminstatus",
        is_list=True,
    ),
    "disabled": Field("disabled disable shutdown admindown", is_list=True, rival="status"),
    "map status": Field("", rival="status"),
    "circuit": Field("circuit ckt cable cid", "id name ref no"),
    "bundle": Field("bundle lag portchannel bundleether", "id name"),
    "min links": Field("minlinks minimumlinks minmembers minimummembers minactivelinks", "lag bundle lacp"),
    # Their names are those of ends and of demands too, so `link_heading` tells them.
    "from site": Field(""),
    "to site": Field(""),
    "load": Field("", is_rate=True),
    "reverse load": Field("", is_rate=True),
}
"""What a link has besides its ends and capacity. Each arrives in `Link.attributes`, and `--columns` can name it."""
FIELDS = _MAIN | ATTRIBUTES
NAMES = ("srlg", "circuit", "bundle", "from site", "to site")
"""The attributes that are no numbers."""
SITES = {"source": "from site", "target": "to site"}
_SITE = re.compile(r"(?i)site|pop|city|location|building")
_SHARE = re.compile(r"(?i)\b(?:utili[sz]ation|util|auslastung)\b")
_PERCENT = re.compile(r"(?i)%|\b(?:percent|pct)\b")
_LOAD = re.compile(r"(?i)\b(?:load|traffic|throughput|usage|used|counter|verkehr)\b")
_FORTH = re.compile(r"(?i)\b(?:out|outbound|outgoing|tx|forward|fwd|a ?(?:to )?[bz])\b")
_BACK = re.compile(r"(?i)\b(?:in|inbound|incoming|rx|reverse|rev|return|back|[bz] ?(?:to )?a)\b")
FIXED_UNITS_BPS = {"linkspeedraw": 1.0, "ifhighspeed": 1e6, "ifspeed": 1.0}
"""The Topology Zoo's exact figure, and those of RFC 2863."""
_MEANINGS = {name: meaning for meaning, field in FIELDS.items() for name in field.names.split()}
_MEANINGS |= {"enda": "source", "aend": "source"}


class Heading(NamedTuple):
    """The field that a name stands for, empty if none, and the unit that the name carries."""

    meaning: str
    unit_bps: float | None = None
    unit: str = ""
    """One of the field's `units`."""


@lru_cache(maxsize=1024)
def heading(name: str) -> Heading:
    """Understand a name, in any letter case and with any punctuation.

    >>> heading("Router A").meaning, heading("Bandwidth (Mbit/s)")[:2], heading("One-way delay (µs)")
    ('source', ('capacity', 1000000.0), Heading(meaning='delay', unit_bps=None, unit='us'))
    """
    if len(name) > 80:
        return Heading("")
    name = unicodedata.normalize("NFKC", name)
    if unit_bps := FIXED_UNITS_BPS.get(letters(name)):
        return Heading("capacity", unit_bps)
    if name.lower() == "linkstatus":  # The Topology Zoo's, which marks what a map draws as planned.
        return Heading("map status")
    if (meaning := _MEANINGS.get(letters(name), "")) in _MAIN:
        return Heading(meaning)
    for cut in range(len(name)):
        rest = name[cut:].replace("_", " ").strip(" ()[]-,:/")
        rest = re.sub(r"(?i)^in ", "", rest) if cut else rest
        if unit_bps := parse_unit(rest := re.sub(r"(?i)(bit|byte|b) s$", r"\1/s", rest)):
            clear = len(rest) > 2  # A letter or two make a unit only after a word that calls for one.
            meaning = _main(name[:cut], has_unit=clear) if letters(name[:cut]) else "rate" * clear
            if meaning and FIELDS[meaning].is_rate:
                return Heading(meaning, unit_bps)
    # A remark in brackets, as in "Time (UTC)", changes nothing, unless it names a unit.
    meaning = _main(re.split(r"[(\[]", name)[0])
    return (not meaning and _attribute(name)) or Heading(meaning, unit_in_prose(name))


@lru_cache(maxsize=1024)
def link_heading(name: str) -> Heading:
    """As `heading`, for a column of links: there a site is that of an end, and traffic is what a counter read.

    The unit of a load may be "%", or "share" if the name leaves open whether it counts to 1 or to 100.

    >>> link_heading("Site A").meaning, link_heading("traffic_in_mbps")[:2], link_heading("Utilisation (%)")
    ('from site', ('reverse load', 1000000.0), Heading(meaning='load', unit_bps=None, unit='%'))
    """
    if len(name) > 80:
        return Heading("")
    if _SITE.search(name) and (end := heading(_SITE.sub("site", name)).meaning) in SITES:
        return Heading(SITES[end])
    words = re.sub(r"(?i)(?<=\w) in (?=[\w%])", " ", name)  # As in "load in Gbit/s".
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_|-?>|-|→", " ", words)
    plain = _LOAD.sub("load", _SHARE.sub("load", _BACK.sub("", _FORTH.sub("", words))))
    found = heading(_PERCENT.sub("", plain))
    # A maximum may as well be a limit.
    counted = "load" in plain or (found.meaning in ("rate", "demand") and re.search(r"(?i)\b(in|out|rx|tx)\b", words))
    if not counted or found.meaning not in ("rate", "demand") or "max" in name.lower():
        return heading(name)
    unit = "%" if _PERCENT.search(words) else "share" if _SHARE.search(words) and not found.unit_bps else ""
    return Heading("reverse load" if _BACK.search(words) else "load", found.unit_bps, unit)


def unit_scale(meaning: str, unit: str) -> float | None:
    """The ms, km or share of 1 in a unit of a field; None if it is no unit of that."""
    return FIELDS[meaning].units.get(_micro(unit).strip().lower())


def letters(name: str) -> str:
    """A name as `Field` writes it."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name.casefold()))


def _main(name: str, *, has_unit: bool = False) -> str:
    if (meaning := _MEANINGS.get(letters(name), "")) in _MAIN:
        return meaning
    for meaning, field in _MAIN.items():
        bare = "".join(_words(name, field)).replace("%", "")
        # "Peak rate" and "Avg Mbps" are measurements.
        measured = meaning == "demand" and (_MEANINGS.get(bare) == "rate" or (has_unit and not bare))
        if measured or _MEANINGS.get(bare) == meaning:
            return meaning
    return ""


def _attribute(name: str) -> Heading | None:
    for meaning, field in ATTRIBUTES.items():
        words = _words(_micro(name), field)
        bare = re.sub(r"(?<=^srlg)\d+$", "", "".join(words))
        # Glued on, one letter is no unit: "delays" are not in seconds.
        for unit in (*(unit for unit in field.units if len(unit) > 1 or [unit] == words[-1:]), ""):
            alone = bare == unit and unit in ("km", "miles")
            if alone or (bare.endswith(unit) and _MEANINGS.get(bare.removesuffix(unit)) == meaning):
                return Heading(meaning, unit=unit)
    return None


def _words(name: str, field: Field) -> list[str]:
    """Without those that leave the field's meaning the same."""
    parts = re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return [word for part in parts if (word := "%" if part == "%" else letters(part)) not in field.beside.split()]


def _micro(text: str) -> str:
    """With the micro sign and the Greek letter, in either case, as "u"."""
    return re.sub("[\u03bc\u039c]", "u", unicodedata.normalize("NFKC", text))
