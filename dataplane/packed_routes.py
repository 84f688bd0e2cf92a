"""Routes as 16-bit words: for each, its buckets, its number of routers, and those.

Messages carry them so, and the daemons keep them so: as tuples, a large network's would take five times the memory.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from reweave.dataplane.cursor import Cursor
from reweave.dataplane.recovery import Route


class PackedRoutes(Sequence[Route]):
    """Stands for a tuple of routes with whole weights, and is equal to it. Each reading unpacks it.

    >>> routes = PackedRoutes([Route((0, 3, 2), 64)])
    >>> routes.words.hex(" ", 2), routes[0]
    ('0001 0040 0003 0000 0003 0002', Route(path=(0, 3, 2), weight=64))
    """

    __slots__ = ("words",)

    def __init__(self, routes: Iterable[Route]) -> None:
        words = [0]
        for path, weight in routes:
            words[0] += 1
            words += (int(weight), len(path), *path)
        self.words = struct.pack(f"!{len(words)}H", *words)
        """The number of routes comes first."""

    def __iter__(self) -> Iterator[Route]:
        words, place = struct.unpack(f"!{len(self.words) // 2}H", self.words), 1
        while place < len(words):
            end = place + 2 + words[place + 1]
            yield Route(words[place + 2 : end], words[place])
            place = end

    def __len__(self) -> int:
        return int.from_bytes(self.words[:2])

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    def __eq__(self, other: object) -> bool:
        return self.words == other.words if isinstance(other, PackedRoutes) else tuple(self) == other

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return repr(tuple(self))


def read_routes(message: Cursor) -> tuple[Route, ...]:
    """The routes whose words come next in a message. Raises `MalformedError` if they are cut short."""
    routes = []
    for _ in range(*message.unpack("H")):
        weight, length = message.unpack("HH")
        routes.append(Route(message.unpack(f"{length}H"), weight))
    return tuple(routes)
