"""The little of libbpf that is needed, through ctypes. Works with libbpf 0.5 and later."""

import ctypes
import errno
import os
import struct
from collections import deque
from contextlib import suppress
from ctypes import byref, c_char_p, c_int, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any

from reweave.dataplane.errors import RequirementError

_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "libbpf_get_error": (ctypes.c_long, c_void_p),
    "bpf_object__open_file": (c_void_p, c_char_p, c_void_p),
    "bpf_object__load": (c_int, c_void_p),
    "bpf_object__close": (None, c_void_p),
    "bpf_object__find_map_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_object__find_program_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_program__set_autoload": (c_int, c_void_p, ctypes.c_bool),
    "bpf_program__fd": (c_int, c_void_p),
    "bpf_map__fd": (c_int, c_void_p),
    "bpf_map__reuse_fd": (c_int, c_void_p, c_int),
    "bpf_map_update_elem": (c_int, c_int, c_char_p, c_char_p, c_uint64),
    **{f"bpf_map__{field}": (c_uint32, c_void_p) for field in ("type", "key_size", "value_size", "max_entries")},
}
_PROGRAM_INFO = struct.Struct("=52xIQ")
"""The start of `struct bpf_prog_info`, of which only the list of map ids matters."""
_MAX_MAPS = 64
_KEPT_BYTES = 1 << 16

warnings: deque[str] = deque(maxlen=8)
"""What libbpf last complained of."""


def _keep_warning(level: int, template: bytes, arguments: int) -> int:
    """Stands in for libbpf's printing, which reports even a qdisc that is already there."""
    if level == 0:
        # The verifier's log may run to many megabytes, and its reason comes last.
        libc, text = ctypes.CDLL(None), c_char_p()
        if libc.vasprintf(byref(text), template, c_void_p(arguments)) >= 0:
            warnings.append((text.value or b"")[-_KEPT_BYTES:].decode(errors="replace"))
            libc.free(text)
    return 0


_PRINTER = ctypes.CFUNCTYPE(c_int, c_int, c_char_p, c_void_p)(_keep_warning)


@cache
def library() -> ctypes.CDLL:
    """libbpf itself."""
    for name in ("libbpf.so.1", "libbpf.so.0"):
        with suppress(OSError):
            found = ctypes.CDLL(name, use_errno=True)
            if hasattr(found, "bpf_tc_attach"):
                for function, (result, *arguments) in _SIGNATURES.items():
                    getattr(found, function).restype = result
                    getattr(found, function).argtypes = arguments
                found.libbpf_set_print(_PRINTER)
                return found
    raise RequirementError("eBPF programs need libbpf 0.5 or later; run `apt install libbpf-dev`")


def checked(result: int, action: str) -> int:
    """Raise `OSError` if a call failed."""
    if result < 0:
        code = ctypes.get_errno() if result == -1 else -result
        raise OSError(code, f"cannot {action}: {os.strerror(code or errno.EPERM)}")
    return result


def info(fd: int, request: bytes) -> bytes:
    """What the kernel says of a map or a program."""
    answer = ctypes.create_string_buffer(request, len(request))
    checked(library().bpf_obj_get_info_by_fd(fd, answer, byref(c_uint32(len(request)))), "inspect a bpf object")
    return answer.raw


def map_ids(number: int) -> list[int]:
    """The ids of the maps of the program with this id."""
    program = checked(library().bpf_prog_get_fd_by_id(number), "open a running bpf program")
    try:
        ids = (c_uint32 * _MAX_MAPS)()
        count, _ = _PROGRAM_INFO.unpack(info(program, _PROGRAM_INFO.pack(_MAX_MAPS, ctypes.addressof(ids))))
        return list(ids[:count])
    finally:
        os.close(program)
