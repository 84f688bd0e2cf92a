"""Names for what a cache keeps, which differ if anything does that it was made from."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path

import numpy as np

_ROOT = Path(__file__).parents[2]
_CODE = ("models/**/*", "dataplane/recovery.py", "requirements.txt")


def digest(*values: object) -> str:
    """Of arrays, of dataclasses and containers that hold them, and of whatever else `repr` gives in full."""
    total = hashlib.sha256()
    for piece in _pieces(values):
        total.update(piece)
    return total.hexdigest()


@cache
def code_digest() -> str:
    """Of the code that plans and evaluates. The version would not do: researchers edit a checkout, and run again."""
    files = sorted(file for pattern in _CODE for file in _ROOT.glob(pattern) if file.parent.name != "__pycache__")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, np.ndarray):
        yield repr((value.shape, value.dtype.str)).encode()
        yield np.ascontiguousarray(value).ravel().view(np.uint8).data
    elif is_dataclass(value):
        yield from _pieces([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items()))
    elif isinstance(value, tuple | list):
        yield b"%d of " % len(value)
        for each in value:
            yield from _pieces(each)
    else:
        yield f"{value!r},".encode()
