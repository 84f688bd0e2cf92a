"""The keywords of Mininet's `TCLink`, with the meaning that they have there."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from reweave.models.errors import InputError

KEYWORDS = ("bw", "delay", "jitter", "loss", "max_queue_size")
_LONGEST_MS = 10_000
_TIME = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?:([mun]?)s(?:ecs?)?)?", re.IGNORECASE)
_MS = {"": 1e3, "m": 1.0, "u": 1e-3, "n": 1e-6}


class LinkParams(NamedTuple):
    """What one direction of a link does to packets."""

    bps: float | None = None
    """None is no limit."""
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    """A share."""
    queued: int | None = None
    """The packets that may wait for a limited rate."""


def read_params(given: Mapping[str, object], warn: Callable[[str], None]) -> LinkParams:
    """Raises `InputError` for a value that `tc` would refuse. `warn` hears of those that are seldom meant.

    >>> read_params({"bw": 10, "delay": "5ms", "loss": 2}, print)
    LinkParams(bps=10000000.0, delay_ms=5.0, jitter_ms=0.0, loss=0.02, queued=None)
    """
    bw, delay, jitter, loss, queued = (given.get(key) for key in KEYWORDS)
    if isinstance(delay, str) and jitter is None and len(times := delay.split()) == 2 and _TIME.fullmatch(times[1]):
        delay, jitter = times  # Mininet hands the text to `tc`, which reads a second time as jitter.
    if jitter and delay is None:
        warn("jitter has no effect without a delay")
        jitter = None
    if queued is not None and bw is None:
        warn("max_queue_size has no effect without bw")
    return LinkParams(
        None if bw is None else 1e6 * _number("bw", bw, "a number of Mbit/s", 0.001, 1e6),
        _time_ms("delay", delay, warn),
        _time_ms("jitter", jitter, warn),
        _number("loss", str(loss or 0).removesuffix("%"), "a percentage", 0, 100) / 100,
        None if queued is None else round(_number("max_queue_size", queued, "a number of packets", 1, 1e6)),
    )


def side_by_side(parallel: Sequence[LinkParams]) -> LinkParams:
    """Parallel links as one: the sum of their rates and queues, and the worst of the rest."""
    rates, queues = [link.bps or 0 for link in parallel], [link.queued or 0 for link in parallel]
    return LinkParams(
        sum(rates) if all(rates) else None,
        max(link.delay_ms for link in parallel),
        max(link.jitter_ms for link in parallel),
        max(link.loss for link in parallel),
        sum(queues) if all(queues) else None,
    )


def _number(key: str, value: object, meaning: str, least: float, most: float) -> float:
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not least <= number <= most:
        raise InputError(f"{key} must be {meaning} from {least:,.10g} to {most:,.10g}, not {value!r}")
    return number


def _time_ms(key: str, value: object, warn: Callable[[str], None]) -> float:
    if not value:
        return 0.0
    if not (match := _TIME.fullmatch(str(value).strip())):
        raise InputError(f"{key} must be a time such as '5ms', not {value!r}")
    ms = round(float(match[1]) * _MS["u" if match[2] is None else match[2].lower()], 9)
    if ms > _LONGEST_MS:
        raise InputError(f"{key} must be at most {_LONGEST_MS:,} ms, not {value!r}")
    if ms and match[2] is None:
        warn(f"{key}={value!r} has no unit, so it is in microseconds, as for TCLink; '{match[1]}ms' is milliseconds")
    return ms
