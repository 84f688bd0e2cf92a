"""Programs and maps, as libbpf loads them into the kernel."""

import ctypes
import errno
import os
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from pathlib import Path

from reweave.dataplane.ebpf.bindings import checked, info, library, map_ids, warnings
from reweave.dataplane.ebpf.hooks import Filter, Program
from reweave.dataplane.ebpf.refusal import refusal
from reweave.dataplane.errors import RequirementError

_PER_CPU_TYPES = (5, 6)
_MAP_INFO = struct.Struct("=6I16s")


class Map:
    """A map of bytes to bytes. Values of a per-CPU map hold each CPU's value in turn."""

    def __init__(self, fd: int) -> None:
        """Take ownership of a map's file descriptor."""
        self.fd = fd
        kind, _, self._key_size, value_size, entries, _, name = _MAP_INFO.unpack(info(fd, bytes(_MAP_INFO.size)))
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
            raise OSError(code, f"cannot write to the bpf table of {self.name}: {cause}")

    def put_all(self, values: Mapping[bytes, bytes]) -> None:
        """`put` for many keys of a hash map, in one system call if there is room for all."""
        keys = b"".join(values)
        if keys and library().bpf_map_update_batch(self.fd, keys, b"".join(values.values()), _count(values), None) < 0:
            for key, value in values.items():
                self.put(key, value)

    def discard(self, key: bytes) -> None:
        """Remove `key`, if it is there."""
        library().bpf_map_delete_elem(self.fd, key)

    def discard_all(self, keys: Sequence[bytes]) -> None:
        """`discard` for many keys of a hash map, in one system call if all are there."""
        if keys and library().bpf_map_delete_batch(self.fd, b"".join(keys), _count(keys), None) < 0:
            for key in keys:
                self.discard(key)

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

    def __init__(self, path: Path, predecessor: int | Iterable[Filter], unused: Iterable[str] = ()) -> None:
        """Load `path`, taking over each map of the same name and shape from the programs at these hooks.

        An interface's index stands for the forwarder's filter there. Of two maps alike, the later one is taken.
        The `unused` programs are left out.
        """
        bpf, title = library(), f"bpf {path.stem.partition('-')[0]}"
        self._object = bpf.bpf_object__open_file(bytes(path), None)
        if not self._object or bpf.libbpf_get_error(self._object):
            raise RequirementError(f"the cached {title} is damaged; remove {path}")
        for old in attached_maps([Filter(predecessor)] if isinstance(predecessor, int) else predecessor).values():
            new = bpf.bpf_object__find_map_by_name(self._object, old.name.encode())
            shape = (bpf.bpf_map__type, bpf.bpf_map__key_size, bpf.bpf_map__value_size, bpf.bpf_map__max_entries)
            if new and old.shape == tuple(field(new) for field in shape):
                checked(bpf.bpf_map__reuse_fd(new, old.fd), f"adopt the map of {old.name}")
            old.close()
        for name in unused:
            bpf.bpf_program__set_autoload(bpf.bpf_object__find_program_by_name(self._object, name.encode()), False)
        warnings.clear()
        if (result := bpf.bpf_object__load(self._object)) < 0:
            self.close()
            complaints = "".join(warnings)
            # As the cause, the log stands above the reason in a traceback, of which a lab quotes the last line.
            raise refusal(title, -result, complaints) from OSError(-result, complaints[-4000:])

    def map(self, name: str) -> Map:
        """One of the maps, which the caller closes."""
        bpf = library()
        return Map(os.dup(bpf.bpf_map__fd(bpf.bpf_object__find_map_by_name(self._object, name.encode()))))

    def program(self, name: str) -> Program:
        """One of the programs, which the caller closes."""
        bpf = library()
        return Program(
            name, os.dup(bpf.bpf_program__fd(bpf.bpf_object__find_program_by_name(self._object, name.encode())))
        )

    def close(self) -> None:
        """Let go of the programs. Those that are attached keep running."""
        library().bpf_object__close(self._object)
        self._object = None


def attached_maps(hooks: Iterable[Filter]) -> dict[str, Map]:
    """By name, the maps of our programs at these hooks, which the caller closes. Later hooks take precedence."""
    found: dict[str, Map] = {}
    for program in filter(None, (hook.program() for hook in hooks)):
        for number in map_ids(program):
            opened = Map(checked(library().bpf_map_get_fd_by_id(number), "open a bpf map"))
            if opened.name in found:
                found[opened.name].close()
            found[opened.name] = opened
    return found


def _count(batch: Sized) -> object:
    return ctypes.byref(ctypes.c_uint32(len(batch)))
