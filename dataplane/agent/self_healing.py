"""Self-healing: whenever the host or the wanted state changes, the host is made to match.

Linux tells of most changes at once. A slow check finds the rest, and tries again what has failed.
"""

import math
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from reweave.dataplane import addressing
from reweave.dataplane.agent.discovery import Discovery
from reweave.dataplane.agent.host_events import HostEvents
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.daemon.trouble import Trouble
from reweave.dataplane.findings import Findings
from reweave.dataplane.forwarder import Forwarder
from reweave.dataplane.linux import dumps, router_setup
from reweave.dataplane.linux.dumps import Interface
from reweave.dataplane.linux.reconcile import Kernel
from reweave.dataplane.router import Router, neighbour_of
from reweave.dataplane.watcher.watcher import Watcher

LEAST_MTU = 1280
"""RFC 8200, section 5."""
_QUIET_S = 0.03
"""After an event, the wait for those that come with it. It doubles while something keeps undoing the repairs."""
_SLOW_CHECK_S = 2.0
_ASK_EVERY_S = 0.5
_NAMED = 8


def with_known_addresses(router: Router, unsure: Collection[int]) -> Router:
    """The router with the addresses that an earlier agent found for these neighbours, and left in the kernel."""
    with closing(Kernel()) as kernel:
        kernel.look(port.interface for port in router.ports if port.neighbour in unsure)
        known = {(each.interface, each.address): each.mac for each in dumps.neighbours(kernel.netlink, kernel.name_of)}
    found = ((port, known.get((port.interface, addressing.link_local(port.neighbour)))) for port in router.ports)
    return replace(router, ports=tuple(replace(port, neighbour_mac=mac) if mac else port for port, mac in found))


