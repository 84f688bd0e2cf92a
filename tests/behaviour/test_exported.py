"""The scripts that `reweave export` writes, applied to bare namespaces as their comments say."""

import itertools
import re
import shlex
from contextlib import closing

import pytest

from reweave.dataplane import addressing
from reweave.models.output.planfile import save_plan
from reweave.scripts.commands import export

from .bench import CHAIN, LINKS
from .plan import SHORT, written_plan
from .wire import Namespace, Wire, address, shares


def cabled_as_the_comments_say(scripts):
    routers, hosts = ({number: Namespace() for number in range(len(scripts))} for _ in range(2))
    handles = [re.search(r"# Router (\w+)", script)[1] for script in scripts]
    ends = {
        (number, handles.index(neighbour)): (name, f"name {name} address {mac} mtu {mtu}")
        for number, script in enumerate(scripts)
        for name, neighbour, mac, mtu in re.findall(r"# +(\S+): to (\w+), with address (\S+) and mtu (\d+)", script)
    }
    for a, b in LINKS:
        one, other = (f"{ends[arc][1]} index {100 + 10 * arc[0] + arc[1]}" for arc in ((a, b), (b, a)))
        routers[a].ip(f"link add {one} type veth peer {other} netns {routers[b].pid}")
    for number, router in routers.items():
        gateway, address = addressing.gateway_addresses(number)[0], addressing.host_addresses(number)[0]
        router.ip(
            f"link add host type veth peer name eth0 index 99 netns {hosts[number].pid}",
            f"address add {gateway} dev host nodad",
            *(f"link set {name} up" for name in ["host", *(end[0] for arc, end in ends.items() if arc[0] == number)]),
        )
        hosts[number].ip(
            f"address add {address} dev eth0 nodad", "link set eth0 up", f"route add default via {gateway.ip}"
        )
    return Wire(routers, hosts)


@pytest.mark.guest
def test_the_exported_scripts_forward_split_and_survive_a_cut_with_no_agent(tmp_path, until):
    save_plan(written_plan(), tmp_path / "plan")
    export.command(tmp_path / "plan", tmp_path / "scripts", export.Format.IP)
    scripts = [path.read_text() for path in sorted((tmp_path / "scripts").iterdir())]
    with closing(cabled_as_the_comments_say(scripts)) as wire:
        for router, script in zip(wire.routers.values(), scripts, strict=True):
            router.run(*shlex.split(re.search(r"sysctl -w .*", script)[0]))
            router.run("ip", "-6", "-batch", "-", given=script)
        for source, target in itertools.permutations((0, 3, 4), 2):
            until(lambda: wire.paths(source, target)[0])  # noqa: B023
        assert shares(wire.paths(0, 3, 400)) == pytest.approx({CHAIN: 0.75, SHORT: 0.25}, abs=0.1)
        wire.routers[1].ip("link set to-c down")
        assert set(wire.paths(0, 3, 60)) == {(0, 1, 4, 2, 3), SHORT}
        wire.hosts[0].ip("link set eth0 mtu 2000")
        wire.routers[0].ip("link set host mtu 2000")
        assert wire.icmp_error(0, address(3), size=1501)[3] == 1500
