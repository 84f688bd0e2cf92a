"""BIRD in FRRouting's place, for `bgp.py`. A router gives all of its prefixes one preference."""

import re
import subprocess
from collections.abc import Collection, Mapping
from ipaddress import IPv6Address

from reweave.controller.frr_configuration import DEFAULT_ASN
from reweave.dataplane.addressing import Prefix, loopback
from reweave.dataplane.errors import RequirementError
from reweave.emulation import BareLab, Lab
from reweave.emulation.frr.bgp import router_id
from reweave.emulation.frr.packages import environment, unpacked

_INTO_KERNEL = "export where source = RTS_BGP && dest = RTD_UNICAST;"


class BirdSpeaker:
    """`reweave.emulation.frr.bgp.Speaker` has the contract."""

    protocol = 12

    def __init__(self, lab: BareLab, router: int) -> None:
        self._lab, self._router, self._root = lab, router, unpacked("bird2")
        self._stem, self._environment = lab.folder / f"bird-{router}", environment(self._root)
        self._text = ""

    def start(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> None:
        self._write(routers, prefixes)
        command = [f"{self._root}/usr/sbin/bird", "-f", "-c", f"{self._stem}.conf", "-s", f"{self._stem}.ctl"]
        with self._stem.with_suffix(".log").open("a") as log:
            self._process = self._lab.router(self._router).popen(command, env=self._environment, stdout=log, stderr=log)

    def follow(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> None:
        if self._write(routers, prefixes) and "econfigur" not in (answer := self._ask("configure")):
            raise RequirementError(f"BIRD refuses its configuration: {answer}")

    def received(self) -> dict[IPv6Address, int]:
        if self._process.poll() is not None:
            raise RequirementError(f"BIRD has ended: {self._stem.with_suffix('.log').read_text()}")
        sessions = self._ask("show protocols all").split("BGP state:")
        return {
            IPv6Address(found[1]): sum(map(int, re.findall(r"Routes: +(\d+) imported", text)[:2]))
            + sum(map(int, re.findall(r"imported, (\d+) filtered", text)[:2]))
            for text in sessions
            if (found := re.match(r" +Established\s+Neighbor address: (\S+)", text))
        }

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def _ask(self, command: str) -> str:
        client = [f"{self._root}/usr/sbin/birdcl", "-s", f"{self._stem}.ctl", command]
        return subprocess.run(client, env=self._environment, capture_output=True, text=True, check=False).stdout

    def _write(self, routers: Collection[int], prefixes: Mapping[Prefix, int]) -> bool:
        """Say whether the file has changed. BIRD does not compare its own routes by local preference, so filters do."""
        own = max(prefixes.values(), default=0)
        policy = f"""import keep filtered; import where bgp_local_pref > {own}; add paths on; next hop self;
            export filter {{ if source != RTS_STATIC then reject; bgp_local_pref = {own}; accept; }};"""
        lines = [
            f"router id {router_id(self._router)};",
            "protocol device {}",
            f"protocol kernel {{ learn; ipv6 {{ import all; {_INTO_KERNEL} }}; }}",
            f"protocol kernel {{ ipv4 {{ {_INTO_KERNEL} }}; }}",
        ]
        for version in (6, 4):
            routes = "".join(f"route {prefix} blackhole;\n" for prefix in prefixes if prefix.version == version)
            lines.append(f"protocol static own{version} {{ ipv{version} {{ preference 50; }};\n{routes}}}")
        lines += [
            f"""protocol bgp to{other} {{
                local {loopback(self._router)} as {DEFAULT_ASN}; neighbor {loopback(other)} internal;
                connect delay time 1; connect retry time 1; error wait time 1, 1;
                ipv6 {{ {policy} }};
                ipv4 {{ extended next hop on; igp table master6; {policy} }};
            }}"""
            for other in routers
            if other != self._router
        ]
        old, self._text = self._text, "\n".join(lines)
        self._stem.with_suffix(".conf").write_text(self._text)
        return old != self._text


class BirdLab(Lab):
    """With `bgp`, its routers run BIRD."""

    _speaker = BirdSpeaker
