import json

import numpy as np

from reweave.controller.admission import Introduction
from reweave.controller.decisions import Decider, Policy
from reweave.dataplane.openflow.reports import openflow_ports
from reweave.dataplane.recovery import crosses
from reweave.emulation.network.naming import lab_router
from reweave.models import Routing


class Routers:
    """Routers that do as they are told."""

    def __init__(self, plan, down=(), running=None, takes_map=False, **policy):
        self.now = 0.0
        self.decider = Decider(plan, Policy(epoch_s=1, **policy), self.now, scheme=running)
        self.held, self.batches, self.frozen = {}, [], set()
        self.solver_blocked, self.rebalances = False, []
        self.rates = np.zeros(2 * [len(plan.topology.routers)])
        self._sent = 0 * self.rates
        for router in range(len(plan.topology.routers)):
            ports = {
                port.key: (router, port.key) not in down for port in openflow_ports(lab_router(plan.topology, router))
            }
            assert self.decider.joined(router, ports, self.now, Introduction(takes_map, takes_bypasses=True))

    def run(self, seconds):
        for _ in range(round(seconds * 10)):
            self.now += 0.1
            self._sent += self.rates * 0.1 / 8
            orders = self.decider.tick(self.now)
            self.rebalances += filter(None, [orders.rebalance])
            if self.rebalances and not self.solver_blocked:
                self.solve()
            for router, old, new in orders.install:
                assert old in (None, self.held.get(router))
                self.batches.append(router)
                self.held[router] = new
                if router not in self.frozen:
                    self.decider.confirmed(router)
            for router in set(orders.poll) - self.frozen:
                self.decider.counted(router, self.now, dict(enumerate(self._sent[router])))

    def solve(self):
        (rebalance,), self.rebalances = self.rebalances, []
        rebalance.solve()
        self.decider.solved(rebalance)

    def use(self, *arcs):
        return any(
            crosses(path, arcs)
            for tables in self.held.values()
            for routes in tables.tunnels.values()
            for path, _ in routes
        )

    def routing(self, plan):
        """What the routers hold, as the evaluator would have it. All their paths must be the plan's tunnels."""
        held = {
            path: buckets for tables in self.held.values() for to in tables.tunnels.values() for path, buckets in to
        }
        buckets = np.array([held.pop(plan.tunnels.routers(tunnel), 0) for tunnel in range(len(plan.tunnels))], float)
        assert not held
        return Routing(plan.tunnels, plan.tunnels.normalised(buckets))


def events(capsys, name):
    """Those of one kind that were logged since the last call."""
    return [event for event in map(json.loads, capsys.readouterr().err.splitlines()) if event["event"] == name]
