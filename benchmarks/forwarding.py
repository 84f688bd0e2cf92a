"""The bpf forwarder, with the watcher, beside plain IPv6 forwarding, on a chain of five routers. Needs root and iperf3.

    host - 0 - 1 - 2 - 3 - 4 - host
                \\ /
                 5      the detour of link 1-2

With the repair, plain forwarding is routed through router 5 too, so that both kinds make the same hops.
Both kinds have the same firewall in the first router, with a rule that the traffic does not match.
The script fails unless the watchers were at work: they must have answered the one-way traffic.
"""

import argparse
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise, product

from tables import header, row
from tcp import iperf

from reweave.dataplane import addressing
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.bpf.forwarder import BpfForwarder
from reweave.dataplane.linux import router_setup
from reweave.dataplane.recovery import Path, Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.watcher.watcher import Link, Watcher
from reweave.emulation.network.nodes import LabNet, LabNode
from reweave.emulation.processes.namespaces import entered

CHAIN, DETOUR, WOVEN = (0, 1, 2, 3, 4), (1, 5, 2), (0, 1, 5, 2, 3, 4)
LINKS = [*pairwise(CHAIN), *pairwise(DETOUR)]
ENDS = (CHAIN[0], CHAIN[-1])
SERVER = str(addressing.host_addresses(CHAIN[-1])[0].ip)
TARGET = 0.8
BURSTS, BURST_PACKETS, BURSTS_PER_ROUND = "UDP bursts, thousand packets/s", 1000, 20
# name: (options of iperf3, whether the sender may merge segments)
LOADS = {
    "TCP, Gbit/s": ((), True),
    "TCP without segmentation offload, Gbit/s": ((), False),
    "UDP with 16 bytes, thousand packets/s": (("--udp", "--bitrate=0", "--length=16"), True),
}


def ip(node: LabNode, *commands: str) -> None:
    with entered(node.pid):
        subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def facts(router: int) -> Router:
    neighbours = [a + b - router for a, b in LINKS if router in (a, b)]
    cabling = tuple(Port(f"to{other}", other, addressing.mac(other, router)) for other in neighbours)
    return Router(router, cabling, ("access",) if router in ENDS else ())


def cable(net: LabNet) -> None:
    """Routers r0 to r5 and the two hosts, with addresses but no routes across the core."""
    routers = {number: net.addHost(f"r{number}", ip=None) for number in WOVEN}
    for a, b in LINKS:
        net.addLink(routers[a], routers[b], intfName1=f"to{b}", intfName2=f"to{a}")
        for here, there in ((a, b), (b, a)):
            ip(routers[here], f"link set to{there} mtu 9000 address {addressing.mac(here, there)}")
    for end in ENDS:
        host, gateway = net.addHost(f"h{end}", ip=None), addressing.gateway_addresses(end)[0]
        net.addLink(routers[end], host, intfName1="access", intfName2="eth0")
        ip(routers[end], f"address add {gateway} dev access nodad")
        address = addressing.host_addresses(end)[0]
        ip(host, f"address add {address} dev eth0 nodad", f"route add default via {gateway.ip}")
    for number, node in routers.items():
        with entered(node.pid):
            router_setup.prepare(facts(number))


def raise_firewall(net: LabNet) -> None:
    rules = "chain out { type filter hook forward priority 0; iifname access counter; tcp dport 23 drop; }"
    with entered(net["r0"].pid):
        subprocess.run(["nft", f"table inet wall {{ {rules}; }}"], check=True)


def check_firewall(net: LabNet) -> None:
    with entered(net["r0"].pid):
        if b"packets 0 " in subprocess.check_output(["nft", "list", "table", "inet", "wall"]):
            raise RuntimeError("the traffic did not pass the firewall")


def route_plainly(net: LabNet, path: Path) -> None:
    for way in (path, path[::-1]):
        prefix = addressing.host_prefixes(way[-1])[0]
        for here, there in pairwise(way):
            ip(net[f"r{here}"], f"route add {prefix} via {addressing.link_local(there)} dev to{there}")


