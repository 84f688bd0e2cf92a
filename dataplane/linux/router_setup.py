"""The settings, addresses and neighbours that both forwarders rest on."""

import socket
from contextlib import closing, suppress
from ipaddress import IPv6Interface, IPv6Network
from pathlib import Path

from reweave.dataplane import addressing
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.findings import Findings
from reweave.dataplane.linux.entries import USUAL_METRIC, Address, Entry, Neighbour, Raised, RouteEntry, Sysctl
from reweave.dataplane.linux.reconcile import Kernel, holds
from reweave.dataplane.router import Port, Router

_FORWARDING = (Sysctl("ipv6/conf/all/forwarding", 1), Sysctl("ipv4/ip_forward", 1))
_ADVERTISED_GATEWAY = 0x40002
"""RTF_ADDRCONF and RTF_GATEWAY."""


def set_sysctl(name: str, value: int) -> None:
    """Change a setting of this network namespace, such as `ipv6/conf/all/forwarding`, unless it has that value.

    Linux does not sleep on the lock that some of them need, which all namespaces share: the writer spins.
    """
    setting = Path("/proc/sys/net", name)
    if setting.read_text().strip() != str(value):
        setting.write_text(str(value))


def interface_index(name: str) -> int:
    """The index of an interface that must exist."""
    try:
        return socket.if_nametoindex(name)
    except OSError:
        raise RequirementError(f"there is no interface {name!r}; `ip link` lists those that exist") from None


def enable_forwarding() -> None:
    """Have this namespace forward IPv6 and IPv4."""
    for setting in _FORWARDING:
        set_sysctl(setting.name, setting.value)


def keep_advertised_routes(router: Router) -> None:
    """Call this before forwarding is turned on, which could cut the host off from its operator and the controller.

    At that moment Linux deletes what router advertisements have taught it, on every interface whose `accept_ra` is
    not 2, and heeds them no more. So each that heeds them now gets that value. The router's own interfaces lead to
    hosts and neighbours, who should not give it routes, and get it only if they hold one already.
    """
    if holds(_FORWARDING[0]):
        return
    own = {*router.access, *(port.interface for port in router.ports)}
    with Path("/proc/thread-self/net/ipv6_route").open(errors="surrogateescape") as routes:
        flagged = (line.split()[8:] for line in routes)
        own -= {rest[-1] for rest in flagged if int(rest[0], 16) & _ADVERTISED_GATEWAY == _ADVERTISED_GATEWAY}
    for name in {each.name for each in Path("/proc/sys/net/ipv6/conf").iterdir()} - own - {"all", "default", "lo"}:
        heeding = Sysctl(f"ipv6/conf/{name}/accept_ra", 1), Sysctl(f"ipv6/conf/{name}/forwarding", 0)
        if not name.startswith("rw-") and all(map(holds, heeding)):
            with suppress(FileNotFoundError):  # The interface has just gone.
                set_sysctl(heeding[0].name, 2)


def entries(router: Router) -> list[Entry]:
    """What makes a namespace a router that reaches its neighbours."""
    return [
        *_FORWARDING,
        *(Sysctl(f"ipv4/conf/{name}/forwarding", 1) for name in router.access),
        Raised("lo"),
        Sysctl("ipv6/conf/lo/disable_ipv6", 0),
        Address("lo", IPv6Interface(addressing.router_address(router.number))),
        *(entry for port in router.ports for entry in _port_entries(router, port)),
    ]


def unfiltered(router: Router, *more: str) -> list[Sysctl]:
    """IPv4 leaves a tunnel on a port, which has no route back to its source."""
    names = ("all", *(port.interface for port in router.ports), *more)
    return [Sysctl(f"ipv4/conf/{name}/rp_filter", 0) for name in names]


def prepare(router: Router) -> None:
    """Install the `entries` alone, for a router that has no forwarder."""
    install(entries(router))


def _port_entries(router: Router, port: Port) -> list[Entry]:
    name, theirs = port.interface, addressing.link_local(port.neighbour)
    return [
        Sysctl(f"ipv6/conf/{name}/disable_ipv6", 0),
        Sysctl(f"ipv4/conf/{name}/forwarding", 1),
        Address(name, IPv6Interface((addressing.link_local(router.number), 64))),
        # Linux's own route to fe80::/64 does not come back once it has been flushed. Circuits differ by their metrics.
        RouteEntry(IPv6Network(theirs), metric=USUAL_METRIC + router.place_of(port), interface=name),
        # Permanent, because the dynamic table is small and shared by all namespaces.
        *([Neighbour(name, theirs, port.neighbour_mac)] if port.neighbour_mac else []),
    ]


def install(wanted: list[Entry]) -> None:
    """Make this namespace hold these entries, once. Raises `RequirementError` if it cannot."""
    with closing(Kernel()) as kernel:
        kernel.mend(wanted, findings := Findings())
    if findings.trouble:
        raise RequirementError(findings.trouble[0])
