"""The little of libbpf that the forwarder needs, through ctypes. Works with libbpf 0.5 and later."""

import ctypes
import errno
import os
import struct
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from ctypes import byref, c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from reweave.dataplane.errors import RequirementError

_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "libbpf_get_error": (ctypes.c_long, c_void_p),
    "bpf_object__open_file": (c_void_p, c_char_p, c_void_p),
    "bpf_object__load": (c_int, c_void_p),
    "bpf_object__close": (None, c_void_p),
    "bpf_object__find_map_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_object__find_program_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_program__fd": (c_int, c_void_p),
    "bpf_map__fd": (c_int, c_void_p),
    "bpf_map__reuse_fd": (c_int, c_void_p, c_int),
    "bpf_map_update_elem": (c_int, c_int, c_char_p, c_char_p, c_uint64),
    **{f"bpf_map__{field}": (c_uint32, c_void_p) for field in ("type", "key_size", "value_size", "max_entries")},
}
_PER_CPU_TYPES = (5, 6)
_TC_INGRESS = 1
_TC_REPLACE = 1
_FILTER_HANDLE = 0x5257
_FILTER_PRIORITY = 100
_MAP_INFO = struct.Struct("=6I16s")
_PROGRAM_INFO = struct.Struct("=52xIQ")
"""The start of `struct bpf_prog_info`, of which only the list of map ids matters."""
_MAX_MAPS = 64

_warnings: deque[str] = deque(maxlen=8)


class _Hook(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("ifindex", c_int), ("attach_point", c_int), ("parent", c_uint32))


class _Filter(ctypes.Structure):
    _fields_ = (
        ("size", c_size_t),
        ("program_fd", c_int),
        *((name, c_uint32) for name in ("flags", "program_id", "handle", "priority")),
    )


def _keep_warning(level: int, template: bytes, arguments: int) -> int:
    """Stands in for libbpf's printing, which reports even a qdisc that is already there."""
    if level == 0:
        text = ctypes.create_string_buffer(1 << 20)
        ctypes.CDLL(None).vsnprintf(text, c_size_t(len(text)), template, c_void_p(arguments))
        _warnings.append(text.value.decode(errors="replace"))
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
    raise RequirementError("the bpf forwarder needs libbpf 0.5 or later; run `apt install libbpf-dev`")


def _checked(result: int, action: str) -> int:
    if result < 0:
        code = ctypes.get_errno() if result == -1 else -result
        raise OSError(code, f"cannot {action}: {os.strerror(code or errno.EPERM)}")
    return result


class Map:
    """A map of bytes to bytes. Values of a per-CPU map hold each CPU's value in turn."""

    def __init__(self, fd: int) -> None:
        """Take ownership of a map's file descriptor."""
        self.fd = fd
        kind, _, self._key_size, value_size, entries, _, name = _MAP_INFO.unpack(_info(fd, bytes(_MAP_INFO.size)))
        self.name: str = name.rstrip(b"\0").decode()
        self.shape = (kind, self._key_size, value_size, entries)
        self.value_size: int = value_size * (library().libbpf_num_possible_cpus() if kind in _PER_CPU_TYPES else 1)

    def get(self, key: bytes) -> bytes | None:
        """The value of `key`, if there is one."""
        value = ctypes.create_string_buffer(self.value_size)
        return value.raw if library().bpf_map_lookup_elem(self.fd, key, value) == 0 else None

    def put(self, key: bytes, value: bytes) -> None:
        """Add or replace a value."""
        if library().bpf_map_update_elem(self.fd, key, value, 0) < 0:
            code = ctypes.get_errno()
            cause = f"it is full at {self.shape[3]} entries" if code == errno.E2BIG else os.strerror(code)
            raise OSError(code, f"cannot write to the bpf forwarder's table of {self.name}: {cause}")

    def discard(self, key: bytes) -> None:
        """Remove `key`, if it is there."""
        library().bpf_map_delete_elem(self.fd, key)

    def items(self) -> Iterator[tuple[bytes, bytes]]:
        """Every key and its value."""
        key, following = None, ctypes.create_string_buffer(self._key_size)
        while library().bpf_map_get_next_key(self.fd, key, following) == 0:
            key = following.raw
            if (value := self.get(key)) is not None:
                yield key, value

    def mirror(self, wanted: Mapping[bytes, bytes]) -> None:
        """Hold exactly `wanted`, touching only what differs and adding before removing."""
        held = dict(self.items())
        for key, value in wanted.items():
            if held.get(key) != value:
                self.put(key, value)
        for key in held.keys() - wanted.keys():
            self.discard(key)

    def close(self) -> None:
        """Let go of the map, which lives for as long as a program uses it."""
        os.close(self.fd)


