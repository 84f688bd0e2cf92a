from types import SimpleNamespace

import pytest

from reweave.dataplane.addressing import router_address, sid_list
from reweave.emulation.instruments.headers import Header
from reweave.emulation.instruments.repairs import repairs, tunnel_of


def hop(tail, *headers):
    """Each header is the router that pushed it, and then the routers still to visit."""
    lists = [(path[0], [*map(str, sid_list(path, compressed=False))]) for path in headers]
    return SimpleNamespace(
        tail=tail,
        headers=[Header(6, str(router_address(source)), sids[0], 64, sids, len(sids) - 1) for source, sids in lists],
    )


def found(hops, tunnels=(), broken=()):
    return [each[1:] for each in repairs(hops, tunnels, broken)]


def test_a_detour_and_a_bypass_differ_in_the_router_at_which_they_end():
    before = hop(0, (0, 1, 2, 3))
    assert found([before, hop(1, (1, 5, 2), (0, 2, 3)), hop(5, (1, 2), (0, 2, 3))]) == [((1, 5, 2), None)]
    assert found([before, hop(1, (1, 5, 3), (0, 3)), hop(5, (1, 3), (0, 3))]) == [((1, 5, 3), 2)]


@pytest.mark.parametrize(("broken", "tunnel", "skipped"), [((0, 1), (0, 1, 2), 1), ((0, 2), (0, 2), None)])
def test_at_the_ingress_the_broken_link_tells_them_apart(broken, tunnel, skipped):
    first, tunnels = hop(0, (0, 5, 2), (0, 2)), [(0, 1, 2), (0, 2)]
    assert tunnel_of(first, tunnels, [broken]) == tunnel
    assert found([first], tunnels, [broken]) == [((0, 5, 2), skipped)]
