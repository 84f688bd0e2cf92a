"""pyNTM's model files: tables of interfaces, nodes and demands, one below the other."""

import re

from reweave.models.formats.column_names import heading
from reweave.models.formats.demands import Entry, gather
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, link_from, node_from
from reweave.models.parsing.text import Document, quote

_COLUMNS = {
    "INTERFACES_TABLE": "node remote_node name cost capacity",
    "NODES_TABLE": "name",
    "DEMANDS_TABLE": "source dest traffic",
}
"""The columns that a row needs. pyNTM goes by their order, whatever the header calls them."""
_AXES = {"longitude": "x", "latitude": "y"}
"""Its "lon" and "lat" are often a drawing's, so they are judged as x and y are."""


def read_pyntm(document: Document, _: ReadOptions) -> Listing:
    """A model with its demands. Each interface is one direction of a link."""
    nodes: dict[str, Node] = {}
    links: list[Link] = []
    entries = []
    table, header = "", None
    for count, (line, text) in enumerate(document.lines()):
        document.check_bounds(line, 0, count)
        separator = "\t" if "\t" in text.strip() else "[,;]" if re.search("[,;]", text) else " +"
        cells = [cell.strip(' "') for cell in re.split(separator, text.strip())]
        if not any(cells) or text.startswith("#"):
            continue
        if title := re.match(r'(?i)"?(interfaces|nodes|demands|rsvp.lsp)[_ ]table\b', text):
            table, header = f"{title[1].upper()}_TABLE", None
            document.saw("file", [table], _COLUMNS)
        elif header is None:
            header = cells[:20]
            document.saw("links", cells[5:] if table == "INTERFACES_TABLE" else ())
        elif table in _COLUMNS:
            cells = cells if len(cells) >= len(header) else [word for cell in cells for word in cell.split() or [""]]
            if len(cells) < len(_COLUMNS[table].split()):
                raise document.error(line, f"expected `{_COLUMNS[table]}`, but found {quote(text)}")
            if table == "INTERFACES_TABLE":
                stated = {"name": cells[2], "metric": cells[3], "capacity": cells[4]}
                more = dict(zip(header[5:], cells[5:], strict=False))
                links += link_from(document, line, cells[:2], stated | {"circuit_id": more.get("circuit_id")})
            elif table == "NODES_TABLE":
                keys = (_AXES.get(heading(name).meaning, name) for name in header[1:])
                node = node_from(document, line, cells[0], dict(zip(keys, cells[1:], strict=False)))
                nodes[node.id] = node
            else:
                entries.append(Entry(line, cells[0], cells[1], cells[2].replace(",", ".")))
    for link in links:
        for end in (link.source, link.target):
            nodes.setdefault(end, Node(link.place, end))
    return Listing(links, list(nodes.values()), directed=True, demands=gather(document, entries) if entries else None)