class SelfHealing:
    """Call `listen` when one of `sockets` is readable, and `check` when it is `due`."""

    def __init__(
        self,
        router: Router,
        unsure: Collection[int],
        forwarder: Forwarder,
        watcher: Watcher | None,
        follow: Callable[[Router], None],
        resources: ExitStack,
    ) -> None:
        """The addresses of the `unsure` neighbours are looked for. `follow` is told of the router at each check."""
        self.router = self._installed = router
        """As it should be: with the addresses that were found, and the path MTU that fits."""
        self.trouble = Trouble()
        self.mended = 0
        self._unsure, self._forwarder, self._watcher, self._follow = unsure, forwarder, watcher, follow
        self._kernel = resources.enter_context(closing(Kernel()))
        self._events = resources.enter_context(closing(HostEvents(nftables=not forwarder.heeds_watcher)))
        self._discovery = resources.enter_context(closing(Discovery(router.number))) if unsure else None
        self.sockets: list[Any] = [*self._events.sockets, *([self._discovery.socket] if self._discovery else [])]
        now = time.monotonic()
        self._check_at = self._slow_check_at = now
        self._quiet_s, self._mended_at = _QUIET_S, -math.inf
        self._failed = False
        self._ask_at = {p.key: now + _ASK_EVERY_S * bool(p.neighbour_mac) for p in router.ports}

    @property
    def busy(self) -> bool:
        """Whether a change waits to be looked at."""
        return self._check_at < math.inf

    @property
    def deadline(self) -> float:
        """When to wake for `check`. The slow one can wait for the agent to wake for its echoes."""
        return min(self._check_at, self._slow_check_at + 0.75 * _SLOW_CHECK_S)

    @property
    def least_mtu(self) -> int | None:
        """Of the ports that exist, and can carry IPv6."""
        found = (self._kernel.interfaces.get(port.interface) for port in self.router.ports)
        return min((each.mtu for each in found if each and each.mtu >= LEAST_MTU), default=None)

    def interface(self, name: str) -> Interface | None:
        """An interface as it is now."""
        return dumps.interface(self._kernel.netlink, name)

    def due(self, now: float) -> bool:
        """Whether `check` has something to do."""
        return now >= min(self._check_at, self._slow_check_at)

    def hurry(self, now: float) -> None:
        """There is a sign that the host is not as it should be."""
        if now > self._mended_at + 2 * self._quiet_s + 4 * _QUIET_S:
            self._quiet_s = _QUIET_S
        self._check_at = min(self._check_at, now + self._quiet_s)

    def listen(self, ready: Collection[Any], now: float) -> None:
        """Take in the host's events and the neighbours' addresses."""
        if any(each in ready for each in self._events.sockets) and self._events.changed():
            self.hurry(now)
        if self._discovery and self._discovery.socket in ready:
            heard = {(self._kernel.name_of(index), address): mac for index, address, mac in self._discovery.heard()}
            for port in self.router.ports:
                mac = heard.get((port.interface, addressing.link_local(port.neighbour)), port.neighbour_mac)
                if port.neighbour in self._unsure and mac != port.neighbour_mac:
                    log_event("neighbour_found", neighbour=port.neighbour, mac=mac)
                    ports = (replace(port, neighbour_mac=mac) if each is port else each for each in self.router.ports)
                    self.router, self._check_at = replace(self.router, ports=tuple(ports)), now

    def look_for(self, keys: Iterable[int], now: float) -> None:
        """Ask for the neighbours' addresses on the ports of these keys, which may be down for want of them."""
        for key in keys:
            if self._discovery and neighbour_of(key) in self._unsure and now >= self._ask_at[key]:
                name = next(port.interface for port in self.router.ports if port.key == key)
                if own := self._kernel.interfaces.get(name):
                    self._ask_at[key] = now + _ASK_EVERY_S
                    self._discovery.ask(neighbour_of(key), own.ifindex, own.mac)

    def set_path_mtu(self, mtu: int) -> None:
        """Have hosts told of this MTU."""
        self.router, self._check_at = replace(self.router, path_mtu=mtu), time.monotonic()

    def check(self, now: float) -> bool:
        """Mend what needs it, and say whether anything has changed."""
        hurried, self._slow_check_at = now >= self._check_at, now + _SLOW_CHECK_S
        if not (hurried or self._failed or self._forwarder.drifted()):
            return False
        self._check_at, self._failed = math.inf, True
        before, router = self._ports(), self.router
        present = self._kernel.look([*(port.interface for port in router.ports), *router.access])
        router_setup.keep_advertised_routes(router)
        findings = self._mend(self._installed)
        if mended := list(dict.fromkeys(findings.mended)):
            log_event("mended", what=mended[:_NAMED], count=len(mended))
            self.mended += len(mended)
        if mended or findings.trouble:
            self._quiet_s, self._mended_at = min(2 * self._quiet_s, _SLOW_CHECK_S), time.monotonic()
        if wanted_changed := router != self._installed:  # Apart, since that is no damage.
            findings, self._installed = self._mend(router), router
        self._follow(router)
        self._failed = bool(findings.trouble)
        missing = [name for name in (*(port.interface for port in router.ports), *router.access) if name not in present]
        self.trouble.report("host", [*(f"there is no interface {name}" for name in missing), *findings.trouble])
        ports = self._ports()
        # A neighbour learns a port's new address from its question.
        renewed = [n for n, port in ports.items() if port and any(before.values()) and port != before[n]]
        self._ask_at |= dict.fromkeys(renewed, now)
        self.look_for(renewed, now)
        return bool(mended) or wanted_changed or ports != before

    def _ports(self) -> dict[int, tuple[int, bool, int, str] | None]:
        found = {port.key: self._kernel.interfaces.get(port.interface) for port in self.router.ports}
        return {n: each and (each.ifindex, each.up, each.mtu, each.mac) for n, each in found.items()}

    def _mend(self, router: Router) -> Findings:
        findings = Findings()
        self._forwarder.mend(router, findings)
        if self._watcher:
            self._watcher.mend(router, findings)
        return findings
