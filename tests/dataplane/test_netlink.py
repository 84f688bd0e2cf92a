"""A dump that the kernel marks as interrupted. Only a change between two of its parts brings that about."""

from contextlib import closing

import pytest
from pyroute2.netlink import NLM_F_DUMP_INTR

from reweave.dataplane.linux import dumps
from reweave.dataplane.linux.netlink import Netlink

from ..behaviour.wire import Namespace


@pytest.mark.root
def test_an_interrupted_dump_is_repeated(monkeypatch):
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
