"""The message that carries the bypasses with which an ingress splices. All its fields have 16 bits.

They are no groups: a router of a large network holds thousands, they begin at other routers, and none is installed.
"""

import struct
from collections.abc import Iterable, Iterator

from reweave.dataplane.cursor import Cursor
from reweave.dataplane.packed_routes import PackedRoutes, read_routes
from reweave.dataplane.tables import SHARE_UNIT, Bypass, check_bypass

_MESSAGE_BYTES = 4096
"""An agent looks at its links between two messages, and so a message ends with the bypass that passes this."""


def pack_bypasses(bypasses: Iterable[Bypass]) -> Iterator[bytes]:
    """The contents of as many messages as these need.

    >>> from reweave.dataplane.recovery import Route
    >>> [content.hex(" ", 2) for content in pack_bypasses([((0, 1, 2), 0.25, (Route((0, 3, 2), 64),))])]
    ['0000 0001 0002 09c4 0001 0040 0003 0000 0003 0002']
    """
    content = b""
    for turn, divert, routes in bypasses:
        content += struct.pack("!4H", *turn, round(divert * SHARE_UNIT)) + PackedRoutes(routes).words
        if len(content) >= _MESSAGE_BYTES:
            yield content
            content = b""
    if content:
        yield content


def unpack_bypasses(content: bytes) -> Iterator[Bypass]:
    """The bypasses in one message. Raises `MalformedError` at the first that is not whole, or not possible."""
    message = Cursor(content)
    while message:
        before, router, after, share = message.unpack("4H")
        turn, divert, routes = (before, router, after), share / SHARE_UNIT, read_routes(message)
        check_bypass(turn, divert, routes)
        yield turn, divert, PackedRoutes(routes)
