import math
import random
import zlib
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reweave.dataplane.agent.flooding import Flooding
from reweave.dataplane.agent.notices import Ack, CircuitsNotice, MtuNotice, Notice, decode, encode
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.recovery import Backup, Route

BACKUP = Backup((Route((1, 3, 2), 48), Route((1, 4, 5, 2), 16)), True, 0.25)
NOTICE = Notice((1, 2), 7, True, BACKUP)
DEGRADED = replace(NOTICE, degraded="blinks", loss=0.0123)
REDUCED = CircuitsNotice((1, 2), 7, (0x55D3,), (9, 10), 0.5, BACKUP)


@pytest.mark.parametrize(
    "message",
    [NOTICE, DEGRADED, REDUCED, MtuNotice(3, 9, 9001), Notice((3, 3), 0), Ack((1, 2), 7), Ack(REDUCED.arc, 7)],
)
def test_messages_survive_the_wire(message):
    assert decode(encode(message)) == message


def test_every_truncation_and_every_flipped_bit_is_refused():
    data = encode(NOTICE)
    flipped = [(int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data))]
    for damaged in flipped + [data[:length] for length in range(len(data))]:
        with pytest.raises(MalformedError):
            decode(damaged)


@settings(max_examples=1500)
@given(
    st.sampled_from([NOTICE, DEGRADED, REDUCED, MtuNotice(3, 9, 9001)]),
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 3), st.binary(max_size=3)), max_size=3),
)
def test_whatever_passes_the_checksum_is_refused_or_understood_exactly(notice, edits):
    body = bytearray(encode(notice)[:-4])
    for place, length, replacement in edits:
        body[place : place + length] = replacement
    data = bytes(body) + zlib.crc32(body).to_bytes(4)
    try:
        message = decode(data)
    except MalformedError:
        return
    assert encode(message) == data


@pytest.mark.parametrize("detour", [(1, 3), (2, 3, 1), (1, 2), (1, 3, 4, 3, 2)])
def test_a_detour_must_stand_in_for_its_link(detour):
    with pytest.raises(MalformedError):
        decode(encode(Notice((1, 2), 1, True, Backup((Route(detour, 64),)))))


def test_a_silent_end_is_given_the_other_ends_detours_backwards():
    flooding = Flooding(0, [1], 0.02)
    flooding.receive(1, NOTICE)
    assert flooding.failures() == {
        (1, 2): BACKUP,
        (2, 1): Backup((Route((2, 3, 1), 48), Route((2, 5, 4, 1), 16)), True, 0.25),
    }


@pytest.mark.parametrize("seed", range(25))
def test_routers_agree_despite_lost_repeated_and_reordered_notices_and_restarts(seed):
    dice = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(8, 3, 0.5, seed=seed)
    routers = {router: Flooding(router, graph[router], 0.02) for router in graph}
    down, in_flight = set(), []
    for step in range(1500):
        now = step * 0.01
        if step < 300 and dice.random() < 0.1:
            tail, head = dice.sample(dice.choice(list(graph.edges)), 2)
            down ^= {(tail, head)}
            if dice.random() < 0.2:  # It restarts, and remembers nothing.
                routers[tail] = Flooding(tail, graph[tail], 0.02)
            for neighbour in graph[tail]:
                routers[tail].announce(neighbour, down=(tail, neighbour) in down, backup=Backup())
        for sender, flooding in routers.items():
            for receiver, message in flooding.outgoing(now):
                copies = dice.choice([0, 1, 1, 2])
                in_flight += [(now + dice.expovariate(10), sender, receiver, message) for _ in range(copies)]
        for _, sender, receiver, message in [entry for entry in in_flight if entry[0] <= now]:
            routers[receiver].receive(sender, decode(encode(message)))
        in_flight = [entry for entry in in_flight if entry[0] > now]
    for flooding in routers.values():
        assert set(flooding.failures()) == down | {arc[::-1] for arc in down}
        assert not flooding.outgoing(1e6)


