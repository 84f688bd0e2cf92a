"""A router's tables as a script for `ip -6 -batch`, which forwards IPv6 with no agent.

It needs neither tc nor nftables: each prefix has its tunnels in its own route, and policy rules lead through the gate.
"""

from collections.abc import Mapping, Sequence
from ipaddress import IPv6Network

from reweave.dataplane import addressing
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.kernel import fib
from reweave.dataplane.linux.entries import (
    LAST_PRIORITY,
    MAIN_TABLE,
    PREFIX_METRIC,
    PROTOCOL,
    Behaviour,
    Entry,
    Neighbour,
    RouteEntry,
    Rule,
    VethPair,
)
from reweave.dataplane.linux.ingress import DEFAULT_PREFIX, unreachable
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router
from reweave.dataplane.tables import RouterTables

_ACTIONS: dict[Behaviour, str] = {
    "End": "End",
    "End with NEXT-CSID": "End flavors next-csid lblen 32 nflen 16",
    "End.DT6": "End.DT6 table 0",
    "End.DX4": "End.DX4 nh4 0.0.0.0",
}
_GATE_TABLE = 8201
_MOST_SEGMENTS, _MOST_CHARACTERS = 60, 1023
"""What `ip` holds of a SID list. It cuts a longer text short without a word."""


def batch_script(router: Router, tables: RouterTables) -> str:
    """The script for a fresh router whose interfaces are up. Its first lines name the sysctls that it needs."""
    source = addressing.router_address(router.number)
    settings = " ".join(f"net.{name.replace('/', '.')}={value}" for name, value in fib.sysctls().items())
    lines = [
        f"# The router with locator {addressing.locator(router.number)}. As root, run",
        f"#   sysctl -w {settings}",
        "#   ip -6 -batch THIS_FILE",
        "# A link that loses its carrier is repaired by its detours. To skip a dead router takes an agent.",
        "link set lo up",
        f"address replace {source}/128 dev lo nodad",
        f"sr tunsrc set {source}",
        *map(_command, [*_gate(router), *fib.core(router)]),
    ]
    for port in router.ports:
        neighbour = Neighbour(port.interface, addressing.link_local(port.neighbour), port.neighbour_mac)
        lines += ["", f"# The link to {addressing.locator(port.neighbour)}, and its detours"]
        lines += [_command(neighbour), *map(_command, fib.direct(port))]
        if backup := tables.backups.get(port.neighbour):
            lines += _multipath(router, fib.standby(port.neighbour), backup.detours)
    for prefix, destination in tables.prefixes.items():
        if isinstance(prefix, IPv6Network):
            routes = tables.tunnels.get(destination, ())
            lines += ["", f"# Tunnels to {prefix}"]
            hops = _multipath(router, RouteEntry(prefix, metric=PREFIX_METRIC), routes)
            lines += hops or [_command(unreachable(prefix))]
    return "\n".join(lines) + "\n"


def _gate(router: Router) -> list[Entry]:
    """Send through the gate whatever the main table would route into a tunnel, unless it has just come that way."""
    return [
        fib.VETH,
        *(Neighbour(end, fib.PEER, fib.VETH.mac) for end in (fib.GATE, fib.TUNNELS)),
        RouteEntry(DEFAULT_PREFIX[6], _GATE_TABLE, interface=fib.GATE, gateway=fib.PEER, mtu=router.path_mtu),
        Rule(6, LAST_PRIORITY, MAIN_TABLE, fib.TUNNELS),
        Rule(6, LAST_PRIORITY, None, fib.TUNNELS, unreachable=True),
        Rule(6, LAST_PRIORITY, MAIN_TABLE, suppress_group=fib.INTERFACE_GROUP),
        Rule(6, LAST_PRIORITY, _GATE_TABLE),
    ]


def _multipath(router: Router, entry: RouteEntry, routes: Sequence[Route]) -> list[str]:
    """A classic multipath route in place of the entry's group, which `ip -6` cannot make."""
    lines = []
    for path, weight in routes:
        if weight:
            sids = addressing.sid_list(path, compressed=router.compressed)
            segments = ",".join(map(str, sids))
            if len(sids) > _MOST_SEGMENTS or len(segments) > _MOST_CHARACTERS:
                raise RequirementError(
                    f"ip cannot take the {len(sids)} SIDs of a route to {entry.prefix}; run an agent"
                )
            hop = f"encap seg6 mode encap.red segs {segments} via {fib.PEER} dev {fib.TUNNELS} weight {weight:.0f}"
            lines.append(f"route append {entry.prefix} metric {entry.metric} protocol {PROTOCOL} nexthop {hop}")
    return lines


def _command(entry: Entry) -> str:
    options: dict[str, object]
    match entry:
        case VethPair(name, peer, mac, mtu, peer_group):
            both = f"address {mac} mtu {mtu}"
            lines = [f"link add {name} {both} gso_max_segs 1 type veth peer name {peer} {both} group {peer_group}"]
            lines += [f"link set {end} {change}" for end in (name, peer) for change in ("addrgenmode none", "up")]
            return "\n".join(lines)
        case Neighbour(interface, address, mac):
            return f"neighbour replace {address} dev {interface} lladdr {mac} nud permanent"
        case Rule():
            options = {"iif": entry.interface, "from": entry.source, "to": entry.target, "lookup": entry.table}
            options |= {"suppress_ifgroup": entry.suppress_group, "goto": entry.goto}
            drop = "" if entry.table or entry.goto else " unreachable" if entry.unreachable else " blackhole"
            return _words(f"rule add priority {entry.priority}{drop}", options)
        case RouteEntry():
            kind = "" if entry.kind == "unicast" else f"{entry.kind} "
            options = {
                "encap seg6local action": entry.behaviour and _ACTIONS[entry.behaviour],
                "via": entry.gateway,
                "dev": entry.interface,
                "mtu lock": entry.mtu,
                "table": entry.table,
                "metric": entry.metric,
            }
            return _words(f"route replace {kind}{entry.prefix}", options)
    raise TypeError(entry)


def _words(start: str, options: Mapping[str, object]) -> str:
    given = (f"{name} {value}" for name, value in options.items() if value is not None)
    return " ".join([start, *given, f"protocol {PROTOCOL}"])
