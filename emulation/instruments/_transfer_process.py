"""The process that keeps TCP connections full, and appends a row of their counters to a file at each step."""

import contextlib
import json
import os
import select
import socket
import struct
import sys
import time

from reweave.dataplane.linux.scheduling import favour

STEP_S = 0.005
BUFFER_BYTES = 1 << 22
_TCP_INFO = struct.Struct("68xI56xQ")
"""Of `struct tcp_info`: the smoothed round trip in µs, and the bytes that have arrived in order."""


def main() -> None:
    """Take the sockets from standard input, and work until it ends.

    A row holds the time, and for each connection its bytes received and its round trip in ms.
    """
    order = json.loads(sys.stdin.readline())
    connections = [[socket.socket(fileno=end) for end in ends] for ends in order["connections"]]
    buffer = bytearray(BUFFER_BYTES)
    favour()
    print([], flush=True)
    while True:
        row = [time.time()]
        for sender, receiver in connections:
            row += [_info(receiver)[1], _info(sender)[0] / 1e3]
        os.write(order["log"], struct.pack(f"{len(row)}d", *row))
        for sender, receiver in connections:
            with contextlib.suppress(OSError):  # Full; or broken, and then it has no goodput.
                sender.send(buffer, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
            with contextlib.suppress(OSError):
                receiver.recv_into(buffer, 0, socket.MSG_DONTWAIT | socket.MSG_TRUNC)
        if select.select([sys.stdin], [], [], STEP_S)[0]:
            return


def _info(end: socket.socket) -> tuple[int, int]:
    return _TCP_INFO.unpack(end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size))


if __name__ == "__main__":
    main()
