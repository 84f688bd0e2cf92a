"""What both forwarders need of Linux. Start with `reconcile`, which makes the kernel hold a list of `entries`.

`router_setup` lists those that every router has, and `ingress` those that lead hosts' packets to the tunnels.
`messages` encodes entries, `dumps` reads them back, and `netlink` carries both, with the `message_classes` that
pyroute2 lacks. `classic_bpf` filters sockets, `scheduling` gives a process real-time priority, `privileges` checks for
root, and `build_cache` keeps what is compiled on first use.
"""
