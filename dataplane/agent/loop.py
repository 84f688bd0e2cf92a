"""The agent: one thread that watches a router's links, weaves, floods notices, splices and serves the controller."""

import math
import select
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from reweave.dataplane.addressing import MAX_SEGMENTS, path_header_bytes
from reweave.dataplane.agent import path_mtu
from reweave.dataplane.agent.flooding import Flooding
from reweave.dataplane.agent.health import LOSS, Health
from reweave.dataplane.agent.installer import Installer
from reweave.dataplane.agent.link_monitor import Interfaces
from reweave.dataplane.agent.link_sockets import LinkSockets
from reweave.dataplane.agent.links import Links
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.agent.local_repair import LocalRepair
from reweave.dataplane.agent.notices import Ack, Message, Notice
from reweave.dataplane.agent.outages import Outages
from reweave.dataplane.agent.self_healing import SelfHealing
from reweave.dataplane.agent.statefile import State, load_state, save_state
from reweave.dataplane.daemon import status
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.daemon.trouble import failure
from reweave.dataplane.forwarder import Forwarder
from reweave.dataplane.linux import scheduling
from reweave.dataplane.openflow.client import Uplink
from reweave.dataplane.openflow.monitors import Monitors
from reweave.dataplane.openflow.reports import openflow_ports
from reweave.dataplane.openflow.switch import Switch
from reweave.dataplane.openflow.transport import Endpoint
from reweave.dataplane.recovery import link_of
from reweave.dataplane.router import DEFAULT_MAX_LOSS, Port, Router, neighbour_of, tag_of
from reweave.dataplane.tables import MAX_HOPS, RouterTables, tables_to_json
from reweave.dataplane.watcher.watcher import Watcher

_REDIAL_S = 0.25
_RETRY_S = 0.5
_SAVE_PERIODS = 3
_SPLICING_INTERVALS = 15


@dataclass(frozen=True)
class AgentSettings:
    """All that an agent is told."""

    router: Router
    dataplane: str
    """`kernel` or `bpf`."""
    controller: Endpoint | None
    state_file: Path
    status_socket: Path
    timers: Timers = Timers()
    watcher: bool = True
    """Whether to run the watcher where the kernel allows it. Without it, echoes alone find failures."""
    name: str = ""
    """The router's name in the plan, if the operator has given it."""
    doubt_addresses: bool = False
    """Whether to look for a neighbour's Ethernet address, when its link is down, even though one is given."""
    max_loss: float | None = DEFAULT_MAX_LOSS
    """The share of its packets that a link may lose before it is degraded. With None, a sick link is only reported."""


class Parts(NamedTuple):
    """What an agent has of its router. Only these need root."""

    sockets: LinkSockets
    interfaces: Interfaces
    forwarder: Forwarder
    watcher: Watcher | None
    healing: SelfHealing


