"""What the controller decides. It is told what routers say and what time it is, and knows nothing of OpenFlow."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np

from reweave.controller import drainfile
from reweave.controller.admission import Introduction, objection
from reweave.controller.circuits import CircuitStates, check_watched
from reweave.controller.demand import Demand
from reweave.controller.ports import Ports
from reweave.controller.proposal import DNN, PLAN, REBALANCE, SET_BY_HAND, Proposal, planned_mlu
from reweave.controller.scheme import RunningScheme
from reweave.controller.steering import Steering
from reweave.controller.tables import default_prefixes, router_tables
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.packed_routes import PackedRoutes
from reweave.dataplane.recovery import Recovery, link_of
from reweave.dataplane.tables import DEFAULT_BUCKETS, RouterTables
from reweave.models.errors import InputError
from reweave.models.graph.connectivity import components
from reweave.models.inputs.numbering import renumbering
from reweave.models.recovery.drain import Drains
from reweave.models.recovery.rebalance import calls_for_rebalance
from reweave.models.values.dnn import HISTORY
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.price_dnn import PriceDnn
from reweave.models.values.topology import Outage

_ROUTERS_PER_TICK = 16
"""The first routers install while the others' tables are made, and news of a failure does not wait for them all."""
_REFUSAL_S = 10.0
"""A router that was turned away, and has not dialled again for so long, is gone."""
_CALM_EPOCHS = 3
"""Once the DNN has found the plan's ratios good enough for so long, they return, even if that gains nothing."""
_QUIET = 1 / 3
"""Of the plan's usual MLU."""
_LOOK_EVERY_S = 0.1
_MOST_TUNNELS_TO_COMPARE = 50_000
"""With more, to say what a rebalance gains would put it off by tenths of a second."""


@dataclass(frozen=True)
class Policy:
    """The operator's choices."""

    recovery: Recovery = Recovery.FULL
    buckets: int = DEFAULT_BUCKETS
    compressed: bool = True
    epoch_s: float = 60.0
    prefixes: Mapping[Prefix, int] | None = None
    gather_s: float = 3.0
    """After a start, the longest wait for every router to say which links are down, before any is sent tables."""
    debounce_s: float = 0.05
    """After a link changes, the wait for others that changed with it."""
    scheme: str = "reweave"
    scale: float = 1.0
    """The share of the backbone's traffic that the routers carry: less than all in a lab."""

    @property
    def rebalances(self) -> bool:
        """Whether a failure calls for new routes from the controller. Under source rerouting it never does."""
        return self.recovery is Recovery.FULL and self.scheme != "source"

    @property
    def needs_solver(self) -> bool:
        """Whether those routes are ReWeave's own."""
        return self.rebalances and self.scheme == "reweave"


@dataclass(frozen=True)
class _Situation:
    """What a decision rests on, besides the demand. It is stale once any of this has changed."""

    plan: Plan
    policy: Policy
    drains: Drains
    absent: tuple[int, ...]
    """The links for which an end has no port."""
    avoided: tuple[int, ...]
    """The failed links, and the degraded ones that no pair needs; none unless recovery is full."""
    orders: int = 0
    """How often ratios have been set by hand, or given back."""
    circuits: tuple[int, ...] = ()
    """Those that carry nothing while their links go on. Failed and degraded ones count only if recovery is full."""


@dataclass(frozen=True)
class Rebalance:
    """A decision that takes time. It shares nothing that the `Decider` changes, so any thread may solve it."""

    situation: _Situation
    proposal: Proposal

    def solve(self) -> None:
        """This takes seconds on a large network. Call `Decider.solved` afterwards, even if it fails."""
        self.proposal.work_out()


@dataclass
class Orders:
    """What to do now."""

    poll: list[int] = field(default_factory=list)
    """Routers whose counters to ask for."""
    install: list[tuple[int, RouterTables | None, RouterTables]] = field(default_factory=list)
    """Routers, what each holds (None: unknown), and what it should hold."""
    rebalance: Rebalance | None = None
    """The next is ordered only once this one is `solved`."""


