"""What a user can say about files that do not say it themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from reweave.models.errors import InputError
from reweave.models.formats.catalogue import TOPOLOGIES, TRAFFIC
from reweave.models.parsing.text import quote, suggest

TOPOLOGY_FORMATS, TRAFFIC_FORMATS = tuple(TOPOLOGIES), tuple(TRAFFIC)
REPEATED_LINKS = ("parallel", "directions", "same")
DELAY_SOURCES = ("file", "length", "coordinates", "none")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. None leaves the matter to the file."""

    format: str | None = None
    traffic_format: str | None = None
    capacity_unit: str | None = None
    """The unit of capacities that are bare numbers, such as "Gbit/s"."""
    traffic_unit: str | None = None
    """The unit of demands that are bare numbers, such as "Mbit/s" or "100B/5min"."""
    default_capacity: str | None = None
    """For links that have no capacity, such as "10G"."""
    hosts: str | Path | None = None
    """A file that names, one a line, the router or host of each row of a matrix."""
    encoding: str | None = None
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    delay_unit: str | None = None
    """The unit of delays that are bare numbers: "s", "ms", "us" or "ns"."""
    delay_from: str | None = None
    """The one source of delays: "file", "length", "coordinates" or "none". By default, the first that a link has."""
    columns: str | None = None
    """The columns or keys of links that have each meaning, such as "capacity=Speed,delay=Lat"."""
    traffic_columns: str | None = None
    """The same for rows of traffic, such as "rate=Out,time=Polled"."""
    repeated_links: str | None = None
    """What entries between the same routers are: "parallel" links, "directions", or the "same" link again."""
    sheet: str | None = None
    """The sheet of a workbook that holds the links."""
    traffic_sheet: str | None = None
    """The sheet of a workbook that holds the demands."""


def chosen(option: str, name: str | None, known: Sequence[str]) -> str:
    """The value of an option that has a few choices, in lower case; empty if it is not given."""
    if name and name.lower() not in known:
        raise InputError(f"{option} {quote(name)} is not one of {', '.join(known)}{suggest(name, known)}")
    return (name or "").lower()