class Agent:
    """Call `turn` for as long as it should run. It sleeps there until something happens."""

    def __init__(self, settings: AgentSettings, parts: Parts, resources: ExitStack) -> None:
        router, now = settings.router, time.monotonic()
        self._settings = settings
        self._ports = {port.key: port for port in openflow_ports(router)}
        self._neighbours = frozenset(router.neighbours)
        self._sockets, self._forwarder, self._healing = parts.sockets, parts.forwarder, parts.healing
        self._trouble = parts.healing.trouble
        views = {settings.status_socket: self._describe, status.brief_socket(settings.status_socket): self._outline}
        self._views = {resources.enter_context(status.listening(path)): view for path, view in views.items()}
        max_hops = MAX_HOPS if router.compressed else MAX_SEGMENTS
        self._installer = Installer(self._forwarder, max_hops, router.number, compressed=router.compressed)
        self._uplink = resources.enter_context(closing(Uplink(settings.controller, self._new_switch)))
        listener = resources.enter_context(status.listening(status.openflow_socket(settings.status_socket)))
        self._monitors = resources.enter_context(closing(Monitors(listener, partial(self._new_switch, read_only=True))))

        saved = load_state(settings.state_file, router, settings.name)
        self._tables = saved.tables if saved else None
        known = saved.notices if saved else ()
        self._flooding = Flooding(router.number, router.neighbours, 2 * settings.timers.interval_s, known)
        self._outages = Outages(self._flooding, settings.timers.slow_s)
        limit, up, health = settings.max_loss or DEFAULT_MAX_LOSS, {}, {}
        for port in router.ports:
            up[port.key], sick, loss = _last_seen(router, port, self._flooding, saved)
            health[port.key] = Health(settings.timers, limit, now, sick, loss)
        self._links = Links(parts.sockets, parts.interfaces, parts.watcher, settings.timers, up, health, router.bundles)
        self._sessions = {n: [self._links.by_port[key].session for key in keys] for n, keys in self._links.keys.items()}
        self._repair = LocalRepair(
            router.number,
            self._links,
            self._flooding,
            self._installer,
            self._forwarder,
            self._trouble,
            self._retried,
            degrades=settings.max_loss is not None,
            splicing_s=_SPLICING_INTERVALS * settings.timers.interval_s,
        )
        # How long the links can be left: not long, unless the forwarder weaves by itself.
        self._stint_s = settings.timers.retry_s if self._repair.weaves_suspects else settings.timers.interval_s
        self._work_at = now
        self._news = self._unsettled = saved is not None
        self._save_at = self._retry_at = math.inf
        self._saved_failures = {*self._flooding.failures()}
        self._spliced = 0
        self._controller_changed_tables = saved is not None
        self._repair.take(self._tables)

    def turn(self, longest_s: float = math.inf) -> None:
        """Wait for something to happen, see to the links, and then do a little of the slower work."""
        sockets, uplink = self._sockets, self._uplink
        ready = self._sleep(longest_s)
        now = time.monotonic()
        messages = list(sockets.notices()) if sockets.notice_socket in ready else []
        # Most turns of a splice are for the news of a distant link, and to judge these would be half of their cost.
        judging = self._repair.behind or self._links.due(ready, now) or now >= self._repair.deadline
        judging = judging or any(self._is_near(each) for _, each in messages)
        if judging:
            self._links.listen(ready, now)
        if messages:
            self._read_notices(messages, now)
        if judging:
            self._see_to_links(now)
        for neighbour, message in self._flooding.outgoing(now):
            for key in self._links.for_notices(neighbour):
                sockets.send_notice(key, message)
        uplink.exchange(now, readable=uplink.channel in ready)
        self._monitors.exchange(ready)
        self._healing.listen(ready, now)
        self._healing.look_for(self._repair.down, now)
        if now >= self._retry_at:
            self._retry_at = math.inf
            self._repair.forget()
            self._links.hurry()
            self._note_news(now)
        if now >= self._outages.deadline:
            self._outages.deadline = math.inf
            self._note_news(now)

        if self._splicing and now >= self._work_at:
            with scheduling.lowered(to_splice=True):
                self._work(lambda: self._splicing)
        callers = self._views.keys() & ready
        checking = self._healing.due(now)
        working = self._busy and not self._splicing and now >= self._work_at
        saving = not self._busy and now >= self._save_at
        if callers or checking or working or saving:
            with scheduling.lowered():
                if checking:
                    self._check_host(now)
                for listener in callers:
                    status.answer(listener, self._views[listener]())
                if working:
                    self._work(lambda: self._busy)
                if saving:
                    self._save()

    def _sleep(self, longest_s: float) -> list[Any]:
        uplink, now = self._uplink, time.monotonic()
        reading: list[Any] = [*self._links.sockets, self._sockets.notice_socket, *self._views]
        reading += [*self._healing.sockets, *self._monitors.reading]
        writing = self._monitors.writing
        deadlines = [now + longest_s, self._links.deadline, self._repair.deadline, self._flooding.deadline]
        deadlines += [self._healing.deadline, self._retry_at, self._outages.deadline]
        deadlines.append(self._work_at if self._busy else self._save_at)
        if self._repair.behind:
            deadlines.append(now)
        if uplink.channel is None and self._settings.controller:
            deadlines.append(now + _REDIAL_S)
        if uplink.channel and not uplink.busy:
            reading.append(uplink.channel)
        if uplink.channel and uplink.switch and uplink.switch.output:
            if uplink.connected:
                writing.append(uplink.channel)
            else:  # A TLS handshake may wait for either.
                deadlines.append(now + self._settings.timers.interval_s)
        # `select`, because its timeout is not rounded up to a millisecond.
        return select.select(reading, writing, [], max(0.0, min(deadlines) - now))[0]

    def _is_near(self, message: Message) -> bool:
        """Whether it is about a link of this router or of a neighbour."""
        return any(end in self._neighbours for end in message.arc)

    def _read_notices(self, messages: Iterable[tuple[int, Message]], now: float) -> None:
        # Judged after all that are waiting: an agent that was away may find a failure and its end together.
        complaining, blaming = self._flooding.complaining(), self._flooding.blaming()
        said = {neighbour: self._circuits_said(neighbour) for neighbour in self._links.bundles}
        for key, message in messages:
            neighbour, (tail, head) = neighbour_of(key), message.arc
            if isinstance(message, Ack) or tail == head:  # It hears us, or has just started.
                for session in self._sessions[neighbour]:
                    session.prompt()
            if self._flooding.receive(neighbour, message):
                self._note_news(now)
                for session in self._sessions.get(head, ()) if isinstance(message, Notice) and message.down else ():
                    session.doubt(now)  # It may be dead, and traffic is about to come this way.
        # Where a link has several circuits, only the notice of those says which are meant.
        failed = (self._flooding.complaining() - complaining).difference(said)
        blamed = (self._flooding.blaming() - blaming).difference(said)
        for neighbour, before in said.items():
            for keys, new, old in zip((failed, blamed), self._circuits_said(neighbour), before, strict=True):
                keys |= new - old
        for key in failed:
            self._links.by_port[key].session.fail("notice", now)
        for key in blamed:
            self._links.by_port[key].health.blamed(now)

    def _circuits_said(self, neighbour: int) -> list[set[int]]:
        """The keys of the circuits that a neighbour holds to be down, and of those that it has degraded."""
        notice, keys = (
            self._flooding.about_circuits(neighbour, self._settings.router.number),
            self._links.keys[neighbour],
        )
        return [{key for key in keys if tag_of(key) in tags} for tags in (notice.down, notice.degraded)]

    def _see_to_links(self, now: float) -> None:
        repair = self._repair
        changed = {neighbour for neighbour, link in self._links.probe() if repair.act(neighbour, link)}
        self._links.measure(repair.in_use)
        changed.update(repair.act_on_health(now))
        if repair.told:
            repair.told, self._save_at = False, now
            self._note_news(now)
        for key in (*repair.changed_circuits, *changed):
            for switch in filter(None, (self._uplink.switch, *self._monitors.switches.values())):
                switch.port_changed(self._ports[key])
        repair.changed_circuits.clear()

    def _note_news(self, now: float) -> None:
        """Splicing waits a moment: the notice must first reach the link's far end, and others may be on their way."""
        if not self._news:
            self._news, self._work_at = True, now + self._settings.timers.poll_s
        self._repair.avoided = None

    @property
    def _busy(self) -> bool:
        return self._lagging or self._uplink.busy or self._monitors.busy

    @property
    def _lagging(self) -> bool:
        return self._news or self._unsettled or self._installer.busy

    @property
    def _splicing(self) -> bool:
        """Whether the forwarder lags behind notices alone. New tables are much more work, and can wait."""
        return self._lagging and not self._controller_changed_tables

    @contextmanager
    def _retried(self) -> Iterator[None]:
        """If the block fails, the host is looked at, and then the forwarder is told everything again."""
        try:
            yield
        except Exception as error:
            now = time.monotonic()
            self._trouble.report("work", [failure("bring the forwarder up to date", error)])
            self._retry_at = min(self._retry_at, now + _RETRY_S)
            self._healing.hurry(now)

    def _check_host(self, now: float) -> None:
        with self._trouble.caught("check the host"):
            if self._healing.check(now):
                self._unsettled = True  # An MTU may have changed.
                for link in self._links.by_port.values():
                    link.session.prompt()

    def _work(self, wanted: Callable[[], bool]) -> None:
        """Do the slower work, most pressing first, while it is `wanted` and the links can be left."""
        until = time.monotonic() + self._stint_s
        while wanted():
            with self._retried():
                if self._news:
                    self._news, self._unsettled = False, True
                    if self._tables is not None:
                        self._follow_notices(self._tables)
                elif self._installer.busy:
                    self._spliced += self._installer.step()
                elif self._unsettled:
                    self._settle()
                elif self._uplink.busy:
                    self._serve_controller()
                else:
                    self._monitors.step(self._tables)
            if time.monotonic() >= until:
                return

    def _follow_notices(self, tables: RouterTables) -> None:
        failures, own = self._outages.update(tables.network.links, time.monotonic()), self._settings.router.number
        self._installer.update(tables, failures, self._flooding.shares())
        self._repair.avoided = {sum(link) - own for link in self._outages.avoided if own in link}
        if not self._repair.plain:
            self._links.hurry()  # To weave or revert.

    def _serve_controller(self) -> None:
        self._uplink.step()
        switch = self._uplink.switch
        if switch and switch.tables is not self._tables:
            self._tables = switch.tables
            self._controller_changed_tables = self._news = True
            self._repair.take(self._tables)
            self._links.hurry()
        elif switch:
            switch.confirm()

    def _settle(self) -> None:
        """The forwarder has caught up: say so, and remember how things stand."""
        spliced, new_tables = self._spliced, self._controller_changed_tables
        self._spliced, self._controller_changed_tables, self._unsettled = 0, False, False
        if new_tables:
            log_event("installed", destinations=spliced)
        elif spliced:
            out = self._flooding.failures(self._outages.avoided) or self._flooding.shares()
            log_event("splice" if out else "unsplice", destinations=spliced)
        # Other routers' notices can wait, since neighbours would repeat them: a lab's agents are still splicing.
        now = time.monotonic()
        self._save_at = min(self._save_at, now + _SAVE_PERIODS * self._settings.timers.slow_s)
        # But not the end of a failure that is in the file: a restart would give up a router that is back.
        outdated = not self._saved_failures <= self._flooding.failures().keys()
        if new_tables or outdated or self._save_at <= now:
            self._save()
        if self._uplink.switch:
            self._uplink.switch.confirm()
        if self._tables is not None:
            installed = self._installer.tunnels.values()
            path_mtu.fit(self._settings.router, self._tables, installed, self._flooding, self._healing)
            narrowest = min([self._healing.least_mtu or 0, *self._flooding.mtus().values()])
            self._links.set_test_size(self._healing.router.path_mtu + path_header_bytes(1), narrowest)
        if self._retry_at == math.inf:
            self._trouble.report("work")

    def _save(self) -> None:
        """A file that cannot be written is trouble, since a restart would bring back older tables."""
        self._save_at, self._saved_failures = math.inf, {*self._flooding.failures()}
        if self._tables is not None:
            file, state = self._settings.state_file, State(self._tables, tuple(self._flooding.notices.values()))
            if cause := save_state(file, self._settings.router, state):
                self._save_at = time.monotonic() + self._settings.timers.slow_s
                if "state" not in self._trouble:
                    log_event("state_not_saved", file=str(file), cause=cause)
            self._trouble.report("state", [f"cannot save the state in {file}: {cause}"] if cause else [])

    def _new_switch(self, *, read_only: bool = False) -> Switch:
        return Switch(
            self._settings.router,
            self._tables,
            self._repair.is_up,
            self._forwarder.counters,
            name=self._settings.name,
            interface=self._healing.interface,
            read_only=read_only,
            degraded=self._repair.has_degraded,
        )

    def _outline(self) -> dict[str, object]:
        links = {
            neighbour: self._repair.describe(neighbour) | {"unacknowledged": self._flooding.unacknowledged(neighbour)}
            for neighbour in self._repair.ports
        }
        circuits = self._flooding.circuits()
        waits = self._retry_at, self._outages.deadline, self._repair.deadline
        planned = {link[:2] for link in self._tables.network.links} if self._tables else set()
        return {
            "dataplane": self._settings.dataplane,
            "watcher": bool(self._links.watcher),
            "connected": self._uplink.connected,
            "no_controller": self._uplink.trouble,
            "busy": self._busy or self._healing.busy or min(waits) < math.inf,
            "links": links,
            "failed": sorted(a for a in self._flooding.failures() if (a in planned if planned else a[0] < a[1])),
            "degraded": sorted(self._flooding.degraded()),
            "reduced": sorted({link_of(each.link) for each in circuits if each.down or each.degraded}),
            "max_loss": self._settings.max_loss,
            "sequences": sum(notice.sequence for notice in self._flooding.notices.values()),
            "path_mtu": self._healing.router.path_mtu,
            "mended": self._healing.mended,
            "trouble": self._trouble.listed(),
        }

    def _describe(self) -> dict[str, object]:
        counts: dict[str, object] = {"counters": {}, "drops": {}}
        with self._trouble.caught("read the counters"):
            counts = {"counters": self._forwarder.counters(), "drops": self._forwarder.drops()}
        return self._outline() | {
            "tables": tables_to_json(self._tables) if self._tables else None,
            "tunnels": self._installer.tunnels,
            "detours": self._installer.detours,
            "bypasses": self._installer.bypasses,
            **counts,
            "malformed": self._sockets.malformed,
        }


def _last_seen(router: Router, port: Port, flooding: Flooding, saved: State | None) -> tuple[bool | None, str, float]:
    """Whether a port was in service under the last agent, or None if it is new; why it was sick; and what it lost."""
    said, known = flooding.about(router.number, port.neighbour), saved and port.neighbour in saved.neighbours
    if saved and port.key in saved.circuits:
        circuits, tag = flooding.about_circuits(router.number, port.neighbour), tag_of(port.key)
        return tag not in circuits.down, (said.degraded or LOSS) * (tag in circuits.degraded), said.loss
    # Of a link that had one port, the first circuit is taken to be that one.
    if saved and port.circuit and (router.place_of(port) or port.neighbour in map(neighbour_of, saved.circuits)):
        return None, "", 0.0
    return not said.down if known else None, said.degraded, said.loss
