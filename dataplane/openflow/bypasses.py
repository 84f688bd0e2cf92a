"""The message that carries the bypasses with which an ingress splices. All its fields have 16 bits.

They are no groups: a router of a large network holds thousands, they begin at other routers, and none is installed.
"""

import struct
from collections.abc import Iterable, Iterator

from reweave.dataplane.errors import MalformedError
from reweave.dataplane.recovery import Route
from reweave.dataplane.tables import SHARE_UNIT, Bypass, check_bypass

_MESSAGE_WORDS = 2048
"""An agent looks at its links between two messages, and so a message ends with the bypass that passes this."""


def pack_bypasses(bypasses: Iterable[Bypass]) -> Iterator[bytes]:
    """The contents of as many messages as these need.

    >>> [content.hex(" ", 2) for content in pack_bypasses([((0, 1, 2), 0.25, (Route((0, 3, 2), 64),))])]
    ['0000 0001 0002 09c4 0001 0040 0003 0000 0003 0002']
    """
    words: list[int] = []
    for turn, divert, routes in bypasses:
        words += (*turn, round(divert * SHARE_UNIT), len(routes))
        for path, weight in routes:
            words += (int(weight), len(path), *path)
        if len(words) >= _MESSAGE_WORDS:
            yield struct.pack(f"!{len(words)}H", *words)
            words = []
    if words:
        yield struct.pack(f"!{len(words)}H", *words)


def unpack_bypasses(content: bytes) -> Iterator[Bypass]:
    """The bypasses in one message. Raises `MalformedError` at the first that is not whole, or not possible."""
    if len(content) % 2:
        raise MalformedError("a bypass is cut short")
    words, place = struct.unpack(f"!{len(content) // 2}H", content), 0

    def take(count: int) -> tuple[int, ...]:
        nonlocal place
        place += count
        if place > len(words):
            raise MalformedError("a bypass is cut short")
        return words[place - count : place]

    while place < len(words):
        before, router, after, divert, count = take(5)
        routes = []
        for _ in range(count):
            weight, length = take(2)
            routes.append(Route(take(length), weight))
        bypass = (before, router, after), divert / SHARE_UNIT, tuple(routes)
        check_bypass(*bypass)
        yield bypass
