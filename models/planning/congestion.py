"""How good a repair is, as a smooth function of its choices, and the descent to the best ones.

A *choice* is one arc's or turn's detour weights, followed by its diverted share. With u the utilisation of each arc
once the repair is spliced in, u0 that before the failure, and smax(u, s) = log(sum(exp(s * u))) / s,

    congestion = smax(u, 96) + 0.02 * smax(u, 8) + tolls @ (u - u0)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reweave.models.numerics.jit import helper, jitted
from reweave.models.planning.splice_loads import Splices, job_size
from reweave.models.values.paths import SMALLEST_SHARE, Floats, Integers, PathSet, offsets
from reweave.models.values.routing import Routing

_BLUNT, _SHARPER = 8.0, 12
"""The sharpness of one soft maximum, and how many times as sharp the other is."""
_BLUNT_SHARE = 0.02
"""The blunt maximum decides where a repair cannot reach the busiest arc: it favours idle detours."""
_MOST_DIVERTED = 0.995
"""While all is diverted the weights have no effect, so that no step could find the detour that would be better."""
_MOST_SWEEPS = 40
_SMALLEST_GAIN = 1e-5
_SETTLED = 5e-5


@dataclass(frozen=True, eq=False)
class Load:
    """One matrix on the intact network."""

    tunnels: PathSet
    ratios: Floats
    matrix: Floats
    capacity: Floats
    """Scaled so that the routing from which the repairs start has an MLU of 1."""
    tolls: Floats
    """For each arc, what the latency of a unit of its utilisation is worth."""

    @property
    def routing(self) -> Routing:
        """The tunnels with their ratios."""
        return Routing(self.tunnels, self.ratios)

    @cached_property
    def demand(self) -> Floats:
        """Of each tunnel's pair."""
        return self.matrix.ravel()[self.tunnels.group_of]

    @cached_property
    def flows(self) -> Floats:
        """What each tunnel carries."""
        return self.ratios * self.demand

    @cached_property
    def utilisation(self) -> Floats:
        """Of each arc."""
        return np.asarray(self.tunnels.incidence @ self.flows / self.capacity)

    def effects(self, splices: Splices) -> Floats:
        """`Splices.effects`, as utilisation."""
        return splices.effects(self.ratios, self.demand) / self.capacity


def mixture(choice: Floats) -> Floats:
    """How much of each of an arc's effects comes about."""
    weights, divert = choice[:-1], choice[-1]
    return np.concatenate([weights * (1 - divert), weights, [divert]])


def slope(choice: Floats, costs: Floats) -> Floats:
    """The gradient of `mixture(choice) @ costs`."""
    free, bound = costs[:-1].reshape(2, -1)
    return np.append(free * (1 - choice[-1]) + bound, costs[-1] - free @ choice[:-1])


def change(effects: Sequence[Floats], choices: Sequence[Floats]) -> Floats:
    """What a repair does to the utilisation."""
    return np.asarray(sum(mixture(choice) @ side for choice, side in zip(choices, effects, strict=True)))


def congestion(load: Load, effects: list[Floats], choices: tuple[Floats, ...]) -> tuple[float, Floats]:
    """A smooth MLU after the repair, with the worth of the latency that it adds; and the gradient for each arc."""
    no_effects, after = np.empty((0, len(load.tolls))), load.utilisation + change(effects, choices)
    value, prices = _descend.sized(job_size(load.tunnels))(no_effects, np.empty(0), offsets([]), after, load.tolls)
    return float(value - load.tolls @ load.utilisation), prices


