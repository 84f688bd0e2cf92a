"""The demo's first act: a surge overloads a link, and the links' counters show what the controller makes of it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reweave.dataplane.recovery import Arc
from reweave.emulation.instruments.flows import Pair
from reweave.emulation.instruments.loads import LinkLoads
from reweave.emulation.lab import Lab
from reweave.emulation.requirements import slowdown
from reweave.emulation.timeline import Event
from reweave.emulation.waiting import answer
from reweave.emulation.wording import path_name
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan

_OVERLOAD = 1.1
_SAMPLES_AN_EPOCH, _MOST_EPOCHS = 2, 4
_LEAST_FALL = 0.05
"""Of a link's capacity. Two samples of one load differ by less."""
_ENOUGH = 0.95


class Scene(NamedTuple):
    """A surge, and the link that it overloads under the plan's ratios."""

    pair: Pair
    rate_bps: float
    arc: Arc


class Sample(NamedTuple):
    """The links' counters over a span of time."""

    start: float
    end: float
    load: float
    """The utilisation of the scene's link."""
    mlu: float
    delivered: float = 1.0
    """The surge's packets that arrived, as a share of those that were due."""


@dataclass(frozen=True)
class Outcome:
    """The mean of the samples before the ratios first changed, and the last sample."""

    before: Sample
    after: Sample
    answered_s: float | None
    """From the surge's start to the first change of ratios, if there was one."""

    @classmethod
    def of(cls, samples: Sequence[Sample], changes: Sequence[float]) -> "Outcome":
        """From the samples since the surge began, and the times of the changes."""
        earlier = [each for each in samples if changes and each.end <= changes[0]] or samples[:1]
        before = Sample(*np.average(earlier, 0, [each.end - each.start for each in earlier]).tolist())
        return cls(before, samples[-1], changes[0] - samples[0].start if changes else None)

    @property
    def doubt(self) -> str | None:
        """Why it does not show new ratios lowering the load. Lost packets would lower it too."""
        if self.answered_s is None:
            return "the controller did not change the ratios"
        if self.after.delivered < _ENOUGH:
            return f"only {self.after.delivered:.0%} of the surge arrived, as happens on a busy machine"
        if self.after.load > self.before.load - _LEAST_FALL:
            return "the new ratios did not relieve the link"
        if self.after.mlu > self.before.mlu - _LEAST_FALL:
            return f"the new ratios left another link at {self.after.mlu:.0%}"
        return None

    def text(self, link: str) -> str:
        """The verdict."""
        loads = f"from {self.before.load:.0%} to {self.after.load:.0%}"
        if self.doubt:
            return f"The surge was not seen to be answered: {self.doubt}. The measured load of {link} went {loads}."
        return f"The measured load of {link} fell {loads}. The busiest link has {self.after.mlu:.0%}."

    def described(self, names: Sequence[str], scene: Scene) -> dict[str, Any]:
        """For `--json`."""
        return {
            "pair": [names[end] for end in scene.pair],
            "rate_bps": scene.rate_bps,
            "link": [names[end] for end in scene.arc],
            "load": {"before": round(self.before.load, 3), "after": round(self.after.load, 3)},
            "mlu": {"before": round(self.before.mlu, 3), "after": round(self.after.mlu, 3)},
            "answered_s": self.answered_s and round(self.answered_s, 2),
            "fell": not self.doubt,
            "text": self.text(path_name(names, scene.arc)),
        }


def choose_scene(plan: Plan, demand: Floats) -> Scene | None:
    """The pair whose other tunnels have most room for half of its surge. The DNN has no say in the choice.

    None if no pair has two tunnels, or if `demand` alone fills a link.
    """
    tunnels, topology = plan.tunnels, plan.topology
    usual = tunnels.loads(plan.ratios, demand) / topology.capacity_bps
    scenes = []
    for pair in np.flatnonzero(tunnels.sizes > 1).tolist() if usual.max(initial=0) < 1 else ():
        members = list(tunnels.members(pair))
        each = tunnels.incidence[:, members].toarray() / topology.capacity_bps[:, None]
        planned = each @ plan.ratios[members]
        arc = int(np.argmax(planned / (_OVERLOAD - usual)))
        rate_bps = float(f"{(_OVERLOAD - usual[arc]) / planned[arc]:.2g}")
        halved = usual[:, None] + rate_bps * (planned[:, None] + each) / 2
        scene = Scene(divmod(pair, len(topology.routers)), rate_bps, tuple(topology.arcs[arc].tolist()))
        scenes.append((halved.max(axis=0).min(), scene))
    return min(scenes)[1] if scenes else None


def play(lab: Lab, scene: Scene, show: Callable[[Sample, Sequence[Event]], None]) -> Outcome:
    """Send the surge, and end it. `show` gets each sample as it is taken, with the events up to its end."""
    sender, step_s = lab.surges.prepare(), lab.epoch_s / _SAMPLES_AN_EPOCH
    counters, arc, told = LinkLoads(lab), lab.topology.arc_index[scene.arc], time.time()

    def sample(seconds: float) -> Sample:
        nonlocal told
        start, before = time.time(), sender.tally()
        counters.read()
        time.sleep(seconds)
        loads, end = counters.read().utilisation, time.time()
        due, _, delivered = np.subtract(sender.tally(), before).tolist()
        taken = Sample(start, end, float(loads[arc]), float(loads.max()), delivered / due if due else 1.0)
        show(taken, [event for event in lab.events(told) if event.time <= end])
        told = end
        return taken

    def changes(since: float) -> list[float]:
        return [event.time for event in lab.events(since) if event.kind == "ratios"]

    sample(step_s)
    next_epoch(lab)  # So that the link is seen full before the controller has measured anything of it.
    lab.surge(*scene.pair, scene.rate_bps)
    samples = [sample(0.8 * step_s)]  # Shorter, so that no sample ends just as an epoch does.
    start = samples[0].start
    for _ in range(_MOST_EPOCHS * _SAMPLES_AN_EPOCH):
        samples.append(sample(step_s))
        outcome = Outcome.of(samples, changed := changes(start))
        if not outcome.doubt and samples[-1].start > changed[-1] + step_s:
            break
    lab.end_surges()
    sample(step_s)
    return outcome


def next_epoch(lab: Lab) -> None:
    """Wait until the controller ends an epoch, which is when it may change the ratios."""
    epoch, deadline = answer(lab, lab.controller)["epochs"], time.time() + 2 * lab.epoch_s
    while answer(lab, lab.controller)["epochs"] == epoch and time.time() < deadline:
        time.sleep(0.05 * slowdown())
