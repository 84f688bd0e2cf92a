"""What ReWeave does when a link loses some of its circuits.

The link's flows move to its other circuits. A *woven share* of them, often none, is woven and spliced as if the whole
link had failed:

    share = max(0, 1 - capacity left / needed_bps)

Think of each flow as having one hash between 0 and 1, and of a link as being down for the flows whose hash is below
its share. With m such links, the flows then fall into m + 1 *classes*, each of which sees only whole links fail.
"""

from collections.abc import Callable
from typing import NamedTuple

from reweave.dataplane.recovery import classes_of, surviving, woven_share
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Outage

Links = tuple[int, ...]
Loses = Callable[[Links, Links], bool]
"""Whether a stage of recovery could lose traffic without the second set of links that it delivers without the first."""


class FlowClass(NamedTuple):
    """A part of every pair's flows, and the links that are down for it."""

    weight: float
    failed_links: Links


def woven_shares(plan: Plan, outage: Outage) -> dict[int, float]:
    """The planned share of each link that has lost circuits, unless it is 0. The largest comes first."""
    topology, needed_bps = plan.topology, plan.protection.needed_bps
    if needed_bps is None or not outage.circuits:
        return {}
    left_bps = topology.capacity_left(outage.circuits).reshape(-1, 2).min(axis=1)
    shrunken = sorted({topology.circuits[number].link for number in outage.circuits})
    shares = {link: woven_share(float(left_bps[link]), float(needed_bps[link])) for link in shrunken}
    return {link: share for link, share in sorted(shares.items(), key=lambda each: -each[1]) if share > 1e-9}


def flow_classes(plan: Plan, outage: Outage, loses: Loses) -> list[FlowClass]:
    """The classes, whose weights add up to 1. No link is woven that has no detour left, or whose share `loses`."""

    def down(woven: Links) -> Links:
        return tuple(sorted((*outage.links, *woven)))

    def can_weave(woven: Links, link: int) -> bool:
        more = down((*woven, link))
        failed, backups = set(plan.topology.directions(more)), plan.protection.backups[2 * link : 2 * link + 2]
        return all(surviving(backup.detours, failed) for backup in backups) and not loses(down(woven), more)

    return [FlowClass(weight, down(woven)) for weight, woven in classes_of(woven_shares(plan, outage), can_weave)]
