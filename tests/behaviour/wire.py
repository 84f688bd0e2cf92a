"""Send flows between hosts, and read off the links where each one went."""

import os
import select
import socket
import struct
import subprocess
import threading
from collections import Counter, defaultdict
from contextlib import closing, contextmanager
from ipaddress import IPv6Address
from itertools import count
from subprocess import PIPE
from typing import NamedTuple

from reweave.dataplane import addressing
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.processes.namespaces import entered
from reweave.emulation.requirements import slowdown

FAMILY = {6: socket.AF_INET6, 4: socket.AF_INET}
PORT = 9009
_BURST = 50
_MARK = struct.Struct("!II4s")
_rounds = count()


class Namespace:
    """A network namespace: that of a process, or a new one, which lasts until it is closed or this process ends."""

    def __init__(self, pid=None):
        self._holder = None
        if not pid:
            self._holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=PIPE, stdout=PIPE, bufsize=0)
            self._holder.stdin.write(b"?")
            assert self._holder.stdout.read(1)
        self.pid = pid or self._holder.pid
        self.name = str(self.pid)

    def entered(self):
        return entered(self.pid)

    def run(self, *command, given=None):
        with self.entered():
            done = subprocess.run(command, input=given, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def ip(self, *lines):
        return self.run("ip", "-batch", "-", given="\n".join(lines))

    def socket(self, *arguments):
        with self.entered():
            return socket.socket(*arguments)

    def close(self):
        if self._holder:
            self._holder.communicate()


class Header(NamedTuple):
    """An outer header, without its flow label and hop limit."""

    traffic_class: int
    length: int
    next_header: int
    source: IPv6Address
    destination: IPv6Address
    srh: bytes


class Hop(NamedTuple):
    """A packet as it arrived at a router."""

    router: int
    packet: bytes
    interface: str = ""

    @property
    def headers(self):
        packet, headers, protocol = self.packet, [], 41
        while protocol == 41 and packet[6] in (4, 41, 43):
            end = 48 + 8 * packet[41] if packet[6] == 43 else 40
            word, length, protocol, _, source, destination = struct.unpack_from("!IHBB16s16s", packet)
            addresses = IPv6Address(source), IPv6Address(destination)
            headers.append(Header(word >> 20 & 0xFF, length, protocol, *addresses, packet[40:end]))
            protocol, packet = packet[40] if protocol == 43 else protocol, packet[end:]
        return headers


def address(router, version=6):
    return str(addressing.host_addresses(router)[version == 4].ip)


def gateway(router, version=6):
    return str(addressing.gateway_addresses(router)[version == 4].ip)


def shares(values):
    counts = Counter(values)
    return {value: number / counts.total() for value, number in counts.items()}


class Wire:
    """The namespaces of routers and hosts, by router number."""

    def __init__(self, routers, hosts):
        self.routers, self.hosts = routers, hosts

    def close(self):
        for thing in (*self.routers.values(), *self.hosts.values()):
            thing.close()

    @contextmanager
    def sockets(self, source, target, version):
        """A function that sends a payload as flow number n, and the socket at which it should arrive."""
        with (
            self.hosts[source].socket(FAMILY[version], socket.SOCK_RAW, socket.IPPROTO_UDP) as sender,
            self.hosts[target].socket(FAMILY[version], socket.SOCK_DGRAM) as receiver,
        ):
            receiver.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
            receiver.bind(("", PORT))
            if version == 6:
                sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_CHECKSUM, 6)
                sender.setsockopt(socket.IPPROTO_IPV6, 70, 0)  # IPV6_AUTOFLOWLABEL would give all flows one label.
            to = address(target, version), 0

            def send(flow, payload, traffic_class=0x28):
                sender.setsockopt(*_TRAFFIC_CLASS[version], traffic_class)
                sender.sendto(struct.pack("!4H", 20000 + flow, PORT, 8 + len(payload), 0) + payload, to)

            yield send, receiver

    def trace(self, source, target, flows=1, version=6, size=0, patience_s=2, traffic_class=0x28):
        """Send one packet of each flow. For each, its hops, or None if it did not arrive."""
        this_round, arrived = next(_rounds), set()
        slots = 64 + 8 * min(flows, _BURST)  # A router may see a packet many times, and on its inner veths.
        with (
            self.sockets(source, target, version) as (send, receiver),
            Capture(self.routers.values(), outgoing=False, slots=slots, ending=b"flow") as capture,
        ):
            for start in range(0, flows, _BURST):
                burst = range(start, min(flows, start + _BURST))
                for flow in burst:
                    send(flow, _MARK.pack(this_round, flow, b"flow").rjust(size, b"\0"), traffic_class)
                while not arrived.issuperset(burst) and select.select([receiver], [], [], patience_s)[0]:
                    sent_in, flow, _ = _MARK.unpack(receiver.recv(9000)[-_MARK.size :])
                    if sent_in == this_round:
                        arrived.add(flow)
                capture.count()
        numbers, hops = {namespace.name: number for number, namespace in self.routers.items()}, defaultdict(list)
        for frame in capture.frames():
            sent_in, flow, _ = _MARK.unpack(frame.data[-_MARK.size :])
            if sent_in == this_round and frame.interface.startswith("to"):  # From a neighbour.
                hops[flow].append(Hop(numbers[frame.node], frame.data[14:], frame.interface))
        return [hops[flow] if flow in arrived else None for flow in range(flows)]

    def paths(self, source, target, flows=1, **options):
        """For each flow, the routers that it passed, or None if it did not arrive."""
        traces = self.trace(source, target, flows, **options)
        return [hops and (source, *(hop.router for hop in hops)) for hops in traces]

    @contextmanager
    def losing_nothing(self, source, target):
        """Send packets from another thread throughout the block, and assert that all arrive."""
        stop, sent = threading.Event(), []
        with self.sockets(source, target, 6) as (send, receiver):

            def stream():
                while not stop.wait(0.0002 * slowdown()) or not sent:
                    send(len(sent) % 256, b"steady")
                    sent.append(None)

            sending = threading.Thread(target=stream)
            sending.start()
            try:
                yield
            finally:
                stop.set()
                sending.join()
            received = 0
            while received < len(sent) and select.select([receiver], [], [], 5)[0]:
                received += receiver.recv(64) == b"steady"
        assert received == len(sent)

    def arrives(self, source, target):
        """Whether a packet of each IP version does. This is much quicker than a trace."""
        for version in FAMILY:
            with self.sockets(source, target, version) as (send, receiver):
                send(0, b"one")
                if not select.select([receiver], [], [], 3)[0]:
                    return False
        return True

    def classes_after(self, tail, hops, target, version):
        """Put packets back on the link from `tail`; the last must arrive. The traffic class of those that do."""
        seen = []
        with (
            self.sockets(target, target, version) as (_, receiver),
            self.routers[tail].socket(socket.AF_PACKET, socket.SOCK_DGRAM) as port,
        ):
            receiver.setsockopt(*_RECEIVE_CLASS[version], 1)
            receiver.settimeout(10 * slowdown())
            for head, packet, _ in hops:
                mac = bytes.fromhex(addressing.mac(head, tail).replace(":", ""))
                port.sendto(packet, (f"to{head}", 0x86DD, 0, 0, mac))
            while True:
                payload, [(_, _, data)], _, _ = receiver.recvmsg(64, 64)
                seen.append(data[0])
                if hops[-1].packet.endswith(payload):
                    return seen

    @contextmanager
    def tcp(self, source, target, version=6):
        """A function that moves some bytes over one connection, checks them, and returns the segment size."""
        with closing(self.hosts[target].socket(FAMILY[version])) as listener:
            listener.bind(("", 0))
            listener.listen()
            with self.hosts[source].socket(FAMILY[version]) as client:
                client.settimeout(60)
                client.connect((address(target, version), listener.getsockname()[1]))
                with listener.accept()[0] as server:
                    server.settimeout(60)
                    yield lambda size: _transfer(client, server, size)

    def icmp_error(self, source, destination, *, size=100, hop_limit=64):
        """Send a packet of `size` bytes, not to be fragmented. The error's type, code, sender and MTU, or None."""
        version = 6 if ":" in destination else 4
        level, errors, discover, hops = _ERROR_OPTIONS[version]
        with self.hosts[source].socket(FAMILY[version], socket.SOCK_DGRAM) as sender:
            for option, value in {errors: 1, discover: 3, hops: hop_limit}.items():  # 3: whatever the path's MTU.
                sender.setsockopt(level, option, value)
            sender.sendto(bytes(size - 8 - (40 if version == 6 else 20)), (destination, PORT))
            if not select.select([sender], [], [], 2)[0]:
                return None
            details = sender.recvmsg(0, 256, socket.MSG_ERRQUEUE)[1][0][2]
        _, _, kind, code, _, mtu = struct.unpack_from("I4BI", details)
        return kind, code, socket.inet_ntop(FAMILY[version], details[24:40] if version == 6 else details[20:24]), mtu


_TRAFFIC_CLASS = {6: (socket.IPPROTO_IPV6, socket.IPV6_TCLASS), 4: (socket.IPPROTO_IP, socket.IP_TOS)}
_RECEIVE_CLASS = {6: (socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS), 4: (socket.IPPROTO_IP, socket.IP_RECVTOS)}
_ERROR_OPTIONS = {6: (socket.IPPROTO_IPV6, 25, 23, 16), 4: (socket.IPPROTO_IP, 11, 10, 2)}


def _transfer(client, server, size):
    data, received = os.urandom(size), bytearray()
    sending = threading.Thread(target=client.sendall, args=[data])
    sending.start()
    while len(received) < size:
        received += server.recv(1 << 16)
    sending.join()
    assert received == data
    return client.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
