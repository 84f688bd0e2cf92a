"""What a router does about one link of several circuits: it spreads the flows, and then tells the other routers.

When circuits are lost, the plan may take a share of the flows off the link. This router weaves that share until the
ingresses have had time to splice it. It must then stop, or it would weave a share of what they have left on the link.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from reweave.dataplane.agent.bundles import Bundle
from reweave.dataplane.agent.flooding import Flooding
from reweave.dataplane.agent.health import NOTICE, SYMPTOMS
from reweave.dataplane.agent.links import wall_clock
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.daemon.trouble import Trouble
from reweave.dataplane.forwarder import Forwarder
from reweave.dataplane.recovery import Arc, Backup, further_share
from reweave.dataplane.router import tag_of
from reweave.dataplane.tables import MAX_BUCKETS, RouterTables


class Spreading:
    """Call `steer` and then `tell` whenever the link's circuits have been judged, and at the `deadline`."""

    def __init__(
        self,
        arc: Arc,
        bundle: Bundle,
        flooding: Flooding,
        forwarder: Forwarder,
        trouble: Trouble,
        retried: Callable[[], AbstractContextManager[None]],
        *,
        degrades: bool,
        patience_s: float,
    ) -> None:
        """A share is woven for `patience_s` after it was announced, and the longest round trip of the circuits."""
        self.buckets: dict[int, int] | None = None
        """What the forwarder holds, or None if it has yet to be told."""
        self.deadline = math.inf
        self.up = {key: circuit.up for key, circuit in bundle.circuits.items()}
        """As it was last logged."""
        self._arc, self._bundle, self._flooding, self._forwarder = arc, bundle, flooding, forwarder
        self._trouble, self._retried, self._degrades, self._patience_s = trouble, retried, degrades, patience_s
        self._tables: RouterTables | None = None
        self._spliced = flooding.about_circuits(*arc).share
        """The share that no longer comes this way."""
        self._failures = dict.fromkeys(bundle.ports, 0)
        self._logged_degraded: set[int] = set()
        self._complaints: list[str] = []

    def take(self, tables: RouterTables | None) -> None:
        """Go by these tables."""
        self._tables = tables
        links = tables.network.circuits if tables else ()
        self._bundle.follow(next((each for each in links if each.neighbour == self._arc[1]), None))

    def judge(self) -> None:
        """Bring the bundle's view of what is degraded up to date."""
        blamed, circuits = self._flooding.about_circuits(*self._arc[::-1]).degraded, self._bundle.circuits
        self._bundle.degraded = [k for k, c in circuits.items() if (self._degrades and c.sick) or tag_of(k) in blamed]

    def steer(self, now: float, can_weave: Callable[[], bool], *, moves_suspects: bool) -> None:
        """Spread the flows. Unless this `moves_suspects`, the forwarder keeps off suspect circuits by itself."""
        if now >= self.deadline:
            self._spliced, self.deadline = self._flooding.about_circuits(*self._arc).share, math.inf
        if self._tables is None:
            return
        bundle = self._bundle
        carrying = bundle.carrying
        trusted = [key for key in carrying if not bundle.circuits[key].suspect] or carrying
        woven = further_share(bundle.share(trusted), max(self._spliced, self._tables.network.shed_of(self._arc)))
        if woven and not can_weave():
            woven = 0.0
        buckets = bundle.buckets(trusted if woven or moves_suspects else carrying, woven)
        if buckets != self.buckets:
            with self._retried():
                self._forwarder.set_circuits(self._arc[1], buckets)
            self.buckets = buckets

    def tell(self, now: float) -> tuple[bool, list[int]]:
        """Say whether a notice has gone out, and give the circuits whose state has changed."""
        bundle, told = self._bundle, False
        if self._tables is not None:
            share = bundle.share(bundle.carrying)
            if share != self._flooding.about_circuits(*self._arc).share:
                trips_s = (trip for circuit in bundle.circuits.values() for trip in circuit.session.round_trips)
                self.deadline = now + self._patience_s + max(trips_s, default=0.0)
            self._spliced = min(self._spliced, share)
            told = self._flooding.announce_circuits(
                self._arc[1],
                down=[tag_of(key) for key, circuit in bundle.circuits.items() if not circuit.up],
                degraded=[tag_of(key) for key, circuit in bundle.circuits.items() if self._degrades and circuit.sick],
                share=share,
                backup=self._tables.backups.get(self._arc[1], Backup()),
            )
        changed = [key for key in bundle.ports if self._log(key, now)]
        self._complain()
        return told, changed

    def is_degraded(self, key: int) -> bool:
        """By either end."""
        return key in self._bundle.degraded

    def describe(self, key: int) -> dict[str, Any]:
        """A circuit's part of the agent's status."""
        return {
            "interface": self._bundle.ports[key].interface,
            "failures": self._failures[key],
            "degraded": self.is_degraded(key),
            "avoided": self.is_degraded(key) and key not in self._bundle.carrying,
            "drained": key in self._bundle.drained,
            "share": (self.buckets or {}).get(key, 0) / MAX_BUCKETS,
        }

    def _log(self, key: int, now: float) -> bool:
        circuit, port, degraded = self._bundle.circuits[key], self._bundle.ports[key], self.is_degraded(key)
        was_up, was_degraded = self.up[key], key in self._logged_degraded
        facts: dict[str, Any] = {"neighbour": port.neighbour, "circuit": port.circuit}
        if circuit.up and not was_up:
            log_event("circuit_up", **facts)
        elif was_up and not circuit.up:
            self._failures[key] += 1
            earlier = {"suspected_at": wall_clock(circuit.suspected_at)} if circuit.suspected_at else {}
            carrying = self._bundle.carrying
            left = {"left": len(carrying), "share": self._bundle.share(carrying)}
            log_event("circuit_down", **facts, cause=circuit.cause, **left, **earlier)
        if degraded and not was_degraded:
            log_event("circuit_degraded", **facts, cause=circuit.sick or NOTICE, loss=circuit.loss(now) or 0.0)
        elif was_degraded and not degraded:
            log_event("circuit_degraded_over", **facts)
        self.up[key] = circuit.up
        (self._logged_degraded.add if degraded else self._logged_degraded.discard)(key)
        return (circuit.up, degraded) != (was_up, was_degraded)

    def _complain(self) -> None:
        bundle, neighbour = self._bundle, self._arc[1]
        faults = [(name, "is in the plan, and has no port") for name in bundle.uncabled]
        faults += [(bundle.ports[key].circuit, "is not in the plan") for key in bundle.unplanned]
        for key, circuit in bundle.circuits.items():
            if sick := circuit.sick or NOTICE * self.is_degraded(key):
                faults.append((bundle.ports[key].circuit, SYMPTOMS[sick]))
        name = (self._tables and self._tables.network.name(neighbour)) or f"router {neighbour}"
        complaints = [f"circuit {circuit} of the link to {name} {fault}" for circuit, fault in faults]
        if complaints != self._complaints:
            self._complaints = complaints
            self._trouble.report(f"circuits {neighbour}", complaints)
