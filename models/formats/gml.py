"""GML. NetworkX's reader refuses the Topology Zoo's parallel links and repeated labels, and anything but ASCII."""

import html
import re
from typing import NamedTuple

from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Listing, link_from, node_from
from reweave.models.parsing.text import Document, quote

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,10};")
_LIST_START = "_networkx_list_start"
"""NetworkX writes a list by repeating its key, and a list of one item with this before it."""


class _Pair(NamedTuple):
    line: int
    key: str
    value: "str | list[_Pair]"


def read_gml(document: Document, _: ReadOptions) -> Listing:
    """The one graph of a GML file."""
    top = _parse(document)
    graphs = [pair.value for pair in top if pair.key == "graph" and isinstance(pair.value, list)]
    if len(graphs) != 1:
        raise document.error(None, f"expected one `graph [ ... ]` block, but found {len(graphs)}")
    nodes, links = [], []
    for line, key, block in graphs[0]:
        if key not in ("node", "edge"):
            continue
        if isinstance(block, str):
            raise document.error(line, f"expected `[` after `{key}`")
        if not any(pair.key == "label" and pair.value for pair in block):  # yEd may keep it with its looks alone.
            drawn = (each for pair in block if pair.key == "labelgraphics" for each in pair.value)
            texts = [each._replace(key="label") for each in drawn if isinstance(each, _Pair) and each.key == "text"]
            block[:0] = texts[:1]
        attributes: dict[str, str] = {}
        for pair in block:
            differs = isinstance(pair.value, str) and attributes.setdefault(pair.key, pair.value) != pair.value
            if differs and pair.key in ("id", "source", "target"):
                raise document.error(pair.line, f"this {key} has a second {pair.key}")
        if key == "node":
            nodes.append(node_from(document, line, attributes.get("id"), attributes))
        else:
            ends = attributes.get("source"), attributes.get("target")
            document.saw("links", (pair.key for pair in block if isinstance(pair.value, list)))
            pairs = (pair[1:] for pair in block if isinstance(pair.value, str) and pair.key not in ("source", "target"))
            links += link_from(document, line, ends, [(key, [] if it == _LIST_START else it) for key, it in pairs])
    directed, multigraph = (any(pair[1:] == (flag, "1") for pair in graphs[0]) for flag in ("directed", "multigraph"))
    directed &= not any(pair[1:] == ("creator", "yFiles") for pair in top)  # yEd calls every drawing directed.
    return Listing(links, nodes, directed or (False if multigraph else None))


def _parse(document: Document) -> list[_Pair]:
    blocks: list[list[_Pair]] = [[]]
    line, items, key = 1, 0, None
    for match in _TOKEN.finditer(document.text):
        token = match[0]
        if token == "\n" or token[0] == "#":
            pass
        elif key is None and token == "]" and len(blocks) > 1:
            blocks.pop()
        elif key is None:
            if not token.isidentifier():
                raise document.error(line, f"not valid GML: expected a key, but found {quote(token)}")
            key = token.lower()
        elif token == "]":
            raise document.error(line, f"not valid GML: {quote(key)} has no value")
        elif token[0] == '"' and token.count('"') == 1:
            raise document.error(line, "a string is never closed; the file may be truncated")
        else:
            # Only whole entities: the Zoo leaves a bare & in addresses.
            text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            value: str | list[_Pair] = [] if token == "[" else text
            blocks[-1].append(_Pair(line, key, value))
            if isinstance(value, list):
                blocks.append(value)
            key, items = None, items + 1
            document.check_bounds(line, len(blocks) - 1, items)
        line += token.count("\n")
    if key is not None or len(blocks) > 1:
        raise document.error(line, "the file ends inside a block; it is truncated")
    return blocks[0]
