"""A router's tables as a script for `ip -6 -batch`, which forwards IPv6 with no agent."""

from collections.abc import Mapping
from ipaddress import IPv6Network

from reweave.dataplane import addressing
from reweave.dataplane.kernel import layout
from reweave.dataplane.kernel.entries import (
    BUCKETS,
    PROTOCOL,
    Behaviour,
    Entry,
    Group,
    Neighbour,
    Nexthop,
    Removal,
    RouteEntry,
    Rule,
    VethPair,
)
from reweave.dataplane.kernel.groups import Groups
from reweave.dataplane.router import Router
from reweave.dataplane.tables import RouterTables

_ACTIONS: dict[Behaviour, str] = {
    "End": "End",
    "End with NEXT-CSID": "End flavors next-csid lblen 32 nflen 16",
    "End.DT6": "End.DT6 table 0",
    "End.DX4": "End.DX4 nh4 0.0.0.0",
}


def batch_script(router: Router, tables: RouterTables) -> str:
    """The script for a fresh router whose interfaces are up. Its first lines name the sysctls that it needs."""
    groups = Groups(router)
    source = addressing.router_address(router.number)
    sections: dict[str, list[Entry | Removal]] = {
        "SIDs and rules": [layout.VETH, *layout.core(router), *layout.gate(router, 6)]
    }
    for port in router.ports:
        backup = tables.backups.get(port.neighbour)
        sections[f"The link to {addressing.locator(port.neighbour)}, and its detours"] = [
            Neighbour(port.interface, addressing.link_local(port.neighbour), port.neighbour_mac),
            *layout.direct(port),
            *groups.change(layout.detour_group(port.neighbour), backup.detours if backup else ()),
            layout.standby(port.neighbour),
        ]
    for prefix, destination in tables.prefixes.items():
        if isinstance(prefix, IPv6Network):
            group = layout.tunnel_group(destination, 6)
            sections[f"Tunnels for {prefix}"] = [
                *groups.change(group, tables.tunnels.get(destination, ())),
                layout.ingress(prefix, destination, reachable=groups.forwards(group)),
            ]
    settings = " ".join(f"net.{name.replace('/', '.')}={value}" for name, value in layout.sysctls().items())
    lines = [
        f"# The router with locator {addressing.locator(router.number)}. As root, run",
        f"#   sysctl -w {settings}",
        "#   ip -6 -batch THIS_FILE",
        "link set lo up",
        f"address replace {source}/128 dev lo nodad",
        f"sr tunsrc set {source}",
    ]
    for title, entries in sections.items():
        lines += ["", f"# {title}", *map(_command, entries)]
    return "\n".join(lines) + "\n"


def _command(entry: Entry | Removal) -> str:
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
            options["suppress_ifgroup"] = entry.suppress_group
            return _words(f"rule add priority {entry.priority}{'' if entry.table else ' blackhole'}", options)
        case RouteEntry():
            kind = "" if entry.kind == "unicast" else f"{entry.kind} "
            options = {
                "encap seg6local action": entry.behaviour and _ACTIONS[entry.behaviour],
                "via": str(entry.gateway) if entry.gateway else None,
                "dev": entry.interface,
                "nhid": entry.group,
                "mtu lock": entry.mtu,
                "table": entry.table,
                "metric": entry.metric,
            }
            return _words(f"route replace {kind}{entry.prefix}", options)
        case Nexthop(number, _, interface, sids):
            action = f"encap seg6 mode encap.red segs {','.join(map(str, sids))} dev {interface}"
            return _words(f"nexthop replace id {number} {action if sids else 'blackhole'}", {})
        case Group(number, weights):
            members = "/".join(f"{member},{weight}" for member, weight in weights)
            return _words(
                f"nexthop replace id {number} group {members} type resilient buckets {BUCKETS} idle_timer 0", {}
            )
    raise TypeError(entry)


def _words(start: str, options: Mapping[str, object]) -> str:
    given = (f"{name} {value}" for name, value in options.items() if value is not None)
    return " ".join([start, *given, f"protocol {PROTOCOL}"])
