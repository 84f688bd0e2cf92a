"""Random faults, one after another. `REWEAVE_SOAK_EVENTS=500` makes it the long version."""

import os
import random

import networkx as nx
import pytest

from reweave.emulation import Lab
from reweave.emulation.instruments.flows import all_pairs, flows_between
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.trace import trace

EVENTS = int(os.environ.get("REWEAVE_SOAK_EVENTS", "20"))
MODES = ("silent", "one-way", "carrier")


def change_network(lab, dice):
    """Break or mend something, with three faults standing on average."""
    links = [tuple(dice.sample(link, 2)) for link in dice.sample(lab.topology.links.tolist(), 3)]
    standing = [(lab.restore, link) for link in sorted(lab.faults.links)]
    standing += [(lab.restore_router, (router,)) for router in sorted(lab.faults.dead_routers)]
    if dice.random() < len(standing) / 5:
        mend, what = dice.choice(standing)
        mend(*what)
    elif (kind := dice.choice(["link", "link", "link", "links", "router", "flap"])) == "router":
        lab.fail_router(links[0][0])
    elif kind == "flap":
        for _ in range(dice.randint(2, 6)):
            lab.fail(*links[0], dice.choice(MODES))
            lab.restore(*links[0])
    else:
        lab.fail_together(links[: 1 if kind == "link" else dice.randint(2, 3)], dice.choice(MODES))


def one_event(lab, dice):
    """A change, one time in three while the controller or an agent is dead or frozen."""
    router = dice.randrange(len(lab.topology.routers))
    daemon = dice.choice([lab.controller, lab.agent(router), lab.agent(router), *[None] * 6])
    if daemon:
        dice.choice([daemon.stop, daemon.freeze])()
    change_network(lab, dice)
    if daemon and dice.random() < 0.5:
        lab.settle()
    if daemon is lab.controller or (daemon and router not in lab.faults.dead_routers):
        daemon.start()
    lab.settle()


def state(lab):
    statuses = [lab.agent(router).status() for router in range(len(lab.topology.routers))]
    return [{key: status[key] for key in ("tables", "tunnels", "detours", "failed")} for status in statuses]


@pytest.mark.root
def test_every_connected_pair_delivers_after_each_event_and_the_tables_end_as_they_began(plan_of):
    dice = random.Random(1)
    with Lab(plan_of("sndlib/geant"), epoch_s=86400, interval_ms=40) as lab:
        fresh = state(lab)
        for number in range(EVENTS):
            one_event(lab, dice)
            graph = nx.Graph(lab.topology.links.tolist())
            graph.remove_edges_from(lab.faults.cut)
            connected = [pair for pair in all_pairs(lab) if nx.has_path(graph, *pair)]
            assert undelivered(lab, connected) == [], f"event {number}: {lab.faults.links} {lab.faults.dead_routers}"
        for link in list(lab.faults.links):
            lab.restore(*link)
        for router in lab.faults.dead_routers:
            lab.restore_router(router)
        lab.settle()
        assert state(lab) == fresh
        # The forwarders themselves: every packet keeps to a planned tunnel.
        for seen in trace(lab, [flow for pair in all_pairs(lab) for flow in flows_between(lab, *pair)]):
            planned = fresh[seen.flow.source]["tunnels"][str(seen.flow.target)]
            assert seen.delivered
            assert list(seen.path) in [path for path, _ in planned]
        assert [event for event in lab.events() if event.kind in ("error", "refused", "tables_refused")] == []
