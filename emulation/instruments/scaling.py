"""How far a backbone's rates are scaled down, so that one machine can send its traffic as real packets."""

from reweave.emulation.requirements import slowdown
from reweave.models.plan import Plan

_TOTAL_BPS = 48e6  # 4,000 full-size packets a second.


def scale_for(plan: Plan, total_bps: float | None = None) -> float:
    """The factor on demands and capacities alike at which a plan's mean matrix adds up to `total_bps`, or 48 Mbit/s."""
    matrices = plan.traffic.matrices
    mean_bps = float(matrices.sum()) / len(matrices) or float(plan.topology.capacity_bps.max(initial=1))
    return (total_bps or _TOTAL_BPS / slowdown()) / mean_bps
