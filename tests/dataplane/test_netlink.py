"""The one netlink socket, against the real kernel."""

import os
import sys
from contextlib import closing

import pytest
from pyroute2.netlink import NLM_F_DUMP_INTR, NLMSG_OVERRUN
from pyroute2.netlink.rtnl import RTM_NEWQDISC, RTM_NEWROUTE, TC_H_ROOT
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux import dumps, messages
from reweave.dataplane.linux.entries import RouteEntry
from reweave.dataplane.linux.ingress import DEFAULT_PREFIX
from reweave.dataplane.linux.message_classes import RouteMessage
from reweave.dataplane.linux.netlink import Netlink, carry_out, nested, reader, request

from ..behaviour.wire import Namespace


@pytest.fixture
def namespace():
    with closing(Namespace()) as made, made.entered():
        yield made


def test_a_reader_gives_back_what_pyroute2_encoded():
    values = {"DST": bytes(4), "VIA": {"family": 10, "address": b"v" * 16}, "METRICS": nested(MTU=1400), "OIF": 7}
    body = request(RouteMessage, RTM_NEWROUTE, 0, values, dst_len=24)[16:]
    assert reader(RouteMessage)(body).items() >= (values | {"METRICS": {"MTU": 1400}, "dst_len": 24}).items()
    assert reader(RouteMessage, ("OIF",))(body).keys() & values.keys() == {"OIF"}


@pytest.mark.root
def test_an_interface_reads_as_pyroute2_decodes_it_and_its_name_need_not_be_utf_8(namespace):
    namespace.run("ip", "link", "add", "odd", "mtu", "1300", "group", "5", "type", "veth", "peer", "name", b"caf\xe9")
    with closing(Netlink()) as netlink:
        (body,) = dumps.links(netlink, "odd")
        link = ifinfmsg((16 + len(body)).to_bytes(4, sys.byteorder) + bytes(12) + body)
        link.decode()
        assert dumps.interface(netlink, "odd") == (link["index"], False, 1300, link.get("address"), 5, (0,) * 8, False)
        names = {reader(ifinfmsg, ("IFLA_IFNAME",))(each)["IFLA_IFNAME"] for each in dumps.links(netlink)}
        assert os.fsdecode(b"caf\xe9") in names
        assert (dumps.interface(netlink, "absent"), netlink.link_flags("absent")) == (None, None)


@pytest.mark.root
def test_nothing_is_carried_out_after_a_refusal_and_the_kernels_words_are_given(namespace):
    requests = [messages.tc_request(RTM_NEWQDISC, messages.ADD, "nonesuch", index=1, parent=TC_H_ROOT)]
    with pytest.raises(RequirementError, match="cannot queue: Specified qdisc kind is unknown"):
        carry_out([*requests, messages.change_link("lo", up=True)], "queue")
    assert "UP" not in namespace.ip("link show lo")


@pytest.mark.root
def test_own_events_are_left_out_and_lost_ones_are_told_of(namespace):
    with closing(Netlink()) as events:
        events.subscribe([7], own_requests=False)  # IPv4's routes.
        carry_out([messages.encode(RouteEntry(DEFAULT_PREFIX[4], kind="blackhole"), len)], "add a route")
        assert list(events.receive()) == []
        namespace.ip(*(f"route add blackhole 10.0.{n >> 8}.{n & 255}" for n in range(20_000)))
        assert {kind for kind, _, _ in events.receive()} == {NLMSG_OVERRUN, RTM_NEWROUTE}


@pytest.mark.root
def test_an_interrupted_dump_is_repeated(monkeypatch):
    """Only a change between two of its parts has the kernel mark it so."""
    with closing(Namespace()) as namespace:
        namespace.ip(*(f"address add 2001:db8::{n}/128 dev lo nodad" for n in range(1, 2000)))
        with namespace.entered():
            netlink = Netlink()
        waiting, flags_seen = netlink.receive, []

        def meddling():
            for message in waiting():
                if not flags_seen:
                    namespace.ip("address del 2001:db8::1999/128 dev lo")
                flags_seen.append(message[1])
                yield message

        monkeypatch.setattr(netlink, "receive", meddling)
        found = [str(each.address.ip) for each in dumps.addresses(netlink, str)]
        netlink.close()
    assert any(flags & NLM_F_DUMP_INTR for flags in flags_seen)
    assert sorted(found) == sorted(f"2001:db8::{n}" for n in range(1, 1999))
