"""What a user can say about files that do not say it themselves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from reweave.models.errors import InputError
from reweave.models.formats.catalogue import TOPOLOGIES, TRAFFIC
from reweave.models.options.group import Choice, Option, Options, Range
from reweave.models.parsing.text import quote

TOPOLOGY_FORMATS, TRAFFIC_FORMATS = tuple(TOPOLOGIES), tuple(TRAFFIC)
REPEATED_LINKS = ("parallel", "directions", "same")
DELAY_SOURCES = ("file", "length", "coordinates", "none")


def _decimal_mark(mark: str) -> str:
    if mark not in (".", ","):
        raise InputError(f"must be '.' or ',', not {quote(mark)}")
    return mark


@dataclass(frozen=True)
class ReadOptions(Options):
    """Each field is the command-line option of the same name. None leaves the matter to the file."""

    HEADING = "Reading files"

    format: Annotated[
        str | None, Option(f"The topology's format: {', '.join(TOPOLOGY_FORMATS)}.", "NAME", Choice(TOPOLOGY_FORMATS))
    ] = None
    traffic_format: Annotated[
        str | None, Option(f"The traffic's format: {', '.join(TRAFFIC_FORMATS)}.", "NAME", Choice(TRAFFIC_FORMATS))
    ] = None
    capacity_unit: Annotated[str | None, Option("The unit of bare capacities, such as Gbit/s.", "UNIT")] = None
    traffic_unit: Annotated[str | None, Option("The unit of bare demands, such as Mbit/s or 100B/5min.", "UNIT")] = None
    default_capacity: Annotated[str | None, Option("For links without a capacity, such as 100G.", "RATE")] = None
    hosts: Annotated[Path | str | None, Option("Names the router or host of each matrix row, one a line.", "FILE")] = (
        None
    )
    encoding: Annotated[str | None, Option("The encoding of files that are not Unicode.", "NAME")] = None
    decimal: Annotated[
        str | None, Option("The decimal mark, '.' or ',', where 1,234 could be either.", "MARK", _decimal_mark)
    ] = None
    delay_unit: Annotated[str | None, Option("The unit of bare delays: s, ms, us or ns.", "UNIT")] = None
    delay_from: Annotated[
        str | None,
        Option(
            f"The one source of delays: {', '.join(DELAY_SOURCES)}. Default: the first that a link has.",
            "SOURCE",
            Choice(DELAY_SOURCES),
        ),
    ] = None
    columns: Annotated[
        str | None, Option("Names the columns or keys of links, as in capacity=Speed,delay=Lat.", "MEANING=NAME,...")
    ] = None
    traffic_columns: Annotated[
        str | None, Option("Names the columns of demands, as in rate=Out,time=Polled.", "MEANING=NAME,...")
    ] = None
    repeated_links: Annotated[
        str | None,
        Option(
            f"What entries between the same routers are: {', '.join(REPEATED_LINKS)}.", "HOW", Choice(REPEATED_LINKS)
        ),
    ] = None
    sheet: Annotated[str | None, Option("The sheet of a workbook that holds the links.", "NAME")] = None
    traffic_sheet: Annotated[str | None, Option("The sheet of a workbook that holds the demands.", "NAME")] = None


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(ReadOptions):
    """Also the other keywords of `load_network`."""

    traffic: Annotated[
        Path | str | None,
        Option("A traffic file or folder. Default: the network's own demands, else gravity matrices.", "FILE"),
    ] = None
    core: Annotated[bool, Option("Strip routers with one link, again and again.")] = False
    seed: Annotated[int, Option("Seeds every random choice.", "N", Range(0, 2**32 - 1))] = 0
