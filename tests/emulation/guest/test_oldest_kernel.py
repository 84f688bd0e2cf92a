"""Both forwarders and the watcher on the oldest Linux that we name. It has its own boot, so it is small.

The routers form a ring. Each tunnel from D passes A, which has the kernel forwarder, or C, which has bpf. D's agent and
the controller are frozen, so nothing is ever spliced, and each path shows what A or C did alone.
"""

import os
import socket
from contextlib import closing

import numpy as np
import pytest

from reweave.dataplane.ebpf.hooks import Filter
from reweave.dataplane.ebpf.libbpf import attached_maps
from reweave.dataplane.ebpf.refusal import OLDEST_LINUX
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.watcher import watcher
from reweave.emulation import Lab
from reweave.emulation.guest import inside
from reweave.emulation.guest.image import kernel_packages
from reweave.models.values.paths import PathSet
from reweave.models.values.plan import Bypasses, Plan, Protection
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic

from ...behaviour.wire import Namespace, Wire

pytestmark = pytest.mark.guest(kernel=OLDEST_LINUX)

if not (inside() or os.environ.get("CI")):
    try:
        kernel_packages(OLDEST_LINUX)
    except RequirementError as error:
        pytest.skip(str(error), allow_module_level=True)

A, B, C, D = RING = range(4)
FORWARDERS = ["kernel", "bpf", "bpf", "kernel"]
FLOWS = 16
PLANNED = {A: {(D, C, B, A)}, B: {(D, A, B), (D, C, B)}, C: {(D, A, B, C)}}
"""The paths from D, by their end."""


def walk(start, step, end):
    return tuple((start + step * hop) % 4 for hop in range((end - start) * step % 4 + 1))


def ring_plan():
    """Written out, since planning would take the guest a minute."""
    topology = Topology("ring", tuple("ABCD"), np.array([(A, B), (A, D), (B, C), (C, D)], np.int32), np.full(8, 1e9))

    def packed(groups):
        weights = [1 / len(group) for group in groups for _ in group]
        return PathSet.from_paths(topology, [sorted(group) for group in groups]), np.array(weights)

    def tunnels(source, target):
        if source == target:
            return []
        return PLANNED[target] if source == D else [min(walk(source, 1, target), walk(source, -1, target), key=len)]

    arcs = topology.arcs.tolist()
    paths, ratios = packed([tunnels(source, target) for source in RING for target in RING])
    detours, weights = packed([[walk(tail, tail - head, head)] for tail, head in arcs])
    turns = [(place, topology.arc_index[head, (2 * head - tail) % 4]) for place, (tail, head) in enumerate(arcs)]
    skips = packed([[walk(tail, tail - head, (tail + 2) % 4)] for tail, head in arcs])
    protection = Protection(detours, weights, np.zeros(8), Bypasses(np.array(turns), *skips, np.zeros(8)))
    return Plan(topology, 2, paths, detours, protection, ratios, None, Traffic(1e6 * (1 - np.eye(4))[None], "even"), 1)


@pytest.fixture(scope="module")
def running():
    with Lab(ring_plan(), dataplane=FORWARDERS, recovery="local", epoch_s=3600, max_loss=None) as lab:
        lab.controller.freeze()
        routers, hosts = ({n: Namespace(node(n).pid) for n in RING} for node in (lab.router, lab.host))
        with closing(Wire(routers, hosts)) as wire:
            yield lab, wire


@pytest.fixture
def lab(running):
    lab, _ = running
    lab.agent(D).freeze()
    yield lab
    for link in list(lab.faults.links):
        lab.restore(*link)


@pytest.fixture
def paths(running):
    """Those that flows of both IP versions take from D to a router. None stands for a lost packet."""
    return lambda target: {path for version in (6, 4) for path in running[1].paths(D, target, FLOWS, version=version)}


def test_every_router_runs_the_watcher_and_all_flows_arrive(running, paths):
    lab, _ = running
    assert os.uname().release.startswith(f"{OLDEST_LINUX}.")
    for router, forwarder in zip(RING, FORWARDERS, strict=True):
        status = lab.agent(router).status(brief=True)
        assert (status["dataplane"], status["watcher"], status["trouble"]) == (forwarder, True, [])
        assert [link["watched"] for link in status["links"].values()] == [True, True]
    assert {target: paths(target) for target in PLANNED} == PLANNED


def watcher_suspects(router):
    with router.entered():
        maps = attached_maps([Filter(socket.if_nametoindex("lo"), priority=watcher._PRIORITY)])
    links = [watcher.Link.from_buffer_copy(value) for _, value in maps["links"].items()]
    for each in maps.values():
        each.close()
    return any(link.suspected_ns > link.heard_ns for link in links)


@pytest.mark.parametrize(("near", "far"), [(A, C), (C, A)], ids=["kernel", "bpf"])
def test_the_watcher_finds_a_cut_and_the_forwarder_weaves_it(running, lab, paths, until, near, far):
    _, wire = running
    lab.agent(near).freeze()  # So that no echo can find it.
    assert not watcher_suspects(wire.routers[near])
    lab.fail(near, B)
    with wire.sockets(D, B, 6) as (send, _):
        until(lambda: [send(flow, b"beat") for flow in range(FLOWS)] and watcher_suspects(wire.routers[near]))
    lab.agent(near).start()
    lab.settle()
    assert paths(B) == {(D, near, D, far, B), (D, far, B)}
    lab.restore(near, B)
    lab.settle()
    assert paths(B) == PLANNED[B]


def test_both_forwarders_skip_a_dead_router(lab, paths):
    lab.fail_router(B)
    lab.settle()
    assert (paths(C), paths(A)) == ({(D, A, D, C)}, {(D, C, D, A)})
