"""Which degraded links traffic keeps off. Every agent and the controller work it out alike."""

from collections.abc import Container, Iterable, Mapping

from reweave.dataplane.recovery import Arc, link_of


def avoided(links: Iterable[tuple[int, int, int]], failed: Container[Arc], degraded: Mapping[Arc, float]) -> set[Arc]:
    """The degraded links that no pair needs, each with its lower router first, as `degraded` has them with their loss.

    Each of `links` is two ends and a cost, which is high if it is drained. They join the routers as in Kruskal's
    algorithm: sound ones first, then the degraded ones that lose least, and drained ones last. A degraded link that
    joins nothing new is avoided. So one that is kept carries only the pairs that have no better way.

    >>> triangle = [(0, 1, 1), (1, 2, 1), (0, 2, 1)]
    >>> avoided(triangle, (), {(0, 1): 0.3, (0, 2): 0.02}), avoided(triangle, {(0, 2)}, {(0, 1): 0.3})
    ({(0, 1)}, set())
    """
    if not degraded:
        return set()
    leaders: dict[int, int] = {}

    def leader(router: int) -> int:
        while (above := leaders.get(router, router)) != router:
            leaders[router] = router = leaders.get(above, above)
        return router

    ends = ((link_of((one, other)), cost) for one, other, cost in links)
    spare = set()
    for *_, link in sorted((cost, link in degraded, degraded.get(link, 0.0), link) for link, cost in ends):
        if link not in failed:
            one, other = map(leader, link)
            leaders[one] = other
            if one == other and link in degraded:
                spare.add(link)
    return spare
