"""What state interfaces are really in, whoever last changed them."""

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from typing import TypeVar

from pyroute2.netlink.rtnl.ifinfmsg import IFF_RUNNING, IFF_UP

from reweave.dataplane.linux.netlink import Netlink
from reweave.emulation.processes.namespaces import entered

_Key = TypeVar("_Key")


def status(pid: int, interface: str) -> str:
    """`OK` or `MISSING`, as in Mininet, or `DOWN` if either end of its link is."""
    flags = _flags(pid, [interface]).get(interface)
    return "MISSING" if flags is None else "OK" if flags & IFF_RUNNING else "DOWN"


def not_up(places: Mapping[_Key, tuple[int, str]]) -> set[_Key]:
    """The interfaces, each given by a process and a name, that are set down or deleted."""
    names: dict[int, list[str]] = {}
    for pid, name in places.values():
        names.setdefault(pid, []).append(name)
    found = {pid: _flags(pid, each) for pid, each in names.items()}
    return {key for key, (pid, name) in places.items() if not (found[pid].get(name) or 0) & IFF_UP}


def _flags(pid: int, interfaces: Iterable[str]) -> dict[str, int | None]:
    with suppress(FileNotFoundError, ProcessLookupError), entered(pid), closing(Netlink()) as netlink:
        return {name: netlink.link_flags(name) for name in interfaces}
    return {}
