"""YAML as plain data, within limits, with the line of every value."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from reweave.models.parsing.text import Document, quote

Location = tuple[str | int, ...]

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass(frozen=True)
class Tree:
    """Dictionaries with text keys, lists and scalars."""

    value: Any
    lines: dict[Location, int]
    spellings: dict[Location, str]
    """Each scalar as it was written, for places that want `1.10` as text."""

    def line(self, location: Location) -> int:
        """The line of a value, or of the nearest thing around it."""
        while location not in self.lines:
            location = location[:-1]
        return self.lines[location]


def load_yaml(document: Document, *, typed: bool = True) -> Tree:
    """Parse one YAML document. Tags and repeated keys are refused, and an alias counts as much as what it names.

    Scalars follow YAML 1.2, so that `NO` stays Norway and `1e9` is a number. With `typed=False` all stay text.
    """
    spaced = document.text.replace("\xa0", " ")  # Text that is copied from a web page has no-break spaces.
    # Parsing is slow, so the marks that start an item are counted first.
    for marks in (("- ", ", ", "[", "{"), ("- ", ": ")):
        document.check_bounds(None, 0, sum(map(spaced.count, marks)))
    builder = _Builder(document, yaml.parse(spaced, Loader=_Loader), typed)
    try:
        roots = [
            (builder.build(next(builder.events), ()), event.start_mark.line + 1)
            for event in builder.events
            if isinstance(event, yaml.DocumentStartEvent) and event.start_mark
        ]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        text = next((text for number, text in document.lines() if number == line), "")
        hint = f" in {quote(text.strip(' '))}" if text else "; the file may be truncated"
        if re.search(r"(?m)^ *\t", document.text):
            hint += "; indent with spaces, not tabs"
        raise document.error(line, f"not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        line = document.text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise document.error(line, f"not valid YAML: {str(error).splitlines()[0]}") from None
    filled = [root for root in roots if root[0] not in (None, "")]
    if not filled:
        raise document.error(None, "the file is empty")
    if len(filled) > 1:
        raise document.error(filled[1][1], "a second YAML document starts here; keep one in a file")
    return Tree(filled[0][0], builder.lines, builder.spellings)


@dataclass
class _Builder:
    document: Document
    events: Iterator[Any]
    typed: bool
    lines: dict[Location, int] = field(default_factory=dict)
    spellings: dict[Location, str] = field(default_factory=dict)
    anchors: dict[str, Any] = field(default_factory=dict)
    items: int = 0

    def build(self, event: Any, location: Location) -> Any:
        line = event.start_mark.line + 1
        self.lines.setdefault(location, line)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.document.error(line, f"the alias *{event.anchor} names nothing that ends before it")
            return self._copy(self.anchors[event.anchor], line, len(location))
        self._count(line, len(location))
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self.document.error(line, f"the tag {quote(event.tag)} is not allowed; write plain values")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            self.spellings[location] = event.value
            value = _scalar(event.value) if self.typed and not event.style and not event.tag else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.build(item, (*location, place)) for place, item in enumerate(self._children())]
        else:
            value = self._mapping(location)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, location: Location) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for event in self._children():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self.document.error(line, "a key must be plain text")
            key = event.value
            if key in found:
                first = self.lines[(*location, key)]
                raise self.document.error(line, f"the key {quote(key)} is repeated; line {first} has it too")
            self.lines[(*location, key)] = line
            found[key] = self.build(next(self.events), (*location, key))
        merged = found.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self.document.error(self.lines[(*location, "<<")], "only mappings can be merged with <<")
            found = defaults | found
        return found

    def _copy(self, value: Any, line: int, depth: int) -> Any:
        self._count(line, depth)
        if isinstance(value, dict):
            return {key: self._copy(item, line, depth + 1) for key, item in value.items()}
        return [self._copy(item, line, depth + 1) for item in value] if isinstance(value, list) else value

    def _count(self, line: int, depth: int) -> None:
        self.items += 1
        self.document.check_bounds(line, depth, self.items)


def _scalar(text: str) -> object:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text
