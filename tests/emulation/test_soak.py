"""Random faults, damage and changes, one after another. `REWEAVE_SOAK_EVENTS=5000` makes it the long version."""

import contextlib
import os
import random
import subprocess
import time
from collections import Counter

import networkx as nx
import pytest

from reweave.dataplane import addressing
from reweave.emulation import Lab
from reweave.emulation.flapping import flap
from reweave.emulation.instruments._udp import Courier
from reweave.emulation.instruments.flows import PORTS, Flow, all_pairs, flows_between, host_pids
from reweave.emulation.instruments.health import link_health
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.probe import probe, undelivered
from reweave.emulation.instruments.retry import trace_with_retry
from reweave.emulation.requirements import slowdown
from reweave.models import InputError
from reweave.models.loader import load_or_plan

from ..behaviour.damage import damages

EVENTS = int(os.environ.get("REWEAVE_SOAK_EVENTS", "40"))
SEED = int(os.environ.get("REWEAVE_SOAK_SEED", "1"))
MODES = ("silent", "one-way", "carrier")
LINKS = "ams-ber ber-cph cph-dub dub-edi edi-ams ber-edi ams-fra fra-gen gen-dub fra-cph ber-cph dub-edi dub-edi"
"""A repeated link is a further circuit."""
PLANS = (
    LINKS,
    f"{LINKS} gen-hel hel-ams ams-fra",
    LINKS.replace("ber-edi", "ber-dub"),
    LINKS.replace("fra-gen gen-dub", "").removesuffix(" dub-edi"),
)
LONG_BYTES = 1280
"""Too long for a sick link, and short enough for the path MTU that a narrowed port leaves."""
PREFIXES = ("198.51.100.0/24", "203.0.113.0/24", "2001:db8:ff00::/48")
NEVER_DELAYED = ("ams", "ber")
"""The link that is made anew, which would cost it its delay."""


