"""The meter's process. In each round it sends one packet of every flow.

It appends each round's start and end to one file, and writes each packet's time of arrival in another. A third
file does that for the extra rounds, which the lab sends.
"""

import gc
import json
import os
import select
import struct
import sys
import time

from reweave.dataplane.linux.scheduling import URGENCY, set_urgent
from reweave.emulation.instruments._udp import Courier
from reweave.emulation.instruments.flows import Flow

FIRST_EXTRA = 1 << 63
"""Where the numbers of the extra rounds' packets begin."""
ARRIVAL = struct.Struct("d")
"""A packet's place in a file reads as 0 until it arrives."""


def main() -> None:
    """Take the settings from standard input, and send until it ends. A later line sets another interval."""
    order = json.loads(sys.stdin.readline())
    flows = [Flow(*flow) for flow in order["flows"]]
    token = bytes.fromhex(order["token"])
    addresses = {Flow(*flow): address for flow, address in order["addresses"]}
    courier = Courier(
        order["hosts"], flows, packet_bytes=order["packet_bytes"], token=token, timed=True, addresses=addresses
    )
    gc.disable()
    set_urgent(True, URGENCY + 1)
    print([], flush=True)
    number, due = 0, time.monotonic()
    while True:
        used_s, start = time.thread_time(), time.time()
        for flow in flows:
            courier.send(flow, number)
            number += 1
        end = time.time()
        for arrived, at in courier.timed_arrivals():
            log = order["arrivals" if arrived < FIRST_EXTRA else "extra_arrivals"]
            os.pwrite(log, ARRIVAL.pack(at), arrived % FIRST_EXTRA * ARRIVAL.size)
        os.pwrite(order["rounds"], struct.pack("2d", start, end), 16 * (number // len(flows) - 1))
        # Rest at least as long as the round took, and never catch up: half of a core is the most that this takes.
        now = time.monotonic()
        due = max(due + order["interval_s"], now + time.thread_time() - used_s)
        if select.select([sys.stdin], [], [], due - now)[0]:
            # Unbuffered, or a second line would be hidden from `select`.
            if not (lines := os.read(sys.stdin.fileno(), 1 << 16).splitlines()):
                return
            order |= json.loads(lines[-1])


if __name__ == "__main__":
    main()
