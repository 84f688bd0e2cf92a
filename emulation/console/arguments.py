"""Reads a command's arguments from left to right."""

import re
import shlex
from collections.abc import Container, Mapping
from functools import cache

from reweave.dataplane.recovery import Arc
from reweave.emulation.network import naming
from reweave.emulation.network.cables import cables, name_of
from reweave.models.errors import InputError
from reweave.models.parsing.quantities import parse_seconds
from reweave.models.parsing.text import quote, suggest
from reweave.models.values.topology import Topology


class UsageError(InputError):
    """A command has the wrong shape, so that its forms are worth showing."""


@cache
def host_names(topology: Topology) -> dict[str, int]:
    """Each host's Mininet name, and `h1`, `h2` and so on where no router is called that."""
    routers = topology.active
    numbered = {f"h{router + 1}": router for router in routers if f"h{router + 1}" not in topology.handles}
    return numbered | {naming.host_name(topology, router): router for router in routers}


def router_called(topology: Topology, name: str, hosts: Mapping[str, int] | None = None) -> int | None:
    """The router that has this name, handle or host, if any. `hosts` are by default the standard ones."""
    try:
        return topology.index(name)
    except InputError:
        return (host_names(topology) if hosts is None else hosts).get(name)


class Words:
    """The arguments that have not been read yet. Each method takes some, or raises an `InputError`."""

    def __init__(self, topology: Topology, line: str, hosts: Mapping[str, int] | None = None) -> None:
        self._topology, self._hosts = topology, hosts
        try:
            self._words = shlex.split(line, comments=True)
        except ValueError as error:
            raise InputError(f"{str(error).lower()}; `routers` lists names that need no quotes") from None

    def __len__(self) -> int:
        return len(self._words)

    def text(self, expected: str) -> str:
        """Any word."""
        if not self._words:
            raise UsageError(f"{expected} is missing")
        return self._words.pop(0)

    def accept(self, keyword: str) -> bool:
        """Take this keyword if it comes next, and is not a router's name."""
        found = bool(self._words) and self._words[0].lower() == keyword and self._router_called(keyword) is None
        del self._words[:found]
        return found

    def accept_last(self, keyword: str) -> bool:
        """Take this keyword if it ends the line."""
        found = bool(self._words) and self._words[-1].lower() == keyword
        del self._words[len(self._words) - found :]
        return found

    def among(self, names: Container[str]) -> str | None:
        """Take the next word if it is one of these."""
        return self._words.pop(0) if self._words and self._words[0] in names else None

    def choice(self, *keywords: str) -> str:
        """One of these."""
        listed = f"one of {', '.join(keywords)}"
        if (word := self.text(listed).lower()) not in keywords:
            raise UsageError(f"expected {listed}, not {quote(word)}{suggest(word, keywords)}")
        return word

    def at_router(self) -> bool:
        """Whether a router comes next."""
        return any(self._router_called(name) is not None for name in self._beginnings())

    def router(self) -> int:
        """A router by its name, with or without quotes, by its handle, or by its host."""
        for count, name in enumerate(self._beginnings(), 1):
            if (router := self._router_called(name)) is not None:
                del self._words[:count]
                return router
        return self._topology.index(self.text("a router"))

    def link(self, first: int | None = None) -> Arc:
        """Two neighbours, of which the `first` may have been read."""
        names = self._topology.routers
        return self._topology.link(names[self.router() if first is None else first], names[self.router()])

    def circuit(self, link: Arc) -> str | None:
        """The name of one of a link's circuits, if the word `circuit` comes next. None if it is the link's only one."""
        if not self._words or self._words[0].lower() != "circuit":
            return None
        del self._words[0]
        return name_of(self._topology, cables(self._topology, link, self.text("a circuit's name"))[0]) or None

    def pair(self) -> Arc:
        """Two different routers."""
        source, target = self.router(), self.router()
        if source == target:
            raise InputError(f"name two routers, not {self._topology.routers[source]} twice")
        return source, target

    def count(self, default: int, most: int) -> int:
        """A whole number, if a word is left."""
        word = self._words.pop(0) if self._words else str(default)
        if not (word.isdecimal() and len(word) < 10 and 1 <= int(word) <= most):
            raise UsageError(f"expected a whole number from 1 to {most}, not {quote(word)}")
        return int(word)

    def size_bytes(self) -> int:
        """All that is left, as a whole number of bytes."""
        written = self.rest("a size in bytes, such as 1024,")
        if not (found := re.fullmatch(r"([0-9]{1,9}) ?(b|bytes)?", written.lower())):
            raise UsageError(f"expected a size in bytes, such as 1024, not {quote(written)}")
        return int(found[1])

    def rest(self, expected: str) -> str:
        """All that is left, such as a number and its unit."""
        return " ".join([self.text(expected), *(self._words.pop(0) for _ in range(len(self)))])

    def seconds(self) -> float:
        """All that is left, as a time: in seconds unless it has a unit."""
        written = self.rest("a time")
        return parse_seconds(f"{written} s" if written.replace(".", "").isdecimal() else written)

    def milliseconds(self, expected: str) -> float:
        """A time, whose unit may be a word of its own: in milliseconds if it has none."""
        written = self.text(expected)
        if written[-1:].isdecimal():
            written += f" {self._words.pop(0) if self._words and self._words[0].isalpha() else 'ms'}"
        return 1e3 * parse_seconds(written)

    def end(self) -> None:
        """Refuse anything further."""
        if self._words:
            raise UsageError(f"{quote(self._words[0])} is one word too many")

    def _router_called(self, name: str) -> int | None:
        return router_called(self._topology, name, self._hosts)

    def _beginnings(self) -> list[str]:
        return [" ".join(self._words[: count + 1]) for count in range(min(len(self._words), 8))]