class Programs:
    """The programs and maps of an object file, loaded into the kernel."""

    def __init__(self, path: Path, predecessor: int) -> None:
        """Load `path`, with the maps of the filter on interface `predecessor` wherever they have the same shape."""
        bpf = library()
        self._object = bpf.bpf_object__open_file(bytes(path), None)
        if not self._object or bpf.libbpf_get_error(self._object):
            raise RequirementError(f"the cached bpf forwarder is damaged; remove {path}")
        for old in _attached_maps(predecessor):
            new = bpf.bpf_object__find_map_by_name(self._object, old.name.encode())
            shape = (bpf.bpf_map__type, bpf.bpf_map__key_size, bpf.bpf_map__value_size, bpf.bpf_map__max_entries)
            if new and old.shape == tuple(field(new) for field in shape):
                _checked(bpf.bpf_map__reuse_fd(new, old.fd), f"adopt the map of {old.name}")
            old.close()
        _warnings.clear()
        if (result := bpf.bpf_object__load(self._object)) < 0:
            self.close()
            error = RequirementError(
                f"the kernel refused the bpf forwarder ({os.strerror(-result)}); "
                "it needs root, and Linux 5.15 or later with CONFIG_BPF_SYSCALL"
            )
            error.add_note("".join(_warnings)[-4000:])
            raise error

    def map(self, name: str) -> Map:
        """One of the maps, which the caller closes."""
        bpf = library()
        return Map(os.dup(bpf.bpf_map__fd(bpf.bpf_object__find_map_by_name(self._object, name.encode()))))

    def attach(self, name: str, ifindex: int) -> None:
        """Run a program on what an interface receives, taking the place of an earlier one in a single step."""
        bpf = library()
        program = bpf.bpf_program__fd(bpf.bpf_object__find_program_by_name(self._object, name.encode()))
        bpf.bpf_tc_hook_create(_hook(ifindex))  # Fails if the qdisc is there; any other cause shows below.
        wanted = _Filter(ctypes.sizeof(_Filter), program, _TC_REPLACE, 0, _FILTER_HANDLE, _FILTER_PRIORITY)
        if (result := bpf.bpf_tc_attach(_hook(ifindex), byref(wanted))) < 0:
            raise RequirementError(
                f"cannot attach the bpf forwarder ({os.strerror(-result)}); "
                "it needs a kernel with CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF"
            )

    def close(self) -> None:
        """Let go of the programs. Those that are attached keep running."""
        library().bpf_object__close(self._object)
        self._object = None


def _hook(ifindex: int) -> Any:
    return byref(_Hook(ctypes.sizeof(_Hook), ifindex, _TC_INGRESS))


def _info(fd: int, request: bytes) -> bytes:
    info = ctypes.create_string_buffer(request, len(request))
    _checked(library().bpf_obj_get_info_by_fd(fd, info, byref(c_uint32(len(request)))), "inspect a bpf object")
    return info.raw


def _attached_maps(ifindex: int) -> list[Map]:
    bpf = library()
    found = _Filter(ctypes.sizeof(_Filter), handle=_FILTER_HANDLE, priority=_FILTER_PRIORITY)
    if bpf.bpf_tc_query(_hook(ifindex), byref(found)) < 0:
        return []
    program = _checked(bpf.bpf_prog_get_fd_by_id(found.program_id), "open the running bpf forwarder")
    try:
        ids = (c_uint32 * _MAX_MAPS)()
        count, _ = _PROGRAM_INFO.unpack(_info(program, _PROGRAM_INFO.pack(_MAX_MAPS, ctypes.addressof(ids))))
        return [Map(_checked(bpf.bpf_map_get_fd_by_id(number), "open a bpf map")) for number in ids[:count]]
    finally:
        os.close(program)
