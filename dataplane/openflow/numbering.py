"""How router tables are spelled in OpenFlow 1.3. Both the controller and the agent use these conventions."""

import re
from collections.abc import Sequence

from reweave.dataplane.errors import MalformedError
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.tables import RouterTables

VERSION = 4
EXPERIMENTER = 0x00525756
"""The experimenter id of the two actions and the messages: "RWV"."""
PUSH_SIDS = 1
"""Action: type (16 bits), number of SIDs (16), padding (32), the SIDs in the order in which they are visited."""
SPLICE = 2
"""Action, alone in a backup group's bucket of weight 0: type (16 bits), diverted share (16), padding (32)."""
NETWORK_MAP, NETWORK_MAP_GOES_ON = 1, 2
"""Messages: JSON with the keys of a `NetworkMap`, and `own_prefixes`. All pieces but the last have the second type."""
BYPASSES = 3
"""Message: bypasses to add to those of the last network map, as `pack_bypasses` writes them."""
SOFTWARE = b"ReWeave agent, revision 2"
"""In an agent's description. Before revision 2, which added `BYPASSES` and the `midpoint_group`, it named none."""
FEATURES = 0xF
"""Flow, table, port and group statistics. An agent that has only the first takes no network map, and has no name."""
ETHERTYPE = {4: 0x0800, 6: 0x86DD}
_BACKUP_GROUPS, _MIDPOINT_GROUPS = 0x10000, 0x10000000


def wire_number(router: int) -> int:
    """A router's datapath id, the number of each port that leads to it, and the group of the tunnels to it."""
    return router + 1


def router_of(number: int) -> int:
    """The inverse of `wire_number`."""
    return number - 1


def wire_name(name: str) -> bytes:
    """A router's name, as the description of its datapath."""
    return name.encode(errors="backslashreplace").replace(b"\0", b"")[:255]


def takes_bypasses(software: bytes) -> bool:
    """Whether an agent that describes its software so is of revision 2 or later. Others refuse what that added."""
    named = re.match(rb"ReWeave agent, revision ([0-9]{1,9})", software)
    return named is not None and int(named[1]) >= 2


def backup_group(neighbour: int) -> int:
    """The group of the detours round the link to a neighbour."""
    return _BACKUP_GROUPS + wire_number(neighbour)


def midpoint_group(neighbour: int, after: int) -> int:
    """The group of the bypasses that skip a neighbour, and lead to the router after it.

    >>> hex(midpoint_group(1, 4)), midpoint_of(0x10020005), midpoint_of(backup_group(1))
    ('0x10020005', (1, 4), None)
    """
    return _MIDPOINT_GROUPS + (wire_number(neighbour) << 16) + wire_number(after)


def midpoint_of(group: int) -> tuple[int, int] | None:
    """The inverse of `midpoint_group`, or None for a group of another kind."""
    neighbour, after = divmod(group - _MIDPOINT_GROUPS, 1 << 16)
    return (router_of(neighbour), router_of(after)) if neighbour > 0 and after else None


def groups(tables: RouterTables) -> dict[int, Backup | Sequence[Route]]:
    """A router's tunnels, backups and midpoint bypasses, by group."""
    found: dict[int, Backup | Sequence[Route]] = {wire_number(to): routes for to, routes in tables.tunnels.items()}
    found |= {backup_group(neighbour): backup for neighbour, backup in tables.backups.items()}
    for neighbour, by_router in tables.midpoints.items():
        found |= {midpoint_group(neighbour, after): routes for after, routes in by_router.items()}
    return found


def group_meaning(group: int) -> tuple[bool, int]:
    """Whether a group of tunnels or detours is a backup, and the router that it leads to."""
    kind, number = divmod(group, _BACKUP_GROUPS)
    if kind > 1 or not number:
        raise MalformedError(f"group {group:#x} is neither a destination's nor a link's")
    return bool(kind), router_of(number)
