import json
from ipaddress import ip_network

import pytest

from reweave.emulation.network.faults import Fault
from reweave.emulation.web.orders import Announce, Drain, FailRouter, Restore, RestoreRouter, Surge, read_order
from reweave.models.errors import InputError
from reweave.models.inputs.network import load_network

LINK = ["Denver", "kansas_city"]


@pytest.fixture(scope="module")
def abilene():
    return load_network("topozoo/Abilene").topology


def test_orders_name_routers_as_the_console_does(abilene):
    def read(**order):
        return read_order(abilene, json.dumps(order).encode())

    arc = abilene.link(*LINK)
    assert read(action="fail", link=LINK) == Fault(arc, "silent")
    assert read(action="fail", link=LINK[::-1], mode="loss", loss=0.2) == Fault(arc[::-1], "loss", 0.2)
    assert read(action="restore", link=LINK) == Restore(arc)
    assert read(action="restore-router", router="denver") == RestoreRouter(arc[0])
    assert read(action="fail-router", router="denver") == FailRouter(arc[0])
    assert read(action="undrain", ends=LINK[:1]) == Drain(arc[:1], drained=False)
    assert read(action="surge", pair=LINK, rate="2.5 Gbit/s") == Surge(arc, 2.5e9)
    assert read(action="announce", router="denver", prefix="::/0") == Announce(arc[0], ip_network("::/0"), 100)


@pytest.mark.parametrize(
    ("order", "complaint"),
    [
        (b"\xff", "Invalid JSON"),
        (b"[" * 1000, "Invalid JSON"),
        ({"action": "explode"}, "'fail', 'restore', 'restore-router'"),
        ({"action": "fail"}, "link: Field required"),
        ({"action": "fail", "link": [0, 1]}, "link.0: Input should be a valid string"),
        ({"action": "fail", "link": ["Denvr", "Seattle"]}, "did you mean 'Denver'"),
        ({"action": "restore", "link": ["Denver", "Atlanta"]}, "no link joins"),
        ({"action": "fail", "link": LINK, "mode": "loud"}, "no fault 'loud'"),
        ({"action": "fail", "link": LINK, "mode": "loss"}, "needs one"),
        ({"action": "fail", "link": LINK, "loss": 0.5}, "no other mode"),
        ({"action": "fail", "link": LINK, "mode": "loss", "loss": float("nan")}, "at most 1"),
        ({"action": "fail", "link": LINK, "circuit": "east"}, "has no circuit 'east'"),
        ({"action": "drain", "ends": LINK[:1], "circuit": "east"}, "name both"),
        ({"action": "withdraw", "router": "denver", "prefix": "198.51.100.1/24"}, "host bits"),
        ({"action": "drain", "ends": []}, "at least 1"),
        ({"action": "surge", "pair": LINK, "rate": "-1G"}, "rate: .* is negative"),
        ({"action": "restore", "link": LINK, "colour": "red"}, "colour: Extra"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_order_is_refused_with_its_cause(abilene, order, complaint):
    with pytest.raises(InputError, match=complaint):
        read_order(abilene, order if isinstance(order, bytes) else json.dumps(order).encode())
