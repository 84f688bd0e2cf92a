"""What is drained, on disk and by name, so that it outlives a restart and a new plan."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from reweave.dataplane.atomic import write_file
from reweave.models.errors import InputError
from reweave.models.recovery.drain import Drains
from reweave.models.values.topology import Topology

VERSION = 2
"""Version 1 has no circuits. It is still written where none is drained, for the sake of earlier releases."""


def named(drains: Drains, topology: Topology) -> list[list[str]]:
    """Each drained router as one name, and then each drained link as two."""
    parts = [*((router,) for router in sorted(drains.routers)), *sorted(drains.links)]
    return [[topology.routers[router] for router in part] for part in parts]


def named_circuits(drains: Drains, topology: Topology) -> list[list[str]]:
    """Each drained circuit as the names of its two routers, and its own."""
    return [[topology.routers[one], topology.routers[other], name] for one, other, name in sorted(drains.circuits)]


def numbered(parts: list[list[str]], topology: Topology, circuits: Iterable[list[str]] = ()) -> Drains:
    """The inverse of `named` and `named_circuits`. What the topology does not have is left out."""
    drains = Drains()
    for one, other, name in circuits:
        with suppress(ValueError, InputError):
            link = topology.routers.index(one), topology.routers.index(other)
            drains = drains.changed(link, drained=True, circuit=topology.circuit_name(topology.circuit(link, name))[2])
    for names in parts:
        with suppress(ValueError):
            ends = tuple(map(topology.routers.index, names))
            if ends in topology.arc_index or (len(ends) == 1 and ends[0] in topology.active):
                drains = drains.changed(ends, drained=True)
    return drains


def save_drains(path: Path, drains: Drains, topology: Topology) -> None:
    """Raises `OSError` if the file cannot be written."""
    content: dict[str, object] = {"version": 1, "drained": named(drains, topology)}
    if drains.circuits:
        content |= {"version": VERSION, "circuits": named_circuits(drains, topology)}
    write_file(path, json.dumps(content) + "\n")


def load_drains(path: Path, topology: Topology) -> Drains:
    """Raises `InputError` for a damaged file: to go on without it would send traffic where someone is at work."""
    try:
        content = json.loads(path.read_bytes())
        if content["version"] not in (1, VERSION):
            raise ValueError(f"it has version {content['version']}, and this ReWeave reads up to {VERSION}")
        return numbered(content["drained"], topology, content["circuits"] if content["version"] > 1 else ())
    except FileNotFoundError:
        return Drains()
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: cannot tell what is drained: {cause}; remove the file to undrain all") from None
