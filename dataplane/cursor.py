"""Reading a binary message without running off its end."""

import struct
from functools import lru_cache
from typing import Any

from reweave.dataplane.errors import MalformedError


class Cursor:
    """The unread part of a message. It is true while any is left."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._place = 0

    def __bool__(self) -> bool:
        return self._place < len(self._data)

    def take(self, size: int) -> bytes:
        """The next `size` bytes."""
        if not 0 <= size <= len(self._data) - self._place:
            raise MalformedError("a length does not fit the message")
        self._place += size
        return self._data[self._place - size : self._place]

    def rest(self) -> bytes:
        """All that is left."""
        return self.take(len(self._data) - self._place)

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """The next fields, in `struct` notation and network byte order."""
        fields = _compiled(layout)
        return fields.unpack(self.take(fields.size))

    def end(self) -> None:
        """Insist that nothing is left."""
        if self:
            raise MalformedError("the message has bytes left over")


@lru_cache(maxsize=512)
def _compiled(layout: str) -> struct.Struct:
    return struct.Struct(f"!{layout}")
