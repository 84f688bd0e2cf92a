"""What the name of a column, key or attribute means."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from reweave.models.formats.units import parse_unit

_ENDS = {
    "source": "source src from origin orig ingress start head local sender quelle von origen origine de",
    "target": "target tgt dst dest destination to egress end tail remote peer neighbor neighbour receiver sink "
    "ziel nach destino cible vers",
}
_LETTERS = {"source": "a 1 u", "target": "b z 2 v"}
_NOUNS = "node router site switch device pop city host endpoint end side name id".split()  # noqa: SIM905
_OTHERS = {
    "capacity": "capacity cap capacities bandwidth bw speed linkspeed linkcapacity linkbandwidth portspeed linerate "
    "kapazitat bandbreite capacite capacidad",
    "reverse": "reversecapacity capacityreverse capacityback capacityba capacityza reversebandwidth",
    "rate": "rate demand demandvalue traffic value volume load throughput bitrate amount trafficrate flow",
    "time": "time t timestamp ts date datetime day epoch interval slot timeslot step timestep period matrix snapshot "
    "zeit datum hour timeutc timestamputc",
    "unit": "unit units capacityunit linkspeedunits rateunit speedunit bandwidthunit einheit",
    "label": "label name",
    "longitude": "longitude lon lng long x",
    "latitude": "latitude lat y",
}


def _meanings() -> dict[str, str]:
    meanings = {word: meaning for meaning, words in _OTHERS.items() for word in words.split()}
    for meaning, words in _ENDS.items():
        for word in (*words.split(), *_LETTERS[meaning].split()):
            for noun in _NOUNS:
                meanings[word + noun] = meanings[noun + word] = meaning
            if not word.isdigit():
                meanings[word] = meaning
    meanings |= {"capacityab": "capacity", "capacityaz": "capacity", "startend": "", "enda": "source", "aend": "source"}
    return meanings


_MEANINGS = _meanings()


class Heading(NamedTuple):
    """The meaning of a name, empty if it has none for us, and the unit that the name carries."""

    meaning: str
    unit_bps: float | None = None


@lru_cache(maxsize=1024)
def heading(name: str) -> Heading:
    """Understand a name, in any letter case and with any punctuation.

    >>> heading("Router A"), heading("Bandwidth (Mbit/s)")
    (Heading(meaning='source', unit_bps=None), Heading(meaning='capacity', unit_bps=1000000.0))
    """
    if len(name) > 80:
        return Heading("")
    if meaning := _MEANINGS.get(_letters(name)):
        return Heading(meaning)
    for cut in range(len(name)):
        meaning = _MEANINGS.get(_letters(name[:cut]), "") if cut else "rate"
        rest = re.sub(r"^in ", "", name[cut:].replace("_", " ").strip(" ()[]-,:/"), flags=re.IGNORECASE)
        rest = re.sub(r"(?i)(bit|byte|b) s$", r"\1/s", rest)
        if meaning in ("capacity", "reverse", "rate") and (cut or len(rest) > 2) and (unit_bps := parse_unit(rest)):
            return Heading(meaning, unit_bps)
    # A remark in brackets, as in "Time (UTC)", changes nothing; on a number it may be a unit that we do not know.
    meaning = _MEANINGS.get(_letters(re.split(r"[(\[]", name)[0]), "")
    return Heading(meaning)


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name.casefold()))
