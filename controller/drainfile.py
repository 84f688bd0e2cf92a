"""What is drained, on disk and by name, so that it outlives a restart and a new plan."""

import json
from contextlib import suppress
from pathlib import Path

from reweave.dataplane.atomic import write_file
from reweave.models.errors import InputError
from reweave.models.recovery.drain import Drains
from reweave.models.values.topology import Topology

VERSION = 1


def named(drains: Drains, topology: Topology) -> list[list[str]]:
    """Each drained router as one name, and then each drained link as two."""
    parts = [*((router,) for router in sorted(drains.routers)), *sorted(drains.links)]
    return [[topology.routers[router] for router in part] for part in parts]


def numbered(parts: list[list[str]], topology: Topology) -> Drains:
    """The inverse of `named`. What the topology does not have is left out."""
    drains = Drains()
    for names in parts:
        with suppress(ValueError):
            ends = tuple(map(topology.routers.index, names))
            if ends in topology.arc_index or (len(ends) == 1 and ends[0] in topology.active):
                drains = drains.changed(ends, drained=True)
    return drains


def save_drains(path: Path, drains: Drains, topology: Topology) -> None:
    """Raises `OSError` if the file cannot be written."""
    write_file(path, json.dumps({"version": VERSION, "drained": named(drains, topology)}) + "\n")


def load_drains(path: Path, topology: Topology) -> Drains:
    """Raises `InputError` for a damaged file: to go on without it would send traffic where someone is at work."""
    try:
        content = json.loads(path.read_bytes())
        if content["version"] != VERSION:
            raise ValueError(f"it has version {content['version']}, and this ReWeave reads {VERSION}")
        return numbered(content["drained"], topology)
    except FileNotFoundError:
        return Drains()
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: cannot tell what is drained: {cause}; remove the file to undrain all") from None
