"""Graphviz's dot language, as far as YATES uses it. pydot's parser is too slow to put a bound on."""

import re
from collections.abc import Iterator
from itertools import pairwise

from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, identifier, link_from, node_from
from reweave.models.parsing.text import Document, quote

_WORD = r"-?[0-9A-Za-z_.\xa1-\U0010ffff]"
_TOKEN = re.compile(
    rf'\n|(?://|#)[^\n]*|/\*.*?(?:\*/|\Z)|"[^"\\]*+(?>\\.[^"\\]*+)*+"?|->|--|{_WORD}+(?:(?<=[eE])[-+]\d+)?|\S',
    re.DOTALL,
)


class _Tokens:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.rest = self._all()
        self.line = 1
        self.next = next(self.rest, None)

    def _all(self) -> Iterator[tuple[int, str]]:
        line = 1
        for count, match in enumerate(_TOKEN.finditer(self.document.text)):
            if not match[0].startswith(("\n", "//", "#", "/*")):
                self.document.check_bounds(line, 0, count // 4)
                yield line, match[0]
            line += match[0].count("\n")

    def peek(self) -> str:
        if not self.next:
            raise self.document.error(self.line, "the file ends before its closing `}`; it is truncated")
        self.line, token = self.next
        return token

    def take(self) -> str:
        token, self.next = self.peek(), next(self.rest, None)
        return token

    def skip(self, *wanted: str) -> str:
        """Take the next token if it is one of `wanted`."""
        return self.take().lower() if self.peek().lower() in wanted else ""

    def expect(self, *wanted: str) -> str:
        if token := self.skip(*wanted):
            return token
        raise self.document.error(self.line, f"expected `{wanted[0]}`, but found {quote(self.peek())}")

    def word(self) -> str:
        token = self.take()
        if token[0] == '"':
            return token[1:-1].replace('\\"', '"').replace("\\\n", "")
        if token.lower() in ("subgraph", "{"):
            raise self.document.error(self.line, "subgraphs are not read; list nodes and links at the top level")
        if not re.match(_WORD, token):
            raise self.document.error(self.line, f"expected a name or a value, but found {quote(token)}")
        return token

    def attributes(self) -> dict[str, str]:
        found = {}
        while self.skip("["):
            while not self.skip("]"):
                key = self.word().lower()
                self.expect("=")
                found[key] = self.word()
                self.skip(",", ";")
        return found


def read_dot(document: Document, _: ReadOptions) -> Listing:
    """The nodes and links of a graph. A node of `type=host` is a host."""
    tokens = _Tokens(document)
    tokens.skip("strict")
    directed = tokens.expect("digraph", "graph") == "digraph"
    if not tokens.skip("{"):
        tokens.word()
        tokens.expect("{")
    defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
    nodes: dict[str, tuple[int, dict[str, str]]] = {}
    links: list[Link] = []
    values = 0
    while not tokens.skip("}"):
        line = tokens.line
        if tokens.skip(";", ","):
            continue
        if kind := tokens.skip(*defaults):
            defaults[kind] |= tokens.attributes()
            continue
        names = [tokens.word()]
        if tokens.skip("="):
            tokens.word()
            continue
        while joint := tokens.skip("->", "--", ":"):
            name = tokens.word()
            if joint != ":":  # After a colon comes a port.
                names.append(name)
        names = [identifier(document, line, name, "node's name") for name in names]
        attributes = tokens.attributes()
        values += len(names) * (len(attributes) + len(defaults["node"]) + len(defaults["edge"]))
        document.check_bounds(line, 0, values)
        for name in names:
            nodes.setdefault(name, (line, dict(defaults["node"])))
        if len(names) == 1:
            nodes[names[0]][1].update(attributes)
        for ends in pairwise(names):
            links += link_from(document, line, ends, _with_metric(defaults["edge"] | attributes))
    if tokens.next:
        raise document.error(tokens.next[0], "there is more after the graph's closing `}`")
    return Listing(links, [_node(document, name, *node) for name, node in nodes.items()], directed or None)


def _with_metric(attributes: dict[str, str]) -> dict[str, str]:
    """YATES calls the metric `cost`, and writes 0 where there is none."""
    cost = attributes.get("cost", "")
    if "metric" in attributes:
        return attributes
    return {"metric": cost if cost.strip("0.") else ""} | {key: attributes[key] for key in attributes if key != "cost"}


def _node(document: Document, name: str, line: int, attributes: dict[str, str]) -> Node:
    if attributes.get("label") == r"\N":  # Graphviz's way to say "the node's own name".
        del attributes["label"]
    is_host = attributes.pop("type", "").lower() == "host"
    return node_from(document, line, name, attributes)._replace(is_host=is_host)
