"""Rocketfuel's `weights.intra` and `latencies.intra`: two routers and a number on each line."""

from pathlib import Path

from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, link_from
from reweave.models.parsing.text import MIB, Document, quote, read_text

_MEANINGS = {"weights": "metric", "latencies": "delay"}


def read_rocketfuel(document: Document, _: ReadOptions) -> Listing:
    """One of the two files, with the other if it lies beside it. Nothing but their names tells them apart."""
    path = Path(document.name)
    kind = next((kind for kind in _MEANINGS if kind[:6] in path.name), "")
    if not kind and not document.columns:
        document.warn("its numbers are taken as weights, though Rocketfuel's latencies look alike (--columns delay=3)")
    links = _links(document, "column 3" if document.columns else _MEANINGS.get(kind, "metric"))
    other = next(name for name in _MEANINGS if name != kind)
    if kind and kind in path.name and (beside := path.with_name(path.name.replace(kind, other))).is_file():
        more = {link[1:3]: link.attributes for link in _links(read_text(beside, limit=32 * MIB), _MEANINGS[other])}
        links = [link._replace(attributes={**more.get(link[1:3], {}), **link.attributes}) for link in links]
        document.assume(f"the {other} come from {beside.name}")
    return Listing(links, directed=True)


def _links(document: Document, meaning: str) -> list[Link]:
    links = []
    for count, (line, text) in enumerate(document.lines()):
        document.check_bounds(line, 0, count)
        if text.startswith("#"):
            continue
        if len(cells := text.split()) != 3:
            raise document.error(line, f"expected two routers and a number, but found {quote(text)}")
        links += link_from(document, line, [end.replace("+", " ") for end in cells[:2]], {meaning: cells[2]})
    return links
