"""Classic BPF, for tc filters and for socket filters, which leave other people's packets in the kernel."""

import ctypes
import socket
import struct
import sys
from collections.abc import Sequence

Program = Sequence[tuple[int, int, int, int]]
"""Of each instruction the code, the jumps if true and if false, and the constant."""
LOAD, LOAD_LENGTH, IF_EQUAL, IF_ABOVE, RETURN = 0x20, 0x80, 0x15, 0x25, 0x06
LOAD_HALF, LOAD_BYTE, IF_ANY_BIT = 0x28, 0x30, 0x45
KEEP, DROP = (RETURN, 0, 0, 0xFFFFFFFF), (RETURN, 0, 0, 0)
"""The verdicts of a socket filter."""
_SUBTRACT, _TO_INDEX, _LOAD_INDEXED = 0x14, 0x07, 0x40
_SET, _SET_INDEX = 0x00, 0x01
_FIND_ATTRIBUTE = 0xFFFFF00C
"""SKF_AD_NLATTR."""
_SO_ATTACH_FILTER = 26


def assemble(program: Program) -> bytes:
    """A program as a socket or a tc filter takes it."""
    return b"".join(struct.pack("HBBI", *instruction) for instruction in program)


def attach(receiver: socket.socket, program: Program) -> None:
    """Receive only the packets that a program keeps."""
    code = ctypes.create_string_buffer(assemble(program))
    receiver.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code)))


def as_loaded(value: int, size: int) -> int:
    """What a program sees of a number in the machine's own byte order."""
    return int.from_bytes(value.to_bytes(size, sys.byteorder))


def load_attribute(number: int, start: int) -> Program:
    """Load a word from one of the netlink attributes that begin at `start`. Without it, load the second word."""
    find = [(_SET, 0, 0, start), (_SET_INDEX, 0, 0, number), (LOAD, 0, 0, _FIND_ATTRIBUTE)]
    return [*find, (_TO_INDEX, 0, 0, 0), (_LOAD_INDEXED, 0, 0, 4)]


def keep_ending(receiver: socket.socket, ending: bytes) -> None:
    """Receive only packets that end in these four bytes, however many headers they are wrapped in."""
    last_word = [(LOAD_LENGTH, 0, 0, 0), (_SUBTRACT, 0, 0, 4), (_TO_INDEX, 0, 0, 0), (_LOAD_INDEXED, 0, 0, 0)]
    attach(receiver, [*last_word, (IF_EQUAL, 0, 1, int.from_bytes(ending)), KEEP, DROP])


def keep_nothing(receiver: socket.socket) -> None:
    """Receive no packet."""
    attach(receiver, [DROP])