class Soak:
    def __init__(self, lab, plans, dice):
        self.lab, self.plans, self.dice = lab, plans, dice
        self.done = Counter()

    def link(self):
        return tuple(self.dice.sample(self.dice.choice(self.lab.topology.links.tolist()), 2))

    def part(self):
        """A link, and mostly one of its circuits if it has several."""
        link, topology = self.link(), self.lab.topology
        names = [topology.circuits[number].name for number in topology.link_circuits[topology.arc_index[link] // 2]]
        return *link, self.dice.choice([*names, None]) if names[1:] else None

    def fault(self):
        """Break or mend something, with three faults standing on average."""
        lab, dice = self.lab, self.dice
        standing = [(lab.restore, part) for part in (*sorted(lab.faults.links), *sorted(lab.faults.circuits))]
        standing += [(lab.restore_router, (router,)) for router in sorted(lab.faults.dead_routers)]
        if dice.random() < len(standing) / 5:
            mend, what = dice.choice(standing)
            mend(*what)
        elif (kind := dice.choice(["link", "link", "circuit", "links", "router", "flap"])) == "router":
            lab.fail_router(self.link()[0])
        elif kind == "flap":
            part = self.part()
            for _ in range(dice.randint(2, 6)):
                lab.fail_together([part], dice.choice(MODES))
                lab.restore(*part)
        elif kind == "circuit":
            numbers = [number for own in lab.topology.link_circuits if own[1:] for number in own]
            lab.fail_together([lab.topology.circuit_name(dice.choice(numbers))], dice.choice(MODES))
            self.done[kind] += 1
        else:
            lab.fail_together([self.part() for _ in range(1 if kind == "link" else 3)], dice.choice(MODES))

    def sickness(self):
        """Have a link lose packets, or blink, under traffic that shows it."""
        lab, (*link, circuit) = self.lab, self.part()
        kind, one_way = self.dice.choice(["loss", "larger-than", "blinks"]), self.dice.random() < 0.5
        with Meter(lab, flows_between(lab, *link, 4), packet_bytes=LONG_BYTES):
            if kind == "blinks":
                flap(lab, [(*link, circuit)], 5, 0.08)
            elif kind == "loss":
                lab.fail(*link, kind, loss=self.dice.choice([0.05, 0.2]), one_way=one_way, circuit=circuit)
            else:
                lab.fail(*link, kind, size_bytes=1024, one_way=one_way, circuit=circuit)
            lab.settle(returns=False)
        self.done[kind] += 1

    def fault_unseen(self):
        """The same, while an agent is dead or frozen."""
        lab, router = self.lab, self.link()[0]
        self.dice.choice([lab.agent(router).stop, lab.agent(router).freeze])()
        self.fault()
        if self.dice.random() < 0.5:
            with contextlib.suppress(TimeoutError):  # A link may need that agent to come up again.
                lab.settle(2, returns=False)
        if router not in lab.faults.dead_routers:
            lab.agent(router).start()

    def damage(self):
        lab, (router, neighbour, circuit) = self.lab, self.part()
        if any({*each[:2]} == {router, neighbour} for each in lab.faults.cut_circuits) or not lab.agent(router).running:
            return self.fault()
        names = {"port": lab.interface(router, neighbour, circuit), "neighbour": addressing.link_local(neighbour)}
        kinds = damages(lab.dataplane, access="host", prefix=addressing.host_prefixes(neighbour)[1], **names)
        kinds["an MTU"] = f"ip link set {names['port']} mtu {self.dice.choice([1500, 1700])}"
        kinds["a new address"] = f"ip link set {names['port']} address 02:01:{self.dice.randbytes(4).hex(':')}"
        self.shell(router, kinds[self.dice.choice(sorted(kinds))])
        return None

    def new_interface(self):
        lab, (one, other) = self.lab, self.lab.arc(*NEVER_DELAYED)
        if (one, other) in lab.faults.cut:
            return self.fault()
        near, far = lab.interface(one, other), lab.interface(other, one)
        index = 5000 + 2 * self.done.total()
        pair = f"{near} index {index} mtu 1700 up type veth peer name {far} index {index + 1} mtu 1700"
        self.shell(one, f"ip link del {near}; ip link add {pair} netns {lab.router(other).pid}")
        return self.shell(other, f"ip link set {far} up")

    def delay(self):
        if {*(link := self.link())} != {*self.lab.arc(*NEVER_DELAYED)}:
            self.lab.set_delay(*link, self.dice.choice([0, 0, 1, 4]))

    def drain(self):
        lab = self.lab
        if not lab.controller.running:
            return self.fault()
        if self.dice.random() < len(drained := drained_parts(lab)) / 3:
            return lab.undrain(*self.dice.choice(drained))
        with contextlib.suppress(InputError):  # It would cut a pair off.
            lab.drain(*self.part()[: self.dice.choice([1, 2, 3, 3])])
        return None

    def new_plan(self):
        try:
            self.lab.replan(self.dice.choice(self.plans))
        except InputError:  # A router is dead, or it drops an exit or a broken link.
            self.done["new_plan refused"] += 1

    def exit(self):
        """Announce a prefix somewhere, or withdraw one, with five announcements standing on average."""
        lab, dice = self.lab, self.dice
        standing = [(router, prefix) for prefix, exits in lab.exits.announced.items() for router in exits]
        if dice.random() < len(standing) / 10:
            lab.withdraw(*dice.choice(standing))
        else:
            lab.announce(self.link()[0], dice.sample(PREFIXES, 2), dice.choice([100, 100, 200]))

    def controller(self):
        """It stays away until this comes up again."""
        daemon = self.lab.controller
        self.dice.choice([daemon.stop, daemon.freeze, daemon.freeze])() if daemon.running else daemon.start()

    def one_event(self):
        away = not self.lab.controller.running
        weights = {
            "fault": 30,
            "sickness": 10,
            "fault_unseen": 8,
            "damage": 25,
            "new_interface": 3,
            "delay": 5,
            "drain": 10,
            "exit": 12,
        }
        weights |= {"new_plan": 0 if away else 8, "controller": 8 if away else 4}
        (kind,) = self.dice.choices(list(weights), weights.values())
        getattr(self, kind)()
        self.done[kind] += 1
        self.done["with no controller"] += away
        self.lab.settle(returns=False)
        return kind

    def shell(self, router, command):
        with self.lab.inside(self.lab.router(router)):
            subprocess.run(["sh", "-c", command], capture_output=True, check=False)

    def mend_all(self):
        lab = self.lab
        for fault in lab.faults.standing:
            lab.restore(*fault.arc)
        for router in lab.faults.dead_routers:
            lab.restore_router(router)
        lab.controller.start()
        lab.settle()
        for router in lab.topology.active:
            lab.withdraw(router, lab.exits.of(router))
        lab.replan(self.plans[0])
        for names in drained_parts(lab):
            lab.undrain(*names)
        lab.settle()  # A link that an earlier plan dropped while it was degraded is tested only now.


def drained_parts(lab):
    status = lab.controller.status()
    return [*status["drained"], *status["drained_circuits"]]


def state(lab):
    statuses = [lab.agent(router).status() for router in lab.topology.active]
    return [{key: status[key] for key in ("tables", "tunnels", "detours", "failed", "trouble")} for status in statuses]


def looped(lab):
    """Packets that ran out of hops or of detours, at the routers whose agents can say."""
    drops = [lab.agent(router).status()["drops"] for router in lab.topology.active if lab.agent(router).running]
    return sum(
        each.get(cause, 0) for each in drops for cause in ("hop_limit", "header_or_hop_limit", "too_many_detours")
    )


def drained(lab):
    """By the routers' maps, since the controller may be away."""
    maps = [lab.tables(router).network for router in lab.topology.active if lab.agent(router).running]
    return {(one, other) for each in maps for one, other, cost in each.links if cost > 1}


def check_delivery(lab):
    """A pair that is connected is served. Once the sick links are degraded, one with a sound way loses nothing."""
    graph = nx.Graph(lab.topology.links.tolist())
    graph.remove_edges_from(lab.faults.cut)
    connected = whole = [pair for pair in all_pairs(lab) if nx.has_path(graph, *pair)]
    if sick := lab.faults.sick:
        degraded = {frozenset(each.link) for each in link_health(lab) if each.degraded}
        graph.remove_edges_from([*map(tuple, degraded), *drained(lab)])  # A degraded link is preferred to those.
        found = degraded.issuperset(map(frozenset, sick))
        whole = [pair for pair in connected if found and nx.has_path(graph, *pair)]
        assert all(probe(lab, connected, count=32).values())
        assert undelivered(lab, whole, count=4, packet_bytes=LONG_BYTES) == []
    for version in (6, 4):
        assert undelivered(lab, whole, count=8, version=version) == []
    check_exits(lab, connected, whole)


def check_exits(lab, connected, whole):
    """A router reaches each prefix of which it can reach an exit. Those that may lose packets on the way are spared."""
    addresses = {}
    for port, (prefix, exits) in enumerate(lab.exits.announced.items(), PORTS[0]):
        for source in {*lab.topology.active} - exits.keys():
            if (ways := [(source, end) for end in exits if (source, end) in connected]) and {*ways} <= {*whole}:
                addresses[Flow(*ways[0], port, prefix.version)] = str(prefix[1])
    with contextlib.closing(Courier(host_pids(lab), addresses, addresses=addresses)) as courier:
        missing = dict(enumerate(addresses))
        for number, flow in missing.items():
            courier.send(flow, number)
        while missing and (arrived := courier.arrivals(5 * slowdown())):
            missing = {number: flow for number, flow in missing.items() if number not in arrived}
    assert not missing, lab.exits.announced


@pytest.mark.parametrize(
    "dataplane",
    [
        pytest.param("bpf", marks=[pytest.mark.root, pytest.mark.light]),
        pytest.param("kernel", marks=[pytest.mark.guest, pytest.mark.long]),
    ],
)
def test_every_connected_pair_delivers_after_each_event_and_the_tables_end_as_they_began(plan_of, tmp_path, dataplane):
    plans = [plan_of(LINKS)]
    for links in PLANS[1:]:
        (tmp_path / "links.csv").write_text("\n".join(["source,target", *links.replace("-", ",").split()]))
        plans.append(load_or_plan(tmp_path / "links.csv", train=False, headroom=False, keep=plans[0].topology))
    with Lab(plans[0], dataplane=dataplane, epoch_s=86400, bgp=True) as lab:
        lab.announce("cph", PREFIXES, 200)
        lab.announce("edi", PREFIXES)
        fresh, soak, started = state(lab), Soak(lab, plans, random.Random(SEED)), time.monotonic()
        for number in range(EVENTS):
            since, kind = time.time(), "unfinished"
            try:
                kind = soak.one_event()
                check_delivery(lab)
                assert not looped(lab)
            except (AssertionError, TimeoutError) as error:
                error.add_note(
                    f"Event {number}, {kind}, with {lab.faults.standing} and dead routers {lab.faults.dead_routers}:"
                )
                error.add_note("\n".join(map(str, lab.events(since))))
                raise
            if (number + 1) % 250 == 0:
                print(f"{number + 1} events in {time.monotonic() - started:.0f} s: {dict(soak.done)}", flush=True)
        soak.mend_all()
        for router, (now, before) in enumerate(zip(state(lab), fresh, strict=True)):
            for key in before:
                assert now[key] == before[key], (router, key)
        # The forwarders themselves: every packet keeps to a planned tunnel.
        for seen in trace_with_retry(lab, [flow for pair in all_pairs(lab) for flow in flows_between(lab, *pair)]):
            planned = fresh[seen.flow.source]["tunnels"][str(seen.flow.target)]
            assert seen.delivered
            assert list(seen.path) in [path for path, _ in planned]
        assert [event for event in lab.events() if event.kind in ("error", "refused", "tables_refused")] == []
