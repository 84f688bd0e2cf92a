"""The prefixes that a lab adds to those of its controller's settings. They are in a file, so they outlive a restart."""

import json
from collections.abc import Mapping
from ipaddress import ip_network
from pathlib import Path

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.atomic import write_file
from reweave.models.errors import InputError


def prefix_file(status_socket: Path) -> Path:
    """Where a controller looks for them."""
    return status_socket.with_suffix(".prefixes")


def save_prefixes(file: Path, prefixes: Mapping[Prefix, int]) -> None:
    """Write each prefix with the number of its router."""
    write_file(file, json.dumps({str(prefix): router for prefix, router in prefixes.items()}).encode())


def load_prefixes(file: Path) -> dict[Prefix, int]:
    """The inverse. There are none if there is no file."""
    try:
        return {ip_network(prefix): int(router) for prefix, router in json.loads(file.read_bytes()).items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: cannot read the prefixes ({error}); remove the file") from None