def route_by_bpf(net: LabNet, resources: ExitStack, *, repaired: bool) -> list[Link]:
    """Return what the watchers know of each link. They are armed as agents would, on links of no length."""
    links, beat_s = [], Timers().retry_s
    for number in WOVEN:
        with entered(net[f"r{number}"].pid), closing(BpfForwarder(facts(number))) as forwarder:
            watcher = resources.enter_context(closing(Watcher(facts(number), heeded=True)))
            for link in watcher.links.values():
                link.arm(beat_s, 0, 0, 0)
                link.their_beat_ns = link.beat_ns
                links.append(link)
            for tunnel in (way for way in (CHAIN, CHAIN[::-1]) if way[0] == number):
                forwarder.set_prefixes(dict.fromkeys(addressing.host_prefixes(tunnel[-1]), tunnel[-1]))
                forwarder.set_tunnels(tunnel[-1], [Route(tunnel, 64)])
            for detour in (way for way in (DETOUR, DETOUR[::-1]) if way[0] == number):
                forwarder.set_detours(detour[-1], [Route(detour, 64)])
                forwarder.set_link(detour[-1], up=not repaired)
    return links


@contextmanager
def chain(kind: str, *, repaired: bool) -> Iterator[LabNet]:
    net, watched = LabNet(controller=None), []
    with ExitStack() as resources:
        resources.callback(net.stop)
        cable(net)
        raise_firewall(net)
        if kind == "plain":
            route_plainly(net, WOVEN if repaired else CHAIN)
        else:
            watched = route_by_bpf(net, resources, repaired=repaired)
        # Whatever is not in use is down, so that no figure can come from the wrong path.
        ip(net["r1"], f"link set to{2 if repaired else 5} down")
        yield net
        check_firewall(net)
        if watched and not any(link.answers for link in watched):
            raise RuntimeError("no watcher answered")


def measure(net: LabNet, load: str, seconds: int) -> float:
    """What the receiver got, in the unit that `load` names."""
    if load == BURSTS:
        return burst(net)
    options, merged = LOADS[load]
    sender, receiver = (net[f"h{end}"] for end in ENDS)
    ip(sender, f"link set eth0 gso_max_segs {65535 if merged else 1}")
    received_bps: float = iperf(sender, receiver, SERVER, seconds, *options)["sum_received"]["bits_per_second"]
    return received_bps / (8 * 16 * 1e3 if "--udp" in options else 1e9)


def burst(net: LabNet) -> float:
    """One thread sends, and nobody reads. That is nearly all forwarding, and too short for the machine to change."""
    with ExitStack() as stack:
        sockets = []
        for end in ENDS:
            with entered(net[f"h{end}"].pid):
                sockets.append(stack.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)))
        sender, receiver = sockets
        receiver.setsockopt(socket.SOL_SOCKET, 33, 1 << 22)  # SO_RCVBUFFORCE
        receiver.bind(("", 0))
        sender.connect((SERVER, receiver.getsockname()[1]))
        started = time.perf_counter()
        for _ in range(BURST_PACKETS):
            sender.send(bytes(16))
        seconds = time.perf_counter() - started
        receiver.settimeout(5)
        for _ in range(BURST_PACKETS):
            receiver.recv(16)
    return BURST_PACKETS / seconds / 1e3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=1, help="the length of each measurement")
    arguments = parser.parse_args()
    header("Traffic", "Repair", "Plain", "bpf", "bpf / plain", "Range of the ratio")
    ratios = []
    with ExitStack() as stack:
        kinds, repairs = ("plain", "bpf"), (False, True)
        nets = {key: stack.enter_context(chain(key[0], repaired=key[1])) for key in product(kinds, repairs)}
        for load, repaired in product([*LOADS, BURSTS], repairs):
            # The two kinds take turns, so that a change in the machine's load falls on both.
            rounds = [
                [measure(nets[kind, repaired], load, arguments.seconds) for kind in kinds]
                for _ in range(arguments.rounds * (BURSTS_PER_ROUND if load == BURSTS else 1))
            ]
            plain, bpf = map(statistics.median, zip(*rounds, strict=True))
            each = [ours / theirs for theirs, ours in rounds]
            ratios.append(statistics.median(each))
            cells = (load, "yes" if repaired else "no", f"{plain:.3g}", f"{bpf:.3g}", f"{ratios[-1]:.2f}")
            row(*cells, f"{min(each):.2f} to {max(each):.2f}")
    print(f"\nLowest ratio: {min(ratios):.2f} (target: {TARGET})")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
