"""Routers, and the links between them."""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.recovery import working
from reweave.models.errors import InputError
from reweave.models.values.circuits import Circuit, link_failure_probability

_NAMED_GROUPS = 5


@dataclass(frozen=True)
class Roster:
    """Every router of the file that a topology came from, which is what a traffic file refers to.

    It outlives the removal of routers: the routers of a core are a subset of `names`.
    """

    names: tuple[str, ...]
    ids: tuple[str, ...]
    """What the file calls each of `names`."""
    ordered: bool = True
    """Whether the file gives its routers an order, which a matrix without names can follow."""
    hosts: tuple[tuple[str, str], ...] = ()
    """Each host that was folded into a router, and that router's name."""
    unit_bps: float = 1.0
    """The unit of the file's capacities, which traffic is taken to share unless it states its own."""
    has_capacities: bool = True
    """False if every capacity is assumed."""
    assumed_capacities: int = 0
    """How many of the file's links state no capacity, and got one that the user did not choose."""


class Ends(tuple[int, int]):
    """The two routers of one link. Its type keeps it from being taken for the numbers of two links."""

    __slots__ = ()


LinkName = int | tuple[int, int] | tuple[str, str]
"""A link by its number, or by the numbers or names of its two routers."""
FailedLinks = Collection[LinkName]


class Outage(NamedTuple):
    """What is down, by number."""

    links: tuple[int, ...] = ()
    circuits: tuple[int, ...] = ()
    """Only those of links that still work."""


