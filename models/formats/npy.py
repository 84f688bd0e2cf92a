"""NumPy's .npy files. The header is checked against the file's size before any memory is taken for it."""

import io
import math
import tokenize
import warnings

import numpy as np
from numpy.lib import format as npy

from reweave.models.formats.demands import check_size
from reweave.models.formats.records import Demands
from reweave.models.parsing.rates import MAX_NUMBER
from reweave.models.parsing.text import Document

MAGIC = b"\x93NUMPY"


def read_npy(document: Document, content: bytes, size: int) -> Demands:
    """One matrix or a series of them, each square or flattened."""
    file = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, by_columns, kind = read_header(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, IndexError, tokenize.TokenError):
        raise document.error("header", "not a .npy file, or a damaged or truncated one") from None
    if kind.kind not in "fiu":
        raise document.error("header", f"the array holds {kind}, not real numbers; pickled objects are never loaded")
    if (shape[-2:] != (size, size) and shape[-1:] != (size**2,)) or len(shape) > 2 + (shape[-1] == size):
        expected = f"({size}, {size}), (times, {size}, {size}) or (times, {size**2})"
        raise document.error("header", f"the shape is {shape}, but the {size} routers need {expected}")
    count = math.prod(shape)
    if count <= 0:
        raise document.error("header", "the array is empty")
    check_size(document, count // size**2, size)
    if (found := len(content) - file.tell()) != count * kind.itemsize:
        cause = "the file is truncated" if found < count * kind.itemsize else "keep one array in a file"
        raise document.error(f"byte {len(content)}", f"{found} bytes of data for the shape {shape}; {cause}")
    values = np.frombuffer(content, kind, offset=file.tell()).reshape(shape, order="F" if by_columns else "C")
    with np.errstate(all="ignore"):
        matrices = values.astype(np.float64, order="C").reshape(-1, size, size)
    if not (good := (matrices >= 0) & (matrices <= MAX_NUMBER)).all():
        place = np.unravel_index(good.argmin(), good.shape)
        value = matrices[place]
        cause = "negative" if value < 0 else "too large" if np.isfinite(value) else "not a finite number"
        where = "matrix {}, row {}, column {}".format(*(index + 1 for index in place))
        raise document.error(where, f"the demand {value} is {cause}")
    return Demands(document, matrices)
