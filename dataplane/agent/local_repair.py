"""What a router does about its own links: it weaves round them or reverts, and then tells the other routers."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

from reweave.dataplane.agent.bundles import Bundle
from reweave.dataplane.agent.flooding import Flooding
from reweave.dataplane.agent.health import NOTICE, SYMPTOMS
from reweave.dataplane.agent.installer import Installer
from reweave.dataplane.agent.links import Link, Links, wall_clock
from reweave.dataplane.agent.spreading import Spreading
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.daemon.trouble import Trouble
from reweave.dataplane.forwarder import Forwarder
from reweave.dataplane.recovery import Backup
from reweave.dataplane.router import neighbour_of, tag_of
from reweave.dataplane.tables import MAX_BUCKETS, RouterTables


@dataclass
class PortState:
    """What has last been done and said about one link."""

    up: bool
    degraded: bool
    """By this end."""
    logged_degraded: bool = False
    sick: str = ""
    """These two by either end."""
    failures: int = 0
    forwarded: bool | None = None
    """Whether the forwarder uses the link, or None if it has yet to be told."""
    announced: bool = False


class LocalRepair:
    """Call `act` on each link as soon as it has been judged, and `act_on_health` once they have been measured."""

    def __init__(
        self,
        router: int,
        links: Links,
        flooding: Flooding,
        installer: Installer,
        forwarder: Forwarder,
        trouble: Trouble,
        retried: Callable[[], AbstractContextManager[None]],
        *,
        degrades: bool,
        splicing_s: float = 0.2,
    ) -> None:
        """The forwarder is changed inside `retried`. Unless it `degrades`, a sick link is only reported.

        `splicing_s` is the time that ingresses are given to splice the share of a link that has lost circuits.
        """
        self.spreadings = {
            n: Spreading(
                (router, n), each, flooding, forwarder, trouble, retried, degrades=degrades, patience_s=splicing_s
            )
            for n, each in links.bundles.items()
        }
        self.changed_circuits: set[int] = set()
        """The keys of those whose state has changed since the caller last cleared this."""
        self.tables: RouterTables | None = None
        """Without tables, an adopted forwarder is best left alone."""
        self.avoided: set[int] | None = None
        """The neighbours whose links are degraded and can be spared; None while news waits to be worked through."""
        self.ports = {
            neighbour: PortState(link.up, bool(flooding.about(router, neighbour).degraded))
            for neighbour, link in links.by_neighbour.items()
        }
        self.told = False
        """Whether a link has been announced since the caller last cleared this."""
        self._router, self._links, self._flooding, self._installer = router, links, flooding, installer
        self._forwarder, self._trouble, self._retried, self._degrades = forwarder, trouble, retried, degrades
        self.weaves_suspects = not (links.watcher and forwarder.heeds_watcher)

    @property
    def behind(self) -> bool:
        """Whether the first tables have come, and `act` has yet to be called."""
        return self.tables is not None and not all(port.announced for port in self.ports.values())

    @property
    def deadline(self) -> float:
        """When a link must next be acted on, even if nothing happens to it."""
        return min((each.deadline for each in self.spreadings.values()), default=math.inf)

    @property
    def in_use(self) -> set[int]:
        """The keys of the ports that carry traffic."""
        used = {neighbour for neighbour, port in self.ports.items() if port.forwarded}
        return used.union(*(each.buckets or () for neighbour, each in self.spreadings.items() if neighbour in used))

    @property
    def down(self) -> Iterator[int]:
        """The keys of the ports that do not work."""
        yield from (n for n, port in self.ports.items() if not (port.up or n in self.spreadings))
        yield from (key for each in self.spreadings.values() for key, up in each.up.items() if not up)

    @property
    def plain(self) -> bool:
        """Whether every link is in use and beyond doubt, so that no news of other links can change how it is used."""
        links = self._links.by_neighbour
        if any(sum((each.buckets or {}).values()) < MAX_BUCKETS for each in self.spreadings.values()):
            return False
        return not self.avoided and all(port.forwarded and not links[n].suspect for n, port in self.ports.items())

    def act(self, neighbour: int, link: Link | Bundle) -> bool:
        """Weave or revert, and only then tell anyone. Say whether the link has gone down or come up."""
        port, up, spreading = self.ports[neighbour], link.up, self.spreadings.get(neighbour)
        if spreading and up:  # Before the link is used again. One that is down is woven first.
            self._spread(neighbour)
        if self.tables is not None:
            self._steer(neighbour, link)
            if port.up != up or not port.announced:
                self._announce(neighbour)
        if spreading and not up:
            self._spread(neighbour)
        if port.up == up:
            return False
        port.up = up
        if up:
            log_event("link_up", neighbour=neighbour)
            self._flooding.hurry(neighbour)
        else:
            port.failures += 1
            detours = len(self._installer.detours.get(neighbour, ()))
            earlier = {"suspected_at": wall_clock(link.suspected_at)} if link.suspected_at else {}
            log_event("weave", neighbour=neighbour, cause=link.cause, detours=detours, **earlier)
        return True

    def act_on_health(self, now: float) -> Iterator[int]:
        """Tell of each link that has become sick, much sicker or sound. Give those that are newly degraded, or not."""
        for neighbour, port in self.ports.items():
            link = self._links.by_neighbour[neighbour]
            if neighbour in self.spreadings:
                self._spread(neighbour)
            self._report(neighbour, link, now)
            if port.degraded != (self._degrades and bool(link.sick)):
                port.degraded = not port.degraded
                self._announce(neighbour)
                yield neighbour
            elif port.degraded:
                said = self._flooding.about(self._router, neighbour)
                if said.degraded != link.sick or link.worst > 2 * said.loss + 0.01:
                    self._announce(neighbour)

    def take(self, tables: RouterTables | None) -> None:
        """Go by these tables. A link whose port has left the settings is down for as long as they have it."""
        self.tables, backups = tables, tables.backups if tables else {}
        for spreading in self.spreadings.values():
            spreading.take(tables)
        for tail, head in (notice.link for notice in self._flooding.circuits()):
            if tail == self._router and head not in self.spreadings:
                self._flooding.announce_circuits(head)
        for neighbour in (neighbour for neighbour, port in self.ports.items() if port.announced):
            self._announce(neighbour)
        self.told = False  # New tables are news already.
        out = self._flooding.failures(self._flooding.degraded())
        for neighbour in {head for tail, head in out if tail == self._router}.union(backups).difference(self.ports):
            self._flooding.announce(neighbour, down=neighbour in backups, backup=backups.get(neighbour, Backup()))

    def forget(self) -> None:
        """Tell the forwarder of every link again."""
        for port in self.ports.values():
            port.forwarded = None
        for spreading in self.spreadings.values():
            spreading.buckets = None

    def is_up(self, key: int) -> bool:
        """What has last been said of a link, or of a circuit."""
        return self.spreadings[neighbour_of(key)].up[key] if tag_of(key) else self.ports[key].up

    def has_degraded(self, key: int) -> bool:
        """Likewise, whether it is degraded."""
        return self.spreadings[neighbour_of(key)].is_degraded(key) if tag_of(key) else self.ports[key].degraded

    def describe(self, neighbour: int) -> dict[str, Any]:
        """A link's part of the agent's status, with what `Links` says of it."""
        port, degraded, said = self.ports[neighbour], self._is_degraded(neighbour), self._links.describe(neighbour)
        avoided = degraded and (port.forwarded is False or neighbour in (self.avoided or ()))
        if spreading := self.spreadings.get(neighbour):
            for key, each in self._links.bundles[neighbour].ports.items():
                said["circuits"][each.circuit] |= spreading.describe(key)
        return said | {"failures": port.failures, "degraded": degraded, "avoided": avoided}

    def _spread(self, neighbour: int) -> None:
        spreading, now = self.spreadings[neighbour], time.monotonic()
        spreading.judge()
        spreading.steer(now, partial(self._can_spare, neighbour), moves_suspects=self.weaves_suspects)
        told, changed = spreading.tell(now)
        self.told |= told
        self.changed_circuits.update(changed)

    def _report(self, neighbour: int, link: Link | Bundle, now: float) -> None:
        """A link is trouble, and is logged as degraded, until both of its ends have found it clean."""
        port, degraded = self.ports[neighbour], self._is_degraded(neighbour)
        sick = link.sick or NOTICE * degraded
        if degraded != port.logged_degraded:
            facts = {"cause": sick, "loss": link.loss(now) or 0.0} if degraded else {}
            log_event("degraded" if degraded else "degraded_over", neighbour=neighbour, **facts)
        if sick != port.sick:
            name = (self.tables and self.tables.network.name(neighbour)) or f"router {neighbour}"
            self._trouble.report(f"link {neighbour}", [f"the link to {name} {SYMPTOMS[sick]}"] if sick else [])
        port.sick, port.logged_degraded = sick, degraded

    def _steer(self, neighbour: int, link: Link | Bundle) -> None:
        port = self.ports[neighbour]
        shunned = neighbour in (self.avoided or ()) or (link.suspect and self.weaves_suspects)
        used = link.up and not (shunned and self._can_spare(neighbour))
        # Traffic goes back to a degraded link only once it has been worked out afresh that some pair needs it.
        undecided = used and (self.avoided is None or not port.up) and self._is_degraded(neighbour)
        if port.forwarded != used and not undecided:
            with self._retried():
                self._forwarder.set_link(neighbour, up=used)
            port.forwarded = used

    def _can_spare(self, suspect: int) -> bool:
        """Whether a link that may be sound can be woven with no loss: it, and any woven already, keep a detour.

        One that loses its last detour while it is woven stays so if it has bypasses: its far router is likely dead.
        """
        woven = {suspect, *(neighbour for neighbour, port in self.ports.items() if port.forwarded is False)}
        first_hops = {n: {route.path[1] for route in self._installer.detours.get(n, ())} for n in woven}
        if not first_hops[suspect]:
            skipping = self.ports[suspect].forwarded is False and self._installer.bypasses.get(suspect)
            return bool(skipping) and self._links.by_neighbour[suspect].suspect
        return all(hops - woven for hops in first_hops.values() if hops)

    def _is_degraded(self, neighbour: int) -> bool:
        """By either end."""
        sick = self._degrades and self._links.by_neighbour[neighbour].sick
        return bool(sick or self._flooding.about(neighbour, self._router).degraded)

    def _announce(self, neighbour: int) -> None:
        if self.tables is not None:
            link, backup = self._links.by_neighbour[neighbour], self.tables.backups.get(neighbour, Backup())
            degraded = link.sick if self._degrades else ""
            self._flooding.announce(neighbour, down=not link.up, backup=backup, degraded=degraded, loss=link.worst)
            self.ports[neighbour].announced = self.told = True
