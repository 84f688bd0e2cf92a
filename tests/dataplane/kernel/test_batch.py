import shlex
from contextlib import closing
from dataclasses import replace

import pytest

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.kernel.batch import batch_script
from reweave.dataplane.recovery import Route

from ...behaviour.bench import CHAIN, cabled, describe, tables
from ...behaviour.wire import address, shares


@pytest.mark.guest
def test_the_scripts_forward_split_and_survive_a_cut_with_no_agent(until):
    with closing(cabled()) as wire:
        for number, namespace in wire.routers.items():
            wanted = tables(number)
            if number == 0:
                wanted = replace(wanted, tunnels={3: (Route(CHAIN, 48), Route((0, 5, 3), 16))})
            script = batch_script(describe(number), wanted)
            namespace.run(*shlex.split(script.splitlines()[1].removeprefix("#")))
            namespace.run("ip", "-6", "-batch", "-", given=script)
        until(lambda: wire.paths(3, 0) == [CHAIN[::-1]])
        assert shares(wire.paths(0, 3, 500)) == pytest.approx({CHAIN: 0.75, (0, 5, 3): 0.25}, abs=0.1)
        assert wire.icmp_error(0, address(3), size=1501)[3] == 1500
        wire.routers[1].ip("link set to2 down")
        assert set(wire.paths(0, 3, 100)) == {(0, 1, 4, 2, 3), (0, 5, 3)}


def test_a_destination_with_no_tunnel_is_unreachable():
    script = batch_script(describe(0), replace(tables(0), tunnels={}))
    assert "route replace unreachable 2001:db8:4::/64 " in script


def test_a_sid_list_that_ip_would_cut_short_is_refused():
    wanted = replace(tables(0), tunnels={3: (Route((0, *range(4, 83), 3), 64),)})
    assert batch_script(describe(0), wanted).count("fcbb:bb00:53:4:e006::") == 1
    with pytest.raises(RequirementError, match="80 SIDs"):
        batch_script(describe(0, compressed=False), wanted)
