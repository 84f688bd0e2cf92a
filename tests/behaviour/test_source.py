"""Source rerouting, on both forwarders."""

from contextlib import closing

import pytest

from reweave.emulation import Lab

from .bench import CHAIN
from .plan import SHORT, written_plan
from .wire import Namespace, Wire

pytestmark = pytest.mark.light
FLOWS = 60


def test_only_the_ingress_reroutes_and_only_onto_its_own_tunnels(kind):
    with Lab(written_plan(), scheme="source", dataplane=kind, epoch_s=3600) as lab:
        routers = {number: Namespace(lab.router(number).pid) for number in range(6)}
        with closing(Wire(routers, {number: Namespace(lab.host(number).pid) for number in (0, 3)})) as wire:
            before = wire.paths(0, 3, FLOWS)
            assert set(before) == {CHAIN, SHORT}
            lab.agent(0).freeze()
            lab.fail(5, 3)
            lab.settle()
            assert wire.paths(0, 3, FLOWS) == [path if path == CHAIN else None for path in before]
            lab.agent(0).start()
            lab.settle()
            assert set(wire.paths(0, 3, FLOWS)) == {CHAIN}
            lab.fail(1, 2)
            lab.settle()
            assert lab.tunnels(0, 3) == ()  # Though the two are still joined, by way of 4.
