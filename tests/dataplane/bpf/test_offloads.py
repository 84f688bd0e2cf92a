"""Veth stands in for a card: it has the same feature, and Linux then cuts up the packets as it would for one."""

import errno
import os

import pytest

from reweave.dataplane.bpf import offloads
from reweave.dataplane.findings import Findings

from ...behaviour.bench import Bench, neighbours
from ...behaviour.test_bypasses import bypass

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def cards():
    bench = Bench("bpf")
    yield bench
    bench.close()


def test_veth_keeps_the_offload_and_a_card_that_will_not_give_it_up_is_named_with_the_cure(cards, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    assert cards.mend(1) == Findings()
    monkeypatch.setattr(offloads, "HARMLESS_DRIVERS", set())
    for stand_in, cause in ((refuse, "Operation not permitted"), (lambda *_: None, "its driver keeps it on")):
        monkeypatch.setattr(offloads, "_turn_off", stand_in)
        trouble = cards.mend(1).trouble
        assert len(trouble) == len(neighbours(1))
        assert cause in trouble[0] and "`ethtool -K to0 tx-ipxip6-segmentation off`" in trouble[0]


def test_cards_lose_the_offload_and_bulk_tcp_crosses_a_bypass_and_a_detour(cards, monkeypatch):
    monkeypatch.setattr(offloads, "HARMLESS_DRIVERS", set())
    for number in cards.forwarders:
        names = [*(f"to{other}" for other in neighbours(number)), *["host"] * (number in (0, 3))]
        assert cards.mend(number) == Findings([f"tx-ipxip6-segmentation off on {name}" for name in names])
        assert cards.mend(number) == Findings()
    bypass(cards, 1, (0, 5, 2))
    cards.weave(0, 1)
    cards.weave(2, 3)
    for version in (6, 4):
        with cards.wire.tcp(0, 3, version) as transfer:
            assert transfer(1 << 22) > 1400
    assert cards.wire.paths(0, 3) == [(0, 5, 2, 4, 3)]
