"""FRRouting's part of a router: a full mesh of iBGP between the loopbacks, and so over the tunnels."""

from collections.abc import Iterable

from reweave.dataplane.addressing import ipv4_next_hop, loopback

DEFAULT_ASN = 65000
FAMILIES = {4: "address-family ipv4 unicast", 6: "address-family ipv6 unicast"}

ZEBRA = (
    "! The agent deletes the route to a lost router's loopback. No default route may stand in for it.",
    "no ipv6 nht resolve-via-default",
    "! zebra would take the numbers of the kernel forwarder's nexthop objects, and undo its changes to them.",
    "no zebra nexthop kernel enable",
)


def bgpd(router: int, routers: Iterable[int], asn: int = DEFAULT_ASN) -> list[str]:
    """The lines for one of `routers`. They leave its router ID and all other sessions as they are."""
    lines = [
        "! A route into the routers' own addresses would take the tunnels or the sessions away.",
        "ipv6 prefix-list reweave-outside seq 5 deny fcbb:bb00::/30 le 128",
        "ipv6 prefix-list reweave-outside seq 10 deny fc00::/7 le 30",
        "ipv6 prefix-list reweave-outside seq 15 permit any",
        "! IPv4 routes have a next hop in 0.82.0.0/16, which the agents lead into the tunnels.",
        "allow-reserved-ranges",
        "route-map reweave-ipv4 permit 10",
        f" set ip next-hop {ipv4_next_hop(router)}",
        "exit",
        "! With next-hop-self, a session that comes up while bgpd starts may get the router ID for a next hop.",
        "route-map reweave-ipv6 permit 10",
        f" set ipv6 next-hop global {loopback(router)}",
        "exit",
        f"router bgp {asn}",
        " ! A session ends with its peer's loopback, so that an exit which returns draws no traffic by stale routes.",
        " bgp fast-convergence",
        " ! FRRouting 8.4 needs this too for those next hops.",
        " bgp allow-martian-nexthop",
        " neighbor reweave peer-group",
        " neighbor reweave remote-as internal",
        f" neighbor reweave update-source {loopback(router)}",
        " neighbor reweave timers connect 5",
        *(f" neighbor {loopback(other)} peer-group reweave" for other in routers if other != router),
    ]
    for version, family in FAMILIES.items():
        lines += [
            f" {family}",
            "  neighbor reweave activate",
            f"  neighbor reweave route-map reweave-ipv{version} out",
            "  ! An exit that is not the best tells of its routes too, so that all hold them before they are needed.",
            "  neighbor reweave addpath-tx-all-paths",
            *["  neighbor reweave prefix-list reweave-outside in"] * (version == 6),
            " exit-address-family",
        ]
    return [*lines, "exit"]
