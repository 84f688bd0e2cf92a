"""The lab that a test's marker asks for."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from reweave.emulation.bare import BareLab
from reweave.models.errors import InputError
from reweave.models.formats.options import NetworkOptions
from reweave.models.options.group import options_of
from reweave.models.options.planning import PlanOptions
from reweave.models.values.topology import Topology

_CAPACITY_BPS = 1e9


@dataclass(frozen=True)
class Blueprint:
    """Routers come from `chains` such as "A-B-C", or else from `network`."""

    chains: tuple[str, ...]
    network: str | Path | None
    controller: bool
    options: Mapping[str, Any]
    """For `Lab`, or for `BareLab` where there is no controller."""

    @classmethod
    def from_marker(cls, chains: Sequence[Any], keywords: Mapping[str, Any]) -> Self:
        """Read the arguments of `pytest.mark.srv6`."""
        options = dict(keywords)
        network = options.pop("network", None)
        controller = options.pop("controller", False)
        vm = options.pop("vm", False)
        if bool(chains) == (network is not None):
            raise InputError(
                'the fixture srv6 needs either chains of routers, as in @pytest.mark.srv6("A-B-C", "A-D-C"), '
                'or a network, as in @pytest.mark.srv6(network="topozoo/Abilene")'
            )
        if not isinstance(vm, bool) and vm != "auto":
            raise InputError(f'vm is True, False or "auto", not {vm!r}')
        return cls(tuple(chains), network, bool(controller), options)

    def lab(self) -> BareLab:
        """The lab, not yet started."""
        if not self.controller:
            self._check_options(BareLab)
            return BareLab(self._topology(), **self.options)
        # Imported late, like the readers below: in the guest each import takes many times as long.
        from reweave.emulation.lab import Lab
        from reweave.models.inputs.gravity import gravity
        from reweave.models.inputs.network import Network
        from reweave.models.planning.planner import make_plan

        self._check_options(Lab)
        options = {"train": False, "headroom": self.options.get("train", False), **self.options}
        if self.network is not None:
            return Lab(self.network, **options)
        if misplaced := sorted((options.keys() & options_of(NetworkOptions)) - {"seed"}):
            raise InputError(f"the option {misplaced[0]} goes with network=, not with chains of routers")
        topology, seed = self._topology(), options.get("seed", 0)
        planning = PlanOptions(**{name: options[name] for name in options.keys() & options_of(PlanOptions)}).keywords
        planning.setdefault("tunnels", "edksp" if options.get("recovery") == "paper" else "fitted")
        network = Network(topology, gravity(topology, seed=seed), ())
        return Lab(make_plan(network, seed=seed, compressed=options.get("compressed", True), **planning), **options)

    def _check_options(self, kind: type[BareLab]) -> None:
        known = list(inspect.signature(kind).parameters)[1:]
        for name in self.options:
            if name not in known:
                lab = "with" if self.controller else "without"
                raise InputError(f"a lab {lab} a controller has no option {name!r}; it has {', '.join(known)}")

    def _topology(self) -> Topology:
        if self.network is None:
            return chained(self.chains)
        from reweave.models.loader import topology_of

        return topology_of(self.network)


def chained(chains: Sequence[str]) -> Topology:
    """The topology that has these chains of links. Routers are numbered in the order in which they appear.

    >>> chained(["A-B-C", "C-A"]).links.tolist()
    [[0, 1], [1, 2], [0, 2]]
    """
    numbers: dict[str, int] = {}
    links: dict[tuple[int, int], None] = {}
    for chain in chains:
        names = [name.strip() for name in chain.split("-")] if isinstance(chain, str) else []
        if len(names) < 2 or not all(names) or any(one == other for one, other in pairwise(names)):
            raise InputError(
                f'{chain!r} is no chain of routers such as "A-B-C"; a file or TopoHub name goes in network='
            )
        for one, other in pairwise([numbers.setdefault(name, len(numbers)) for name in names]):
            links[min(one, other), max(one, other)] = None
    return Topology("the lab", tuple(numbers), np.array([*links], np.int32), np.full(2 * len(links), _CAPACITY_BPS))
