"""From the notices that a router holds to the links that its routes keep off, and how."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

from reweave.dataplane.agent.avoidance import avoided
from reweave.dataplane.agent.flooding import Flooding
from reweave.dataplane.recovery import Arc, Backup, link_of


class Outages:
    """Call `update` when there is news, and when `deadline` has come."""

    def __init__(self, flooding: Flooding, patience_s: float) -> None:
        """A router is taken to live if `patience_s` has passed, and its other neighbours have not said otherwise."""
        self.avoided: set[Arc] = set()
        """The degraded links that traffic keeps off, the lower router first."""
        self._flooding, self._patience_s = flooding, patience_s
        self._unsure_until = dict.fromkeys(flooding.failures(), -math.inf)
        self.deadline = math.inf

    def update(self, links: Iterable[tuple[int, int, int]], now: float) -> dict[Arc, Backup]:
        """The backup of every arc that is not to be used. `links` are those of the network's map.

        A link's detours end at its far router. So they are spliced in only once that is known to live, usually by its
        own notice. Until then the tunnels stay as they are, and the link's near end skips that router.
        """
        flooding, failed = self._flooding, self._flooding.failures()
        degraded = flooding.degraded()
        known = links or _links_of(flooding.failures(degraded)) if degraded else ()
        self.avoided = avoided(known, failed, degraded)
        self._unsure_until = {arc: self._unsure_until.get(arc, now + self._patience_s) for arc in failed}
        failures = flooding.failures(self.avoided)
        self.deadline = math.inf
        for (tail, head), backup in failed.items():
            if flooding.about(head, tail).down or not backup.splice:
                self._unsure_until[tail, head] = -math.inf
            elif now < self._unsure_until[tail, head]:
                failures[tail, head] = replace(backup, splice=False)
                if any(failed.keys().isdisjoint(pairwise(path)) for path, _ in backup.detours):
                    self.deadline = min(self.deadline, self._unsure_until[tail, head])
        return failures


def _links_of(backups: Mapping[Arc, Backup]) -> set[tuple[int, int, int]]:
    """The paper's recovery has no map. Its routers know these links, and those of their detours."""
    paths = (path for arc, backup in backups.items() for path in (arc, *(route.path for route in backup.detours)))
    return {(*link_of(arc), 1) for path in paths for arc in pairwise(path)}