@dataclass
class _Peer:
    introduction: Introduction
    tables: RouterTables | None = None
    generation: int = -1
    confirming: bool = False
    polled: bool = False
    refused: bool = False


class Decider:
    """The control loop. A router has one batch and one poll outstanding at most, so a frozen one holds up no other."""

    def __init__(
        self, plan: Plan, policy: Policy, now: float, drains: Drains = Drains(), scheme: RunningScheme | None = None
    ) -> None:
        self.refusals: dict[int, str] = {}
        """Why each router that was turned away is not the plan's."""
        self._refused_at: dict[int, float] = {}
        self._peers: dict[int, _Peer] = {}
        self._ports = Ports(plan.topology)
        self._drains = drains
        self._added_prefixes: Mapping[Prefix, int] = {}
        self._demand = Demand(len(plan.topology.routers), HISTORY, policy.scale)
        self._ratios_set: Floats | None = None
        self._look_at = math.inf
        """When to see next whether the scheme has prepared."""
        self._adopt(plan, policy, scheme, now)
        self._last_change: dict[str, object] | None = None
        self._changes = self._orders = self._calm_epochs = self._compared_with = 0
        self._parts: int = self._sound_parts
        self._generation = self._epochs = self._rebalances = 0
        self._gather_until: float | None = now + policy.gather_s
        self._decide_at = math.inf
        self._unsolved: Rebalance | None = None
        self._solving = self._new_demand = False
        self._poll_at = now
        self._close_at = math.inf

    def joined(
        self,
        router: int,
        ports: Mapping[int, bool],
        now: float,
        peer: Introduction = Introduction(),
        degraded: Collection[int] = (),
    ) -> bool:
        """A router has connected, with these neighbours up, down or degraded. Say whether it is the plan's router.

        One that has a name may have other ports than the plan says, as it will while a link is added or removed.
        """
        topology = self._plan.topology
        if cause := objection(topology, router, ports, peer):
            if self.refusals.get(router) != cause:  # It dials again and again, and is logged once.
                planned = topology.neighbours[router] if router in topology.active else None
                log_event("miscabled", router=router, neighbours=sorted(ports), planned=planned, cause=cause)
            self.refusals[router], self._refused_at[router] = cause, now
            return False
        log_event("joined", router=router)
        if peer.certificate and peer.certificate.routers(topology) is None:
            log_event("unnamed_certificate", router=router, names=peer.certificate.names)
        self.refusals.pop(router, None)
        self._peers[router] = _Peer(peer)
        if self._gather_until is not None:
            self._gather_until = now + self._policy.gather_s
        if self._ports.set_all(router, ports, degraded):
            self._decide_at = now  # At once, since it must not be sent tables for a port that it lacks.
        return True

    def left(self, router: int) -> None:
        """A router's connection is gone. Its forwarder goes on as it was, so its last word on its links stands."""
        log_event("left", router=router)
        del self._peers[router]

    def port_changed(self, router: int, neighbour: int, up: bool, now: float, *, degraded: bool = False) -> None:
        """One end of a link has spoken. The link is failed, or degraded, while either end says so."""
        if self._ports.set_one(router, neighbour, up=up, degraded=degraded):
            self._decide_at = min(self._decide_at, now + self._policy.debounce_s)

    def drain(
        self,
        ends: Collection[int],
        keep: Callable[[Drains], None],
        now: float,
        *,
        drained: bool,
        circuit: str | None = None,
    ) -> None:
        """Drain or undrain a router, a link or its `circuit`, once `keep` has stored that.

        Raises `InputError` if that would cut a pair, or if an end of the link has no port for the circuit.
        """
        topology, drains = self._plan.topology, self._drains.changed(ends, drained=drained, circuit=circuit)
        if circuit is not None and drained:
            check_watched(topology, self._ports.by_router, link_of(ends), circuit)
        out = {link for links in self._ports.links_out() for link in links}
        names = [topology.routers[end] for end in ends]
        before, after = (self._ports.widened(each).joined(topology, out) for each in (self._drains, drains))
        if lost := np.argwhere(before & ~after).tolist():
            source, target = (topology.routers[end] for end in lost[0])
            more = f", and {len(lost) // 2 - 1} more pairs apart" if len(lost) > 2 else ""
            subject = " - ".join(names) + ("" if circuit is None else f" circuit {circuit}")
            raise InputError(f"to drain {subject} would cut {source} off from {target}{more}")
        if drains != self._drains:
            keep(drains)
            self._drains, self._decide_at = drains, now
            log_event(
                "drained" if drained else "undrained", ends=list(ends), **({"circuit": circuit} if circuit else {})
            )

    def add_prefixes(self, prefixes: Mapping[Prefix, int]) -> None:
        """Route these beside the policy's, in the place of those that were added before."""
        self._added_prefixes = prefixes
        self._generation += 1

    def set_ratios(self, ratios: Floats | None, now: float) -> None:
        """Hold these ratios, one for each tunnel, whatever is measured and whatever fails. None ends that."""
        self._ratios_set, self._decide_at = ratios, now
        self._orders += 1

    @property
    def measured(self) -> Floats | None:
        """The last epoch's matrix, in the backbone's bit/s."""
        return self._demand.measured

    def reload(self, plan: Plan, policy: Policy, now: float, scheme: RunningScheme | None = None) -> list[int]:
        """Go over to a new plan, and give the routers that it lacks. Raises `InputError` if it renumbers any."""
        old, new = self._plan.topology, plan.topology
        if cause := renumbering(old, new):
            raise InputError(cause)
        if len(new.routers) != len(old.routers):
            self._demand = Demand(len(new.routers), HISTORY, policy.scale)
        elif scheme and self._scheme and np.array_equal(old.links, new.links):
            scheme.answer = self._scheme.answer
        self._drains = drainfile.numbered(
            drainfile.named(self._drains, old), new, drainfile.named_circuits(self._drains, old)
        )
        self._adopt(plan, policy, scheme, now)
        self._decide_at, self._poll_at, self.refusals = now, min(self._poll_at, now + policy.epoch_s), {}
        self._ports.adopt(new)
        return [router for router, peer in self._peers.items() if objection(new, router, None, peer.introduction)]

    def counted(self, router: int, clock_s: float, counters: Mapping[int, int]) -> None:
        """A router has answered a poll."""
        self._peers[router].polled = False
        self._demand.report(router, clock_s, counters)

    def confirmed(self, router: int) -> None:
        """A router has installed its batch."""
        self._peers[router].confirming = False

    def refused(self, router: int, cause: str) -> None:
        """A router has rejected its batch; it is sent everything afresh when the tables next change."""
        peer = self._peers[router]
        if not peer.refused:
            log_event("tables_refused", router=router, cause=cause)
        peer.tables, peer.confirming, peer.refused = None, False, True

    def solved(self, rebalance: Rebalance) -> None:
        """Go by a rebalance, unless it is stale: whatever made it so has called for another decision."""
        self._solving, situation = False, self._situation()
        proposal, steered = rebalance.proposal, self._steered
        if rebalance.situation != situation:
            return
        self._rebalances += proposal.avoids_outage
        lost = {*situation.circuits}.difference(self._drains.circuit_numbers(self._plan.topology))
        known = steered and (steered.avoided, steered.circuits) == (situation.avoided, situation.circuits)
        if first := proposal.avoids_outage and (situation.avoided or lost) and not known:
            links, failed = self._plan.topology.links, self._ports.links_out()[0]
            shunned = sorted(map(link_of, links[[*{*situation.avoided} - {*failed}]].tolist()))
            more = {"degraded": shunned, "circuits": [*map(self._plan.topology.circuit_name, sorted(lost))]}
            more = {key: each for key, each in more.items() if each}
            gain = {key: getattr(proposal.change, key) for key in ("mlu_before", "mlu_after") if proposal.change}
            log_event("rebalance", failed=links[list(failed)].tolist(), **more, **gain)
        if situation == steered and not (proposal.worthwhile and self._compared_with == self._generation):
            return
        if proposal.change and not first:
            log_event("ratios", **asdict(proposal.change))
        self._steer(situation, proposal)

    def tick(self, now: float) -> Orders:
        """Do what is due."""
        orders = Orders()
        self._refused_at = {router: at for router, at in self._refused_at.items() if now < at + _REFUSAL_S}
        self.refusals = {router: cause for router, cause in self.refusals.items() if router in self._refused_at}
        if self._gather_until is not None:
            if len(self._peers) < len(self._plan.topology.active) and now < self._gather_until:
                return orders
            self._gather_until, self._decide_at = None, now
        if now >= self._close_at or (self._close_at < math.inf and not any(p.polled for p in self._peers.values())):
            self._close_epoch(now)
        if self._scheme and now >= self._look_at:
            self._look_at = now + _LOOK_EVERY_S if self._scheme.preparing else math.inf
            if self._look_at == math.inf:
                self._decide_at, self._new_demand = now, True
        if now >= self._decide_at:
            self._decide()
        if self._unsolved and not self._solving:
            if self._comparable(self._unsolved.situation):
                self._unsolved.proposal.before, self._compared_with = self._in_force, self._generation
            orders.rebalance, self._unsolved, self._solving = self._unsolved, None, True
        for router in self._outdated()[:_ROUTERS_PER_TICK]:
            peer, tables = self._peers[router], self._tables(router)
            if tables != peer.tables:
                orders.install.append((router, peer.tables, tables))
                peer.tables, peer.confirming, peer.refused = tables, True, False
            peer.generation = self._generation
        if now >= self._poll_at:
            self._poll_at, self._close_at = now + self._policy.epoch_s, now + self._policy.epoch_s / 2
            orders.poll = [router for router, peer in self._peers.items() if not peer.polled]
            for router in orders.poll:
                self._peers[router].polled = True
        return orders

    @property
    def deadline(self) -> float:
        """When `tick` next has something to do, unless a router speaks before then."""
        if self._gather_until is not None:
            return self._gather_until
        forget_at = min(self._refused_at.values(), default=math.inf) + _REFUSAL_S
        due = min(self._decide_at, self._close_at, self._poll_at, self._look_at, forget_at)
        return -math.inf if self._outdated() else due

    def describe(self) -> dict[str, object]:
        """The controller's status."""
        pending = self._gather_until is not None or self._decide_at < math.inf or self._steered != self._decided
        current = [
            router
            for router, peer in self._peers.items()
            if peer.generation == self._generation and not (pending or peer.confirming or peer.refused)
        ]
        topology = self._plan.topology
        trouble = [*self.refusals.values()]
        trouble += [f"{topology.routers[n]} has refused its tables" for n, peer in self._peers.items() if peer.refused]
        for one, other in topology.links[list(self._absent)].tolist():
            tail, head = (one, other) if other not in self._ports.by_router.get(one, [other]) else (other, one)
            trouble.append(f"{topology.routers[tail]} has no port for its link to {topology.routers[head]}")
        degraded = self._ports.degraded()
        trouble += [f"the link {topology.routers[a]} - {topology.routers[b]} is degraded" for a, b in degraded]
        circuits = self._ports.circuits()
        trouble += circuits.trouble(topology)
        trouble += self._scheme.trouble() if self._scheme else []
        measured, scale = self._demand.measured, self._policy.scale
        return {
            "routers": len(topology.active),
            "names": {router: topology.routers[router] for router in topology.active},
            "drained": drainfile.named(self._drains, topology),
            "drained_circuits": drainfile.named_circuits(self._drains, topology),
            **circuits.describe(topology),
            "trouble": trouble,
            "deciding": pending,
            "connected": sorted(self._peers),
            "confirmed": sorted(current),
            "failed": self._plan.topology.links[list(self._failed)].tolist(),
            "degraded": [*map(list, degraded)],
            "parts": self._parts,
            "epochs": self._epochs,
            "history": len(self._demand.history),
            "rebalances": self._rebalances,
            "demand_bps": None if measured is None else float(measured.sum()) * scale,
            "ratios": {
                "source": self._source,
                "dnn": self._plan.predictor is not None,
                "changes": self._changes,
                "last_change": self._last_change,
            },
            "scheme": self._scheme.describe() if self._scheme else {"name": self._policy.scheme, "state": "running"},
        }

    @property
    def _source(self) -> str:
        return self._in_force.source if self._in_force else PLAN

    def _adopt(self, plan: Plan, policy: Policy, scheme: RunningScheme | None, now: float) -> None:
        self._plan, self._policy, self._scheme = plan, policy, scheme
        self._look_at = now if scheme else math.inf
        self._prefixes = default_prefixes(len(plan.topology.routers)) if policy.prefixes is None else policy.prefixes
        self._ratios_set = None
        self._ratios = self._predicted()
        """The DNN's latest, which are in force only if they were worth the change."""
        self._in_force: Proposal | None = None
        self._decided: _Situation | None = None
        self._steered: _Situation | None = None
        """The situation of the last decision, and that of `_in_force`. They differ while a rebalance is awaited."""
        self._failed: tuple[int, ...] = ()
        self._absent: tuple[int, ...] = ()
        self._trimmed: set[tuple[int, int]] = set()
        self._sound_parts: int = len(components(plan.topology))

    def _situation(self) -> _Situation:
        rebalanced = self._policy.rebalances and self._ratios_set is None
        absent, unused = self._ports.links_out()[1], self._ports.unused(self._drains) if rebalanced else ()
        circuits = self._ports.circuits() if rebalanced else CircuitStates(absent=self._ports.circuits().absent)
        drains, idle = self._ports.widened(self._drains), circuits.idle(self._plan.topology, self._drains)
        return _Situation(self._plan, self._policy, drains, absent, unused, self._orders, idle)

    def _outdated(self) -> list[int]:
        """The routers to send tables to. There are none while a rebalance is awaited, since the tables are stale."""
        peers = self._peers.items() if self._steered and self._steered == self._decided else ()
        return [router for router, peer in peers if peer.generation != self._generation and not peer.confirming]

    def _close_epoch(self, now: float) -> None:
        self._close_at = math.inf
        self._epochs += 1
        self._demand.close_epoch()
        self._ratios = self._predicted()
        self._calm_epochs = self._calm_epochs + 1 if self._ratios is self._plan.ratios else 0
        self._decide_at, self._new_demand = now, True

    def _predicted(self) -> Floats:
        plan = self._plan
        if self._scheme or not plan.predictor:
            return plan.ratios
        return plan.predict(plan.history if self._quiet else self._demand.after(plan.history))

    def _expected(self) -> Floats:
        """The demand to rebalance for. The DNN's forecast has a surge at once, where a mean would dilute it."""
        plan, demand = self._plan, self._demand
        if demand.idle:
            return np.asarray(plan.history.mean(axis=0))
        return plan.forecast(
            demand.after(plan.history) if isinstance(plan.predictor, PriceDnn) else np.stack(demand.history)
        )

    @property
    def _quiet(self) -> bool:
        """Whether so little is sent that it matters not how it is split. The DNN would balance even a ping."""
        measured = self._demand.measured
        return measured is None or planned_mlu(self._plan, measured) <= _QUIET * min(planned_mlu(self._plan), 1)

    def _decide(self) -> None:
        self._decide_at = math.inf
        plan = self._plan
        failed, absent = self._ports.links_out()
        changed, self._failed = failed != self._failed, failed
        for link in plan.topology.links[sorted({*absent} - {*self._absent})].tolist():
            log_event("link_not_cabled", link=link)
        self._absent = absent
        if changed or (not failed and self._parts != self._sound_parts):
            self._report_partition()
        situation = self._situation()
        if situation == self._decided and (situation == self._steered or self._solving) and not self._new_demand:
            return  # To make every router's tables again would take the CPU from agents that are splicing.
        self._decided, self._unsolved, self._new_demand = situation, None, False
        proposal, steered = self._proposal(situation), self._steered
        if steered and situation == steered:
            unchanged = proposal.source == self._source and proposal.source in (PLAN, SET_BY_HAND)
            if not (unchanged or (proposal.source == REBALANCE and self._demand.idle)):
                self._unsolved = Rebalance(situation, proposal)
        elif proposal.takes_time or (steered and _same_network(steered, situation)):
            self._unsolved = Rebalance(situation, proposal)
        else:
            self._steer(situation, proposal)

    def _proposal(self, situation: _Situation) -> Proposal:
        plan, policy, demand, by_hand = self._plan, self._policy, self._demand, self._ratios_set
        ratios = self._ratios if by_hand is None else by_hand
        weaves = policy.scheme != "source"
        expected = self._expected()
        steering = Steering(
            plan,
            ratios,
            policy.recovery,
            situation.drains,
            situation.absent,
            weaves=weaves,
            circuits=situation.circuits,
        )
        if by_hand is not None:
            source = SET_BY_HAND
        elif self._scheme:
            source = self._scheme.name
        else:
            short = calls_for_rebalance(
                plan, ratios, expected, Outage(steering.links_out(situation.avoided), situation.circuits)
            )
            source = REBALANCE if short else PLAN if ratios is plan.ratios else DNN
        return Proposal(
            steering,
            source,
            plan,
            demand.after(plan.history),
            expected,
            demand.measured,
            situation.avoided,
            self._ports.unused(self._drains),
            scheme=self._scheme if by_hand is None else None,
            due=source in (PLAN, DNN) and (self._calm_epochs >= _CALM_EPOCHS or self._quiet),
        )

    def _comparable(self, situation: _Situation) -> bool:
        """Whether to work out what new routes gain. After a failure, that is over the routers' own repair."""
        if not (steered := self._steered):
            return False
        links_differ = replace(steered, avoided=situation.avoided) == situation
        worth_it = not self._demand.idle and len(self._plan.tunnels) <= _MOST_TUNNELS_TO_COMPARE
        return _same_network(steered, situation) or (links_differ and worth_it)

    def _steer(self, situation: _Situation, proposal: Proposal) -> None:
        if proposal.change:
            self._last_change, self._changes = asdict(proposal.change) | {"time": time.time()}, self._changes + 1
        elif situation != self._steered:
            self._last_change = None  # It is not the last any more.
        self._steered, self._in_force = situation, proposal
        self._generation += 1

    def _report_partition(self) -> None:
        topology = self._plan.topology
        parts = components(topology.without_links(self._failed))
        if len(parts) > self._sound_parts:
            log_event("partition", cut_off=[[topology.routers[router] for router in part] for part in parts[1:]])
        elif self._parts > self._sound_parts:
            log_event("partition_healed")
        self._parts = len(parts)

    def _tables(self, router: int) -> RouterTables:
        assert self._in_force
        peer, steering = self._peers[router].introduction, self._in_force.steering
        tables = router_tables(
            self._plan,
            router,
            steering.routes,
            buckets=self._policy.buckets,
            prefixes={**self._prefixes, **self._added_prefixes},
            backups=steering.backup,
            midpoints=steering.midpoints if peer.takes_bypasses else lambda *_: {},
            network=steering.network_for(router, self._ports.by_router[router]) if peer.takes_map else None,
            compressed=self._policy.compressed,
            trimmed=partial(self._note_trimmed, router),
        )
        # As tuples, all routers' tunnels would also make each full garbage collection a long pause.
        return replace(tables, tunnels={target: PackedRoutes(routes) for target, routes in tables.tunnels.items()})

    def _note_trimmed(self, router: int, target: int) -> None:
        if (router, target) not in self._trimmed:
            self._trimmed.add((router, target))
            log_event("routes_trimmed", router=router, to=target, cause="they do not fit one OpenFlow message")


def _same_network(one: _Situation, other: _Situation) -> bool:
    """Whether the routes of both can be compared. Ratios that are set by hand leave failures to the routers."""
    alike = replace(one, orders=other.orders, avoided=other.avoided, circuits=other.circuits) == other
    return alike and (one == other or one.orders != other.orders)