@dataclass(frozen=True, eq=False)
class Topology:
    """A simple undirected graph whose links have a capacity in each direction.

    Routers are numbered from 0. An *arc* is one direction of a link: arc `2 * i` runs along `links[i]`, and arc
    `2 * i + 1` against it, so that `arc ^ 1` is the reverse of `arc`. A link is made of one or more `circuits`.
    It has their summed capacity, their least metric, their longest delay and all their risk groups.

    What a file need not state is None if it is known for no router or link.
    """

    name: str
    routers: tuple[str, ...]
    """Unique names, as people read them."""
    links: NDArray[np.int32]
    """Shape (links, 2), the lower router first."""
    capacity_bps: NDArray[np.float64]
    """One positive number per arc."""
    coordinates: NDArray[np.float64] | None = None
    """Longitude and latitude per router, NaN where unknown."""
    roster: Roster | None = None
    """None for a topology that was built in code."""
    delay_ms: NDArray[np.float64] | None = None
    """The one-way delay per link, NaN where unknown."""
    metric: NDArray[np.float64] | None = None
    """The IGP metric per arc: positive, NaN where unknown."""
    srlgs: tuple[tuple[str, ...], ...] | None = None
    """Per link, the names of its shared-risk link groups: links that one event, such as a cut duct, takes down."""
    failure_probability: NDArray[np.float64] | None = None
    """Per link, the share of the time for which it is down, NaN where unknown."""
    retired: tuple[int, ...] = ()
    """Routers that have left the network. They have no links, and are listed only to keep the others' numbers."""
    listed_circuits: tuple[Circuit, ...] = ()
    """The circuits of each link that has several, or a named one. `with_circuits` keeps the other fields in step."""
    sites: tuple[str, ...] | None = None
    """Per router, the building or town that it shares with others, or ""."""
    no_transit: tuple[int, ...] = ()
    """Routers that carry only their own traffic, as with IS-IS's overload bit."""
    load_bps: NDArray[np.float64] | None = None
    """Per arc, what the file's counters read, NaN where unknown."""

    @cached_property
    def active(self) -> tuple[int, ...]:
        """The numbers of the routers that are not `retired`."""
        return tuple(sorted(set(range(len(self.routers))).difference(self.retired)))

    @cached_property
    def arcs(self) -> NDArray[np.int32]:
        """Shape (2 * links, 2): each arc's tail and head."""
        return np.stack([self.links, self.links[:, ::-1]], axis=1).reshape(-1, 2)

    @cached_property
    def arc_index(self) -> dict[tuple[int, int], int]:
        """The arc that leads from one router to another."""
        return {(tail, head): arc for arc, (tail, head) in enumerate(self.arcs.tolist())}

    @cached_property
    def neighbours(self) -> tuple[tuple[int, ...], ...]:
        """Each router's neighbours, in ascending order."""
        found: list[list[int]] = [[] for _ in self.routers]
        for tail, head in sorted(self.arc_index):
            found[tail].append(head)
        return tuple(map(tuple, found))

    @cached_property
    def risk_groups(self) -> dict[str, tuple[int, ...]]:
        """The links that have a circuit in each shared-risk group, by its name, in alphabetical order."""
        found: dict[str, list[int]] = {}
        for link, names in enumerate(self.srlgs or ()):
            for name in dict.fromkeys(names):
                found.setdefault(name, []).append(link)
        return {name: tuple(found[name]) for name in sorted(found)}

    @cached_property
    def circuits(self) -> tuple[Circuit, ...]:
        """Every circuit, link by link. A link that lists none is one circuit."""
        listed: list[list[Circuit]] = [[] for _ in self.links]
        for circuit in self.listed_circuits:
            listed[circuit.link].append(circuit)
        return tuple(each for link, own in enumerate(listed) for each in self._circuits_of(link, own))

    def _circuits_of(self, link: int, listed: list[Circuit]) -> list[Circuit]:
        def stated(values: NDArray[np.float64] | None, place: int) -> float:
            return math.nan if values is None else float(values[place])

        along, against = self.capacity_bps[2 * link : 2 * link + 2].tolist()
        if len(listed) > 1:
            # `capacity_bps` may have been replaced, and is what counts.
            sums = [sum(circuit.capacity_bps[way] for circuit in listed) for way in (0, 1)]
            forth, back = along / sums[0], against / sums[1]
            return [
                replace(c, name=c.name or str(n), capacity_bps=(c.capacity_bps[0] * forth, c.capacity_bps[1] * back))
                for n, c in enumerate(listed, 1)
            ]
        metric = stated(self.metric, 2 * link), stated(self.metric, 2 * link + 1)
        name, srlgs = listed[0].name if listed else "", self.srlgs[link] if self.srlgs else ()
        delay_ms, probability = stated(self.delay_ms, link), stated(self.failure_probability, link)
        return [Circuit(link, (along, against), name, metric, delay_ms, srlgs, probability)]

    @cached_property
    def link_circuits(self) -> tuple[range, ...]:
        """For each link, the numbers of its `circuits`."""
        counts = np.bincount([circuit.link for circuit in self.circuits], minlength=len(self.links)).tolist()
        return tuple(range(*ends) for ends in pairwise(accumulate(counts, initial=0)))

    @cached_property
    def site_routers(self) -> dict[str, tuple[int, ...]]:
        """The numbers of the routers in each of the `sites`, by its name."""
        found: dict[str, list[int]] = {}
        for router, site in enumerate(self.sites or ()):
            found.setdefault(site, []).append(router)
        return {site: tuple(routers) for site, routers in found.items() if site}

    @cached_property
    def risk_circuits(self) -> dict[str, tuple[int, ...]]:
        """The numbers of the circuits in each of the `risk_groups`."""
        return {
            name: tuple(n for link in links for n in self.link_circuits[link] if name in self.circuits[n].srlgs)
            for name, links in self.risk_groups.items()
        }

    @cached_property
    def risk_links(self) -> dict[str, tuple[int, ...]]:
        """The links that each of the `risk_groups` takes down whole, and not just some circuits of."""
        return {name: self.outage(circuits).links for name, circuits in self.risk_circuits.items()}

    def outage(self, circuits: Iterable[int] = (), links: Iterable[LinkName] = ()) -> Outage:
        """What goes down with these circuits and whole links: a bundle below its `min_links`, a link with none left."""
        broken, down, idle = set(circuits), set(self.link_numbers(links)), []
        for link in {self.circuits[number].link for number in broken} - down:
            own = self.link_circuits[link]
            if left := {each.name for each in working(self.circuits[n] for n in own if n not in broken)}:
                idle += [number for number in own if self.circuits[number].name not in left]
            else:
                down.add(link)
        return Outage(tuple(sorted(down)), tuple(sorted(idle)))

    def capacity_left(self, failed_circuits: Iterable[int]) -> NDArray[np.float64]:
        """Each arc's capacity without the `circuits` of an `Outage`. That of a failed link stays as it is."""
        capacity_bps = self.capacity_bps.copy()
        for circuit in map(self.circuits.__getitem__, failed_circuits):
            capacity_bps[2 * circuit.link : 2 * circuit.link + 2] -= circuit.capacity_bps
        return capacity_bps

    def with_circuits(self, circuits: Iterable[Circuit]) -> "Topology":
        """The same links, made of these circuits. Each link must have one."""
        links: list[list[Circuit]] = [[] for _ in self.links]
        for circuit in circuits:
            links[circuit.link].append(circuit)
        srlgs = tuple(tuple(dict.fromkeys(name for each in own for name in each.srlgs)) for own in links)
        capacities = [sum(each.capacity_bps[way] for each in own) for own in links for way in (0, 1)]
        metrics = [_extreme(min, [each.metric[way] for each in own]) for own in links for way in (0, 1)]
        return replace(
            self,
            capacity_bps=np.array(capacities, np.float64),
            metric=known(np.array(metrics, np.float64)),
            delay_ms=known(np.array([_extreme(max, [each.delay_ms for each in own]) for own in links], np.float64)),
            srlgs=srlgs if any(srlgs) else None,
            failure_probability=known(np.array([link_failure_probability(own) for own in links], np.float64)),
            listed_circuits=tuple(each for own in links if len(own) > 1 or own[0].name for each in own),
        )

    @cached_property
    def handles(self) -> tuple[str, ...]:
        """A unique, typeable form of each name: "Zürich Süd" is `zurich_sud`, and "7" is `r7`."""
        handles: dict[str, None] = {}
        copies: dict[str, int] = {}
        for name in self.routers:
            handle = stem = handle_of(name)
            while handle in handles:
                copies[stem] = copies.get(stem, 1) + 1
                handle = f"{stem}_{copies[stem]}"
            handles[handle] = None
        return tuple(handles)

    def index(self, name: str) -> int:
        """The number of the router with this name or handle, in any letter case. Raises `InputError` if none has."""
        for names, wanted in ((self.routers, name), (self.handles, name.lower())):
            if wanted in names:
                return names.index(wanted)
        alike = [router for router, other in enumerate(self.routers) if other.casefold() == name.casefold()]
        if len(alike) == 1:
            return alike[0]
        nearest = difflib.get_close_matches(handle_of(name), self.handles, n=1, cutoff=0.5)
        hint = f"; did you mean {self.routers[self.handles.index(nearest[0])]!r}?" if nearest else ""
        raise InputError(f"{self.name} has no router {name!r}{hint}")

    def link(self, first: str, second: str) -> tuple[int, int]:
        """The numbers of two routers, in the order given. Raises `InputError` unless a link joins them."""
        tail, head = self.index(first), self.index(second)
        if (tail, head) not in self.arc_index:
            choices = ", ".join(self.routers[router] for router in self.neighbours[tail]) or "none"
            raise InputError(
                f"no link joins {self.routers[tail]} and {self.routers[head]}; "
                f"the neighbours of {self.routers[tail]} are: {choices}"
            )
        return Ends((tail, head))

    def circuit(self, link: LinkName, name: str) -> int:
        """The number of a link's circuit of this name, in any letter case. Raises `InputError` if it has none."""
        number = self._link_number(link)
        own = {self.circuits[each].name: each for each in self.link_circuits[number]}
        alike = [name] if name in own else [other for other in own if other.casefold() == str(name).casefold()]
        if len(alike) == 1 and alike[0]:
            return own[alike[0]]
        ends = " - ".join(self.routers[end] for end in self.links[number])
        hint = f"its circuits are: {', '.join(own)}" if any(own) else "it is a single circuit, with no name"
        raise InputError(f"{ends} has no circuit {name!r}; {hint}")

    def circuit_name(self, number: int) -> tuple[int, int, str]:
        """The two routers of one of the `circuits`, the lower first, and its name."""
        one, other = self.links[self.circuits[number].link].tolist()
        return one, other, self.circuits[number].name

    def link_numbers(self, links: Iterable[LinkName]) -> tuple[int, ...]:
        """The numbers of these links, or of the one that `link` gives, ascending. Raises `InputError` for others."""
        return tuple(sorted(set(map(self._link_number, [links] if isinstance(links, Ends) else links))))

    def _link_number(self, link: object) -> int:
        match link:
            case int() | np.integer() if 0 <= link < len(self.links):
                return int(link)
            case (str(first), str(second)):
                return self.arc_index[self.link(first, second)] // 2
            case (int() | np.integer() as tail, int() | np.integer() as head) if (tail, head) in self.arc_index:
                return self.arc_index[int(tail), int(head)] // 2
        raise InputError(
            f"{self.name} has no link {link!r}; give a list in which each link is its number, from 0 to "
            f"{len(self.links) - 1}, or its two routers, as in [('A', 'B')]"
        )

    def risk_group(self, name: str) -> list[tuple[int, int]]:
        """The ends of each link in the shared-risk group of this name, in any letter case. Raises `InputError`."""
        groups = self.risk_groups
        alike = [name] if name in groups else [other for other in groups if other.casefold() == name.casefold()]
        if len(alike) != 1:
            nearest = difflib.get_close_matches(name, groups, n=_NAMED_GROUPS, cutoff=0)
            hint = (
                f"; it has {', '.join(nearest)}{', ...' * (len(groups) > len(nearest))}"
                if groups
                else ", nor any other"
            )
            raise InputError(f"{self.name} has no shared-risk group {name!r}{hint}")
        return [(one, other) for one, other in self.links[list(groups[alike[0]])].tolist()]

    def links_at(self, *routers: int) -> tuple[int, ...]:
        """The numbers of the links that end at any of these routers, and so fail with them."""
        return tuple(np.flatnonzero(np.isin(self.links, routers).any(axis=1)).tolist())

    def directions(self, links: FailedLinks) -> list[tuple[int, int]]:
        """Both arcs of each of these links by their tail and head, as routers know them, in the order of `arcs`."""
        ends = self.links[list(self.link_numbers(links))].tolist()
        return [arc for one, other in ends for arc in ((one, other), (other, one))]

    def arcs_along(self, path: Sequence[int]) -> list[int]:
        """The numbers of the arcs between these routers. Raises `KeyError` unless links join them."""
        return [self.arc_index[hop] for hop in pairwise(path)]

    def transits(self, path: Sequence[int]) -> int:
        """How many routers a path passes through that should carry `no_transit`."""
        return sum(router in self.no_transit for router in path[1:-1])

    def without_links(self, indices: Iterable[int]) -> "Topology":
        """The same routers without the links of these numbers. The other links keep their order, and move up."""
        kept = np.ones(len(self.links), dtype=np.bool_)
        kept[list(self.link_numbers(indices))] = False
        arcs = np.repeat(kept, 2)
        srlgs = tuple(names for names, keep in zip(self.srlgs, kept, strict=True) if keep) if self.srlgs else ()
        numbers = (np.cumsum(kept) - 1).tolist()
        return replace(
            self,
            listed_circuits=tuple(replace(c, link=numbers[c.link]) for c in self.listed_circuits if kept[c.link]),
            load_bps=None if self.load_bps is None else known(self.load_bps[arcs]),
            links=self.links[kept],
            capacity_bps=self.capacity_bps[arcs],
            delay_ms=None if self.delay_ms is None else known(self.delay_ms[kept]),
            metric=None if self.metric is None else known(self.metric[arcs]),
            srlgs=srlgs if any(srlgs) else None,
            failure_probability=None if self.failure_probability is None else known(self.failure_probability[kept]),
        )


def known(values: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """The values, or None if all are NaN."""
    return None if np.isnan(values).all() else values


def _extreme(choose: Callable[[list[float]], float], values: list[float]) -> float:
    """The least or greatest of those that are known. For so few, NumPy would take ten times as long."""
    if len(values) == 1:
        return values[0]
    return choose([value for value in values if not math.isnan(value)] or [math.nan])


def any_down(probabilities: Iterable[float]) -> float:
    """The probability that at least one of several independent links is down.

    >>> any_down([0.5, 0.5]), any_down([1e-20])
    (0.75, 1e-20)
    """
    total = 0.0
    for probability in probabilities:
        total += (1 - total) * probability
    return total


def handle_of(name: str) -> str:
    """The typeable form of one name, which another name may share."""
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    handle = re.sub(r"[^a-z0-9]+", "_", letters).strip("_")[:40]
    return handle if handle[:1].isalpha() else f"r{handle}"
