"""The lab's delay relay: how exact it is, and how much it carries. Needs root and iperf3.

Two routers share one link, and Linux sends straight across it, so that no forwarder is measured along with the relay.
The relay is used even where the kernel has netem. Exits 1 if a median ping is off by over 0.5 ms and over 5%.
"""

import argparse
import re
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from tables import header, row
from tcp import iperf

from reweave.emulation.bare import BareLab
from reweave.models.values.topology import Topology

PING_DELAYS_MS = (1, 5, 11, 35, 100)
TCP_DELAYS_MS = (0, 0.1, 1, 5, 35)
RATES = (25_000, 50_000, 100_000, 150_000, 200_000, 300_000, 400_000)
UDP_BYTES = 1400
ADDRESSES = ("192.0.2.1", "192.0.2.2")


@contextmanager
def link(delay_ms: float) -> Iterator[BareLab]:
    lab = BareLab(Topology("pair", ("near", "far"), np.array([[0, 1]], np.int32), np.ones(2)), delay=delay_ms)
    lab.delays.method = "relay"
    with lab:
        for router, address in enumerate(ADDRESSES):
            lab.router(router).cmd(f"ip address add {address}/24 dev {lab.interface(router, 1 - router)}")
        round_trips_ms(lab, 1)  # Finds the neighbour.
        yield lab


def round_trips_ms(lab: BareLab, count: int) -> list[float]:
    with lab.inside(lab.router(0)):
        report = subprocess.check_output(["ping", "-n", "-i0.05", f"-c{count}", ADDRESSES[1]], text=True)
    return [float(ms) for ms in re.findall(r"time=([\d.]+)", report)]


def ping_table(count: int) -> bool:
    header("Delay, ms", "Median ping, ms", "95th percentile", "Longest", "Pings within 0.5 ms or 5%")
    exact = True
    for delay_ms in PING_DELAYS_MS:
        with link(delay_ms) as lab:
            times = np.array(round_trips_ms(lab, count))
        allowed_ms, median = max(0.5, 0.05 * 2 * delay_ms), statistics.median(times)
        exact &= bool(abs(median - 2 * delay_ms) <= allowed_ms)
        within = (abs(times - 2 * delay_ms) <= allowed_ms).sum() / count
        row(delay_ms, f"{median:.2f}", f"{np.percentile(times, 95):.2f}", f"{times.max():.2f}", f"{within:.0%}")
    return exact


def rate_table(seconds: int) -> None:
    header("Offered, packets/s", "Carried", "Dropped", "Over 1 ms late", "Time in overrun")
    for rate in RATES:
        with link(5) as lab:
            pace = (f"--bitrate={8 * UDP_BYTES * rate}", "--pacing-timer=200")
            udp = ("--udp", f"--length={UDP_BYTES}", *pace)
            sent = iperf(lab.router(0), lab.router(1), ADDRESSES[1], seconds, *udp)["sum"]["packets"]
            counts = lab.delays.counts()
            overrun_s = sum(each.until - each.since for each in lab.delays.overruns())
        shares = (counts.dropped / sent, counts.late / counts.frames, min(1, overrun_s / seconds))
        row(f"{sent / seconds:,.0f}", f"{counts.frames / seconds:,.0f}", *(f"{share:.1%}" for share in shares))


def tcp_table(seconds: int) -> None:
    header("Delay, ms", "One TCP flow, Gbit/s", "Dropped by the relay", "Overrun")
    for delay_ms in TCP_DELAYS_MS:
        with link(delay_ms) as lab:
            received_bps = iperf(lab.router(0), lab.router(1), ADDRESSES[1], seconds)["sum_received"]["bits_per_second"]
            overrun = "yes" if lab.delays.overruns() else "no"
            row(delay_ms, f"{received_bps / 1e9:.2f}", lab.delays.counts().dropped, overrun)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pings", type=int, default=200, help="for each delay")
    parser.add_argument("--seconds", type=int, default=3, help="the length of each load")
    arguments = parser.parse_args()
    exact = ping_table(arguments.pings)
    rate_table(arguments.seconds)
    tcp_table(arguments.seconds)
    return int(not exact)


if __name__ == "__main__":
    sys.exit(main())
