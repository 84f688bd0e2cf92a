"""Links, paths, faults and counts, as people read them."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from reweave.models.parsing.rates import format_rate

_MOVERS = {
    "dnn": "the DNN moves",
    "plan": "the plan's ratios return, and move",
    "rebalance": "the rebalance moves",
    "set_ratios": "ratios set by hand move",
}
_ORIGINS = {"dnn": "the DNN's", "plan": "the plan's", "rebalance": "rebalanced", "set_ratios": "set by hand"}


def link_name(names: Sequence[str], link: Sequence[int], circuit: str | None = None) -> str:
    """A link, or one of its circuits, as people read it.

    >>> link_name("AB", (0, 1)), link_name("AB", (0, 1), "east")
    ('A - B', 'A - B circuit east')
    """
    return f"{names[link[0]]} - {names[link[1]]}" + (f" circuit {circuit}" if circuit else "")


def drained_names(controller: Mapping[str, Any]) -> list[str]:
    """Each router, link and circuit that a controller's status has as drained."""
    circuits = (link_name(each, (0, 1), each[2]) for each in controller.get("drained_circuits", ()))
    return [*(" - ".join(part) for part in controller["drained"]), *circuits]


def path_name(names: Sequence[str], path: Iterable[int]) -> str:
    """A tunnel or a detour as people read it."""
    return " > ".join(names[router] for router in path)


def surge_name(names: Sequence[str], pair: Sequence[int], rate_bps: float) -> str:
    """A surge as people read it.

    >>> surge_name("AB", (1, 0), 2.5e9)
    '2.5 Gbit/s from B to A'
    """
    return f"{format_rate(rate_bps)} from {names[pair[0]]} to {names[pair[1]]}"


def fault_name(
    names: Sequence[str],
    arc: Sequence[int],
    mode: str,
    loss: float,
    size_bytes: int | None = None,
    one_way: bool = False,
    circuit: str | None = None,
) -> str:
    """What a fault does to a link."""
    if mode == "one-way":
        return f"{link_name(names, arc, circuit)} drops all that {names[arc[0]]} sends"
    effects = {
        "silent": "falls silent",
        "carrier": "loses its carrier",
        "loss": f"loses {100 * loss:g}% of packets",
        "larger-than": f"loses frames of over {size_bytes or 0:,} bytes",
    }
    return f"{link_name(names, arc, circuit)} {effects[mode]}" + (f" from {names[arc[0]]}" if one_way else "")


def loss_name(share: float | None) -> str:
    """A link's loss as its agent counts it.

    >>> loss_name(0.3012), loss_name(0.00104), loss_name(1), loss_name(0), loss_name(None)
    ('30%', '0.1%', '100%', '0%', 'not counted')
    """
    return "not counted" if share is None else f"{float(f'{100 * share:.2g}'):g}%"


def sickness_name(cause: str, *, degraded: bool, avoided: bool) -> str:
    """The state of a link that is sick or degraded.

    >>> sickness_name("long frames", degraded=True, avoided=True)
    'degraded (loss of long frames) and avoided'
    """
    why = f" ({cause_name(cause)})" if cause else ""
    if not degraded:
        return f"sick{why}, and in use"
    return f"degraded{why} and avoided" if avoided else f"degraded{why}, and in use for want of another way"


def cause_name(cause: str) -> str:
    """Why an agent finds a link sick."""
    return {"long frames": "loss of long frames", "notice": "a notice from the other end"}.get(cause, cause)


def counted(count: int, noun: str) -> str:
    """`1 pair`, `2 pairs`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def delay_name(delay_ms: float, jitter_ms: float = 0.0) -> str:
    """A link's one-way delay as people read it.

    >>> delay_name(4.4603), delay_name(120, 2)
    ('4.46 ms', '120 ms with 2 ms of jitter')
    """
    return f"{round(delay_ms, 2):g} ms" + (f" with {round(jitter_ms, 2):g} ms of jitter" if jitter_ms else "")


def overrun_name(dropped: int, late_ms: float) -> str:
    """How the delay relay fell behind.

    >>> overrun_name(0, 12.34)
    "the lab's delay relay fell behind, by up to 12.3 ms"
    """
    lost = f", and dropped {counted(dropped, 'packet')}, which agents count against the links" if dropped else ""
    return f"the lab's delay relay fell behind{f', by up to {late_ms:,.1f} ms' if late_ms else ''}{lost}"


def change_name(names: Sequence[str] | Mapping[int, str], change: Mapping[str, Any]) -> str:
    """The facts of a `ratios` event as a sentence.

    >>> change_name("AB", dict(source="dnn", demand_bps=9e9, mlu_before=1.39, mlu_after=0.81, link=[1, 0], moved=0.25))
    'the DNN moves 25% of the measured 9 Gbit/s: MLU from 139%, on B > A, to an expected 81%'
    """
    source, moved = change["source"], loss_name(change["moved"])
    who = _MOVERS.get(source, source + " moves")
    if change["link"] is None:
        return f"{who} {moved} of the mean pair's flows; no traffic is measured"
    link = " > ".join(names[end] for end in change["link"])
    return (
        f"{who} {moved} of the measured {format_rate(change['demand_bps'])}: "
        f"MLU from {change['mlu_before']:.0%}, on {link}, to an expected {change['mlu_after']:.0%}"
    )


def ratios_lines(status: Mapping[str, Any]) -> list[str]:
    """From a controller's status: where the ratios come from, and what the last change gained."""
    if not (ratios := status.get("ratios")):
        return ["not told by this release"]
    source = ratios["source"]
    origin = _ORIGINS.get(source, f"from {source}")
    if source == "plan" and status["scheme"]["name"] in ("reweave", "source"):
        origin += "; the DNN stands by" if ratios["dnn"] else "; it has no DNN"
    if not (change := ratios["last_change"]):
        return [origin]
    names = {int(number): name for number, name in status["names"].items()}
    told = change_name(defaultdict(lambda: "a former router", names), change)
    return [origin, f"last change, {max(0, time.time() - change['time']):,.0f} s ago: {told}"]
