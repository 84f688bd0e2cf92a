"""What an agent remembers across a restart, so that it carries on without a controller."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from reweave.dataplane.agent.notices import Ack, CircuitsNotice, Flooded, decode, encode, in_version_1
from reweave.dataplane.atomic import replacing
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.router import Router
from reweave.dataplane.tables import RouterTables, check_backup, check_routes, tables_from_json

_VERSION = 1


@dataclass(frozen=True)
class State:
    """The controller's last tables, and the notices known. The router's own tell which of its links were down."""

    tables: RouterTables
    notices: tuple[Flooded, ...]
    neighbours: tuple[int, ...] = field(default=(), compare=False)
    """Those that the router had when the file was written."""
    circuits: tuple[int, ...] = field(default=(), compare=False)
    """Likewise, the keys of its ports on links of several circuits."""


def save_state(path: Path, router: Router, state: State) -> str:
    """Write the file. Return why that has failed, or nothing.

    An earlier release reads `notices`. It passes over `notices_2`, which has those that say more in version 2, and
    over `notices_3` and `circuits`, which are there only in a network that has links of several circuits.
    """
    of_links = [notice for notice in state.notices if not isinstance(notice, CircuitsNotice)]
    known: dict[str, object] = {"notices": [encode(in_version_1(notice)).hex() for notice in of_links]}
    if of_circuits := [encode(notice).hex() for notice in state.notices if isinstance(notice, CircuitsNotice)]:
        known["notices_3"] = of_circuits
    if router.bundles:
        known["circuits"] = [port.key for port in router.ports if port.circuit]
    if richer := [encode(notice).hex() for notice in state.notices if notice != in_version_1(notice)]:
        known["notices_2"] = richer
    head = json.dumps({"version": _VERSION, "router": _identity(router), **known})
    try:
        with replacing(path, durable=False) as file:
            file.writelines([f'{head[:-1]}, "tables": '.encode(), *state.tables.json_pieces, b"}"])
    except OSError as error:
        return error.strerror or str(error)
    return ""


def load_state(path: Path, router: Router, name: str | None = None) -> State | None:
    """The saved state, or None if there is none that fits this router. The controller can supply it all again.

    A router may have gained ports since. One that has a `name` is known by that, and may have lost some too.
    """
    try:
        content = json.loads(path.read_bytes())
        if content["version"] != _VERSION:
            raise ValueError("it is of another version")
        tables = tables_from_json(content["tables"])
        number, *neighbours = content["router"]
        saved_name = tables.network.name(router.number)
        same = name == saved_name if name and saved_name else {*neighbours} <= {*router.neighbours}
        if number != router.number or not same:
            raise ValueError("it is of another router")
        for destination, routes in tables.tunnels.items():
            check_routes(router.number, destination, routes)
        for neighbour, backup in tables.backups.items():
            check_backup((router.number, neighbour), backup)
        texts = content["notices"] + content.get("notices_2", []) + content.get("notices_3", [])
        messages, circuits = map(decode, map(bytes.fromhex, texts)), tuple(map(int, content.get("circuits", ())))
        known = {notice.arc: notice for notice in messages if not isinstance(notice, Ack)}
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        log_event("state_ignored", file=str(path), cause=str(error))
        return None
    return State(tables, (*known.values(),), (*neighbours,), circuits)


def _identity(router: Router) -> list[int]:
    return [router.number, *sorted(router.neighbours)]
