"""Scales a backbone's rates down to what one machine can send, and holds each link to its scaled capacity."""

from functools import partial

from reweave.dataplane.linux.netlink import carry_out
from reweave.emulation.bare import BareLab
from reweave.emulation.network import htb, naming
from reweave.emulation.network.cables import all_cables, circuit_of
from reweave.emulation.requirements import slowdown
from reweave.models.values.plan import Plan

_TOTAL_BPS = 48e6  # 4,000 full-size packets a second.
_DELAYED_TOTAL_BPS = 20e6
"""Each hop of a packet costs the delay relay some 30 microseconds, and a meter needs over half of the relay's core."""


def shape(lab: BareLab, scale: float) -> None:
    """Limit every circuit to its capacity times `scale`, with a queue of 20 ms. One that is shaped stays as it is."""
    topology = lab.topology
    frame_bytes = lab.path_mtu + naming.headroom_bytes(topology, compressed=lab.compressed)
    for cable in (each for each in all_cables(topology) if each not in lab.delays.queues):
        rate_bps = scale * circuit_of(topology, cable).capacity_bps[0]
        lab.delays.queues[cable] = queue = partial(
            htb.requests, naming.interface_of(topology, cable), rate_bps, frame_bytes
        )
        with lab.inside(lab.router(cable[0])):
            carry_out(queue(lab.delays.queue_parent(cable)), htb.PURPOSE)
    lab.hosts.send_segments()


def default_scale(lab: BareLab, plan: Plan, *, shaped: bool) -> float:
    """As `scale_for`, but with less traffic on delayed links, unless they are shaped. A `Topo`'s is at most 1."""
    scale = scale_for(plan, _DELAYED_TOTAL_BPS / slowdown() if lab.delays.longest_ms and not shaped else None)
    return min(1.0, scale) if lab.topo else scale


def scale_for(plan: Plan, total_bps: float | None = None) -> float:
    """The factor on demands and capacities alike at which a plan's mean matrix adds up to `total_bps`, or 48 Mbit/s."""
    matrices = plan.traffic.matrices
    mean_bps = float(matrices.sum()) / len(matrices) or float(plan.topology.capacity_bps.max(initial=1))
    return (total_bps or _TOTAL_BPS / slowdown()) / mean_bps