@pytest.mark.parametrize("sequence", [2**63 - 1, 2**63 - 2, 2**62, 2**62 + 1, 2**62 + 2])
@pytest.mark.parametrize("failed_before", [False, True])
def test_no_sequence_number_silences_a_links_owner(sequence, failed_before):
    routers = [Flooding(0, [1], 0.02), Flooding(1, [0, 2], 0.02)]
    routers[1].announce(2, down=failed_before, backup=Backup())
    routers[0].receive(1, Notice((1, 2), sequence, True))
    routers[1].receive(0, Notice((1, 2), sequence, True))
    for turn, down in enumerate([False, True, False, True]):
        routers[1].announce(2, down=down, backup=Backup())
        for step in range(4):
            for sender, flooding in enumerate(routers):
                for receiver, message in flooding.outgoing(4 * turn + step):
                    if receiver < 2:
                        routers[receiver].receive(sender, decode(encode(message)))
        assert bool(routers[0].failures()) == down


def test_an_mtu_reaches_a_neighbour_that_has_not_greeted_in_the_first_version_and_is_no_failure():
    narrow, other = Flooding(0, [1], 0.02), Flooding(1, [0], 0.02)
    for mtu, known in ((1500, {0: 1500}), (9001, {0: 9000}), (0, {})):
        narrow.announce_mtu(mtu)
        for _, message in narrow.outgoing(0):
            assert encode(message)[:4] == b"RW\1\1"
            other.receive(0, decode(encode(message)))
        assert (other.mtus(), other.failures()) == (known, {})


def exchange(routers, earlier=()):
    """Until all is acknowledged. What goes to or from an `earlier` router must be of version 1."""
    for _ in range(10):
        for sender, flooding in routers.items():
            for receiver, message in flooding.outgoing(math.inf):
                if sender in earlier:
                    message = as_of_an_earlier_release(message)
                if receiver in earlier:
                    assert encode(message)[2] == 1
                    message = as_of_an_earlier_release(message)
                routers[receiver].receive(sender, decode(encode(message)))
    assert not any(flooding.outgoing(math.inf) for flooding in routers.values())


def as_of_an_earlier_release(message):
    """It does not know what a greeting's sequence number means, and so never speaks version 2."""
    return replace(message, sequence=0 if isinstance(message, Notice) else 2) if len({*message.arc}) == 1 else message


def flooding_on(graph):
    return {router: Flooding(router, graph[router], 0.02) for router in graph}


def test_version_2_on_the_wire():
    assert encode(MtuNotice(3, 9, 9001))[:-4].hex(" ", -2) == "5257 0204 0003 0000 0000 0000 0009 0000 2329"
    degraded = Notice((1, 2), 7, degraded="long frames", loss=0.25)
    assert encode(degraded)[:-4].hex(" ", -2) == "5257 0203 0001 0002 0000 0000 0000 0007 0001 09c4 0000 0000 0000"


def test_an_mtu_and_a_degraded_link_are_told_exactly_and_are_no_failures():
    routers = flooding_on(nx.path_graph(4))
    routers[1].announce_mtu(9001)
    routers[1].announce(2, down=False, backup=BACKUP, degraded="loss", loss=0.3)
    exchange(routers)
    for flooding in routers.values():
        assert (flooding.mtus(), flooding.degraded(), flooding.failures()) == ({1: 9001}, {(1, 2): 0.3}, {})
    assert routers[3].failures({(1, 2)}).keys() == {(1, 2), (2, 1)}
    assert routers[2].blaming() == {1}
    routers[1].announce(2, down=False, backup=BACKUP)
    exchange(routers)
    assert routers[3].degraded() == {}


@pytest.mark.parametrize("earlier", [0, 3, 4])
def test_what_has_passed_an_earlier_agent_gives_way_to_the_whole_notice_and_is_not_outbid(earlier):
    routers = flooding_on(nx.cycle_graph(6))
    exchange(routers, [earlier])
    routers[1].announce_mtu(9001)
    routers[1].announce(2, down=False, backup=BACKUP, degraded="blinks")
    exchange(routers, [earlier])
    for router, flooding in routers.items():
        told = ({1: 9000}, {}) if router == earlier else ({1: 9001}, {(1, 2): 0})
        assert (flooding.mtus(), flooding.degraded()) == told
        assert {notice.sequence for notice in flooding.notices.values()} == {1}


def test_an_end_that_has_not_spoken_of_this_failure_lends_no_detours_of_an_older_plan():
    flooding = Flooding(0, [1], 0.02)
    flooding.receive(1, Notice((2, 1), 2, False, Backup((Route((2, 9, 1), 64),), True)))
    flooding.receive(1, NOTICE)
    assert [route.path for route in flooding.failures()[2, 1].detours] == [(2, 3, 1), (2, 5, 4, 1)]