def best_choices(
    load: Load, before: Floats, effects: Sequence[Floats], start: Sequence[Floats]
) -> tuple[tuple[Floats, ...], float, Floats]:
    """The choices of least congestion, and that congestion with its gradient.

    `before` is the utilisation on which the effects act. It and they may hold several failures that share the choices,
    end to end, whose congestion is added up.
    """
    start = [np.append(choice[:-1], min(choice[-1], _MOST_DIVERTED)) for choice in start]
    choices, firsts = np.concatenate(start), offsets(list(map(len, start)))
    descend = _descend.sized(job_size(load.tunnels))
    value, prices = descend(np.vstack(effects), choices, firsts, before + change(effects, start), load.tolls)
    unharmed = load.tolls @ load.utilisation * (len(before) // len(load.tolls))
    return tuple(map(tidy, np.split(choices, firsts[1:-1]))), float(value - unharmed), prices


def tidy(choice: Floats) -> Floats:
    """Drop shares too small for a router to apply."""
    choice = np.where(choice < min(SMALLEST_SHARE, choice[:-1].max()), 0, np.minimum(choice, 1))
    choice[:-1] /= choice[:-1].sum()
    if choice[-1] > 1 - SMALLEST_SHARE:
        choice[-1] = 1
    return choice


@helper
def _measure(utilisation: Floats, tolls: Floats) -> tuple[float, Floats]:
    """The congestion, and each arc's weight in the sharp maximum and in the blunt one."""
    value, weights = 0.0, np.empty((2, len(utilisation)))
    for first in range(0, len(utilisation), len(tolls)):
        arcs = range(first, first + len(tolls))
        top, sharp_total, blunt_total = utilisation[first], 0.0, 0.0
        for arc in arcs:
            top = max(top, utilisation[arc])
        for arc in arcs:
            weights[1, arc] = blunt = math.exp(max(_BLUNT * (utilisation[arc] - top), -20.0))
            weights[0, arc] = sharp = blunt**_SHARPER
            sharp_total += sharp
            blunt_total += blunt
            value += tolls[arc - first] * utilisation[arc]
        for arc in arcs:
            weights[0, arc] /= sharp_total
            weights[1, arc] /= blunt_total
        value += (
            top + math.log(sharp_total) / (_BLUNT * _SHARPER) + _BLUNT_SHARE * (top + math.log(blunt_total) / _BLUNT)
        )
    return value, weights


@helper
def _prices(weights: Floats, tolls: Floats) -> Floats:
    prices = np.empty(weights.shape[1])
    for first in range(0, len(prices), len(tolls)):
        for arc in range(first, first + len(tolls)):
            prices[arc] = weights[0, arc] + _BLUNT_SHARE * weights[1, arc] + tolls[arc - first]
    return prices


@helper
def _curvature(weights: Floats, direction: Floats, arcs: int) -> float:
    """Of the sharp maximum, which is all that matters to the length of a step."""
    variance = 0.0
    for first in range(0, len(direction), arcs):
        mean = 0.0
        for arc in range(first, first + arcs):
            mean += weights[0, arc] * direction[arc]
            variance += weights[0, arc] * direction[arc] ** 2
        variance -= mean**2
    return _BLUNT * _SHARPER * variance


@helper
def _move(choice: Floats, costs: Floats, diverting: bool) -> tuple[Floats, Floats]:
    """The longest step of one kind that lowers the costs of the effects, and what it does to their `mixture`."""
    count = len(choice) - 1
    step, mixed, stays = np.zeros(count + 1), np.zeros(len(costs)), 1 - choice[count]
    if diverting:
        spliced = 0.0
        for detour in range(count):
            spliced += choice[detour] * costs[detour]
        step[count] = mixed[-1] = _MOST_DIVERTED - choice[count] if costs[-1] < spliced else -choice[count]
        for detour in range(count):
            mixed[detour] = -step[count] * choice[detour]
        return step, mixed
    cheapest, dearest, least, most = 0, 0, math.inf, -math.inf
    for detour in range(count):
        cost = stays * costs[detour] + costs[count + detour]
        if cost < least:
            cheapest, least = detour, cost
        if cost > most and choice[detour] > 0:
            dearest, most = detour, cost
    step[cheapest] += choice[dearest]
    step[dearest] -= choice[dearest]
    for detour in range(count):
        mixed[detour], mixed[count + detour] = stays * step[detour], step[detour]
    return step, mixed


@jitted
def _descend(effects: Floats, choices: Floats, firsts: Integers, after: Floats, tolls: Floats) -> tuple[float, Floats]:
    """Side by side in turn, move weight from the dearest detour to the cheapest, and then move the diverted share.

    Each step is Newton's, halved until it brings a fair part of what its slope promised. `choices` change in place.
    """
    value, weights = _measure(after, tolls)
    prices = _prices(weights, tolls)
    for _ in range(_MOST_SWEEPS):
        to_beat = value - _SETTLED
        for turn in range(2 * (len(firsts) - 1)):
            side = turn // 2
            choice = choices[firsts[side] : firsts[side + 1]]
            effect = effects[2 * firsts[side] - side : 2 * firsts[side + 1] - side - 1]
            costs = np.dot(effect, prices)
            step, mixed = _move(choice, costs, turn % 2 == 1)
            gain = -np.dot(mixed, costs)
            if gain <= _SMALLEST_GAIN:
                continue
            direction = np.dot(mixed, effect)
            length = gain / max(gain, _curvature(weights, direction, len(tolls)))
            while length * gain > _SMALLEST_GAIN / 100:
                trial = after + length * direction
                trial_value, trial_weights = _measure(trial, tolls)
                if trial_value < value - 0.3 * length * gain:
                    after, value, weights, prices = trial, trial_value, trial_weights, _prices(trial_weights, tolls)
                    for place in range(len(step)):
                        choice[place] += length * step[place]
                    break
                length /= 2
        if value > to_beat:
            break
    return value, prices
