"""Keeping routers' numbers, and with them their locators and SIDs, when a network changes."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic


def keep_numbers(topology: Topology, traffic: Traffic | None, old: Topology) -> tuple[Topology, Traffic | None]:
    """The same network and traffic, with each router that `old` has under its number there.

    New routers follow. One that is gone stays as `retired`, so that its number goes to no other.
    """
    known, present = set(old.routers), set(topology.routers)
    routers = (*old.routers, *(name for name in topology.routers if name not in known))
    number_of = {name: number for number, name in enumerate(routers)}
    numbers = np.array([number_of[name] for name in topology.routers], dtype=np.int32)
    links = numbers[topology.links]
    turned = np.repeat(links[:, 0] > links[:, 1], 2)

    def by_arc(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return values.take(np.arange(len(values)) ^ turned)

    coordinates = None
    if topology.coordinates is not None:
        coordinates = np.full((len(routers), 2), np.nan)
        coordinates[numbers] = topology.coordinates
    site_of = dict(zip(topology.routers, topology.sites or (), strict=False))
    renumbered = replace(
        topology,
        listed_circuits=tuple(each.turned() if turned[2 * each.link] else each for each in topology.listed_circuits),
        sites=topology.sites and tuple(site_of.get(name, "") for name in routers),
        no_transit=tuple(sorted(numbers[list(topology.no_transit)].tolist())),
        load_bps=None if topology.load_bps is None else by_arc(topology.load_bps),
        routers=routers,
        links=np.sort(links, axis=1),
        capacity_bps=by_arc(topology.capacity_bps),
        metric=None if topology.metric is None else by_arc(topology.metric),
        coordinates=coordinates,
        retired=tuple(number for number, name in enumerate(routers) if name not in present),
    )
    if traffic is None:
        return renumbered, None
    matrices = np.zeros((len(traffic.matrices), len(routers), len(routers)))
    matrices[:, numbers[:, None], numbers] = traffic.matrices
    return renumbered, replace(traffic, matrices=matrices)


def renumbering(old: Topology, new: Topology) -> str | None:
    """Why routers that run with the numbers of `old` cannot go over to `new`, if they cannot."""
    for number in old.active:
        name = old.routers[number]
        if name in new.routers and new.routers.index(name) != number:
            change = f"gives {name} the number {new.routers.index(name)}, and it has {number}"
        elif number in new.active and new.routers[number] != name:
            change = f"gives the number of {name} to {new.routers[number]}"
        else:
            continue
        return f"the plan {change}; make it with `reweave plan NETWORK --keep OLD_PLAN`"
    return None
