"""Run FRRouting's IS-IS and OSPF in a small lab, and write what they print into a folder: `capture.py FOLDER`."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from reweave.emulation import BareLab
from reweave.emulation.frr.daemons import FrrDaemons
from reweave.models.values.topology import Topology

NAMES = ("ams", "ber", "cph", "dub")
LINKS = {
    (0, 1): ((10, 15), 10, 2500),
    (0, 2): ((20, 20), None, 4000),
    (1, 2): ((30, 35), 2.5, 1500),
    (2, 3): ((40, 40), 40, 9000),
    (0, 3): ((50, 55), 100, 7000),
}
"""The metric of each end, Gbit/s if they are set, and µs."""
BROADCAST = (2, 3)
"""This link is left a LAN, as FRRouting's Ethernet ports are by default."""
COMMANDS = {
    "isis.json": ("isisd", "show isis database detail json"),
    "isis.txt": ("isisd", "show isis database detail"),
    "isis-te.json": ("isisd", "show isis mpls-te database json"),
    "ospf.json": ("ospfd", "show ip ospf database router json"),
    "ospf-summary.json": ("ospfd", "show ip ospf database json"),
    "ospf-te.json": ("ospfd", "show ip ospf mpls-te database json"),
}
CONVERGED = [
    ("isis.txt", "Extended Reachability", 12),
    ("isis-te.json", "remote-vertex-id", 10),
    ("ospf.json", "point-to-point", 8),
    ("ospf.json", "Transit", 2),
    ("ospf-te.json", "edge-id", 9),
    ("ospf-te.json", "remote-vertex-id", 8),
]
"""How often each answer holds a word once every link is in it."""


class IgpLab(BareLab):
    def _start(self):
        super()._start()
        self.daemons = []
        for router in range(len(NAMES)):
            addresses = [("lo", f"10.255.0.{router + 1}/32")]
            addresses += [(port, f"172.{16 + a}.{b}.{router + 1}/24") for port, (a, b) in self._ports(router)]
            with self.inside(self.router(router)):
                for port, address in addresses:
                    subprocess.run(["ip", "address", "add", address, "dev", port], check=True)
            self.daemons.append(daemons := FrrDaemons(self.router(router), self.folder / str(router)))
            self.resources.callback(daemons.stop)
            for daemon in ("zebra", "isisd", "ospfd"):
                daemons.start(daemon, self._configuration(router, daemon))

    def _ports(self, router):
        return [(self.interface(router, sum(link) - router), link) for link in LINKS if router in link]

    def _configuration(self, router, daemon):
        address = f"10.255.0.{router + 1}"
        lines = [f"hostname {NAMES[router]}"]
        if daemon == "isisd":
            lines += ["router isis lab", "lsp-gen-interval 1", "is-type level-2-only", "mpls-te on"]
            lines += [f"mpls-te router-address {address}", f"net 49.0001.0000.0000.{router + 1:04x}.00", "exit"]
        if daemon == "ospfd":
            lines += ["router ospf", f"ospf router-id {address}", "network 172.16.0.0/12 area 0", "capability opaque"]
            lines += ["mpls-te on", f"mpls-te router-address {address}", "exit"]
        for port, link in self._ports(router):
            metrics, gbps, delay_us = LINKS[link]
            metric, direct = metrics[link.index(router)], link != BROADCAST
            lines.append(f"interface {port}")
            if daemon == "zebra":
                speed = [f"max-bw {gbps * 1e9 / 8:g}"] if gbps else []
                lines += ["link-params", "enable", *speed, f"delay {delay_us}", "exit-link-params"]
            elif daemon == "isisd":
                lines += ["ip router isis lab", "isis hello-interval 1", f"isis metric {metric}"]
                lines += ["isis network point-to-point"] * direct
            else:
                lines += ["ip ospf hello-interval 1", "ip ospf dead-interval 4", f"ip ospf cost {metric}"]
                lines += ["ip ospf network point-to-point"] * direct
            lines.append("exit")
        return lines


def capture(folder):
    topology = Topology("igp", NAMES, np.array(sorted(LINKS), dtype=np.int32), np.ones(2 * len(LINKS)))
    with IgpLab(topology) as lab:
        deadline = time.monotonic() + 120
        while not all(lab.daemons[0].ask(*COMMANDS[name]).count(sign) >= count for name, sign, count in CONVERGED):
            if time.monotonic() > deadline:
                sys.exit("FRRouting has not converged")
            time.sleep(1)
        for name, command in COMMANDS.items():
            (folder / name).write_text(lab.daemons[0].ask(*command))


if __name__ == "__main__":
    capture(Path(sys.argv[1]))
