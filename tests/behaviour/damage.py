"""What other programs and people do to a router's host. Each is a shell command, for a port and an access interface."""

BOTH = {
    # `ip` cannot flush a route that has a group of nexthops, and says so.
    "routes": "ip route del {prefix}; for v in 6 4; do ip -$v route flush proto 82 table all || true; done",
    "a port's routes": "ip -6 route flush dev {port}",
    "a changed route": "ip route replace blackhole {prefix} metric 100000",
    "addresses": "ip -6 address flush dev lo scope global; ip -6 address flush dev {port}",
    "neighbours": "ip -6 neighbour flush dev {port} nud permanent; ip -6 neighbour flush dev {gate} nud permanent",
    "a changed neighbour": "ip neighbour replace {neighbour} dev {port} lladdr 02:00:00:00:00:99 nud permanent",
    "forwarding": "sysctl -qw net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0",
    "one interface's settings": "sysctl -qw net.ipv4.conf.{port}.forwarding=0 net.ipv4.conf.{port}.rp_filter=1",
    "IPv6 turned off": "sysctl -qw net.ipv6.conf.{port}.disable_ipv6=1 net.ipv6.conf.{gate}.disable_ipv6=1",
    "a port set down and up": "ip link set {port} down; ip link set {port} up",
    "loopback set down": "ip link set lo down",
    "the veth pair": "ip link del {gate}",
    "a renamed veth pair": "ip link set {gate} down; ip link set {gate} name other",
    "a changed veth pair": "ip link set {gate} down mtu 1280 address 02:00:00:00:00:99",
}
KERNEL = {
    "nexthops": "ip nexthop flush",
    "one nexthop": "ip -6 nexthop replace id $(ip -6 nexthop show dev rw-srv6 | awk '{{print $2; exit}}') blackhole",
    "rules": "ip rule del priority 32764; ip -6 rule del priority 32764; ip -6 rule del priority 32761",
    "nftables": "nft flush ruleset",
    "an nftables chain": "nft 'flush chain inet reweave arriving; chain inet reweave encapsulated {{ policy drop; }}'",
    "a dormant table": "nft add table inet reweave '{{ flags dormant; }}'",
    "the egresses' filters": "tc qdisc del dev rw-srv6 clsact",
    "an egress's rule": "ip -6 rule del priority 32768",
    "the second veth pair": "ip link del rw-turn-in",
    "the hash": "sysctl -qw net.ipv6.fib_multipath_hash_policy=0",
    "the tunnels' source": "ip sr tunsrc set 2001:db8::99",
}
BPF = {
    "filters": "tc filter del dev {port} ingress; tc filter del dev {access} ingress",
    "the veth pair's qdiscs": "tc qdisc del dev rw-stack clsact; tc qdisc del dev rw-tunnels clsact",
}


def damages(forwarder, **names):
    """`names` has a `port`, the `neighbour`'s address there, an `access` interface, and a remote IPv4 `prefix`."""
    kinds = BOTH | (KERNEL if forwarder == "kernel" else BPF)
    gate = "rw-gate" if forwarder == "kernel" else "rw-stack"
    return {what: command.format(gate=gate, **names) for what, command in kinds.items()}
