"""An estimate in words and as JSON: its residuals, what was doubtful, and how far to trust it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from reweave.models.estimate.demands import NOISE, Estimate, Mask
from reweave.models.parsing.rates import format_rate

_NAMED = 8
"""The most readings in one warning. The JSON has them all."""
_NEARLY_ALL = 0.9


def name_of(estimate: Estimate, reading: int) -> str:
    """A counter's link in its direction, or a total's router."""
    names, arcs = estimate.topology.routers, estimate.topology.arcs
    if reading < len(arcs):
        return " > ".join(names[end] for end in arcs[reading])
    router, way = divmod(reading - len(arcs), 2)
    return f"{('sent', 'received')[way]} by {names[router]}"


def warnings(estimate: Estimate) -> list[str]:
    """A line for each kind of doubtful reading, which names the largest of its kind."""
    read, fitted, counter = estimate.read_bps, estimate.fitted_bps, estimate.is_counter
    capacity = np.pad(estimate.topology.capacity_bps, (0, (~counter).sum()), constant_values=np.inf)
    missing, wrong = estimate.routed & np.isnan(read), estimate.routed & ~np.isnan(read) & ~estimate.used
    has_totals = (estimate.used & ~counter).any()
    lines = []

    def warn(chosen: Mask, doubt: str, figures: Callable[[int], str], size: Any = read) -> None:
        if found := sorted(np.flatnonzero(chosen).tolist(), key=lambda at: -size[at]):
            named = "; ".join(f"{name_of(estimate, at)} {figures(at)}" for at in found[:_NAMED])
            lines.append(f"warning: {doubt}: {named}" + f"; and {len(found) - _NAMED:,} more" * (len(found) > _NAMED))

    def reads(at: int) -> str:
        return f"reads {format_rate(read[at])}"

    def taken(at: int) -> str:
        return f"is taken as {format_rate(fitted[at])}"

    def overruled(at: int) -> str:
        return f"{reads(at)} and {taken(at)}"

    def overfull(at: int) -> str:
        return f"{reads(at)} of {format_rate(capacity[at])}"

    if estimate.totals_refused:
        lines.append(
            "warning: the totals contradict the counters at many routers, and none is used; check their unit "
            "(--traffic-unit) and their time, that sent is what enters the network, and that local traffic is left out"
        )
    else:
        doubt = "totals that the counters contradict are set aside (traffic that stays at its router does not belong)"
        warn(wrong & ~counter, doubt, overruled, abs(read - fitted))
    doubt = "counters that other readings contradict are set aside (or else the opposite direction is wrong)"
    warn(wrong & counter, doubt, overruled, abs(read - fitted))
    doubt = "load where the IGP sends nothing is left out; check the metrics, and look for tunnels or static routes"
    warn(_unexplained(estimate), doubt, reads)
    doubt = "counters above capacity are taken to mean a full link; check their unit and the capacity"
    warn(estimate.capped, doubt, overfull)
    doubt = "counters above capacity are believed, so the capacity may be wrong"
    warn(estimate.used & ~estimate.capped & (read > capacity), doubt, overfull)
    doubt = "counters of 0 are believed; leave the cell empty if it was not polled, and the row out if the link is down"
    warn(estimate.used & counter & (read == 0) & (not has_totals), doubt, reads)
    warn(missing & counter, "missing counters are guessed from the rest", taken, fitted / capacity)
    warn(missing & ~counter & has_totals, "missing totals are guessed from the rest", taken, fitted)
    return lines


def trust(estimate: Estimate) -> tuple[str, str]:
    """One of good, fair and poor, and the reason."""
    counters, totals = (_share(estimate.used, estimate.routed & kind) for kind in _kinds(estimate).values())
    unexplained = estimate.read_bps[_unexplained(estimate)].sum() / estimate.fitted_bps[estimate.is_counter].sum()
    if unexplained > NOISE / 10:
        return "poor", "Some load is where the IGP sends nothing, so the network is not routed as the file says."
    if estimate.totals_refused:
        return "poor", "The totals and the counters contradict each other, and either may be wrong."
    if (estimate.read_bps[estimate.is_counter] > estimate.topology.capacity_bps).mean() > 1 - _NEARLY_ALL:
        return "poor", "Many counters are above capacity, so the demands may be far too small or too large."
    if counters < (0.5 if totals >= _NEARLY_ALL else _NEARLY_ALL):
        return "poor", "Too many counters are missing or set aside; the load of those links is a guess."
    if totals < _NEARLY_ALL:
        return "fair", "Without each router's totals (--totals), a wrong counter can pass unnoticed."
    if counters < _NEARLY_ALL or estimate.capped.any():
        return "fair", "Some counters are missing or wrong, and the totals stand in for them."
    return "good", "The counters and the totals check each other."


def as_json(estimate: Estimate) -> dict[str, Any]:
    """Everything but the demands themselves."""
    (word, reason), residuals = trust(estimate), estimate.residuals
    facts: dict[str, Any] = {
        "network": estimate.topology.name,
        "demands": int(np.count_nonzero(estimate.demand_bps)),
        "total_bps": estimate.demand_bps.sum(),
        "mlu": (estimate.fitted_bps[estimate.is_counter] / estimate.topology.capacity_bps).max(),
        "trust": word,
        "trust_reason": reason,
    }
    for noun, kind in _kinds(estimate).items():
        used = np.flatnonzero(kind & estimate.used)
        worst = int(used[residuals[used].argmax()]) if len(used) else None
        facts[noun] = {
            "possible": int(kind.sum()),
            "given": int((kind & ~np.isnan(estimate.read_bps)).sum()),
            "used": len(used),
            "mean_residual": residuals[used].mean() if len(used) else None,
            "max_residual": None if worst is None else residuals[worst],
            "worst": None if worst is None else name_of(estimate, worst),
            "readings": [_record(estimate, at, residuals[at]) for at in np.flatnonzero(kind).tolist()],
        }
    return facts


def _record(estimate: Estimate, reading: int, residual: float) -> dict[str, Any]:
    names, arcs = estimate.topology.routers, estimate.topology.arcs
    if reading < len(arcs):
        place = {"source": names[arcs[reading, 0]], "target": names[arcs[reading, 1]]}
    else:
        place = {"router": names[(reading - len(arcs)) // 2], "direction": ("sent", "received")[reading % 2]}
    given = not np.isnan(residual)
    return place | {
        "read_bps": estimate.read_bps[reading] if given else None,
        "fitted_bps": estimate.fitted_bps[reading],
        "residual": residual if given else None,
        "used": bool(estimate.used[reading]),
    }


def _kinds(estimate: Estimate) -> dict[str, Mask]:
    return {"counters": estimate.is_counter, "totals": ~estimate.is_counter}


def _share(part: Mask, whole: Mask) -> float:
    return float(part[whole].mean())


def _unexplained(estimate: Estimate) -> Mask:
    """Readings that no demand can give. Routing protocols and probes put a little on any link."""
    return np.asarray(~estimate.routed & (estimate.residuals > NOISE))
