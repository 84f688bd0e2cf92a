"""From an agent's settings to a running agent."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from reweave.dataplane.agent.link_monitor import Interfaces
from reweave.dataplane.agent.link_sockets import LinkSockets
from reweave.dataplane.agent.loop import Agent, AgentSettings, Parts
from reweave.dataplane.agent.self_healing import SelfHealing, with_known_addresses
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.forwarder import Forwarder
from reweave.dataplane.linux import router_setup, scheduling
from reweave.dataplane.openflow.transport import Dialler
from reweave.dataplane.router import Router
from reweave.dataplane.select_forwarder import open_forwarder
from reweave.dataplane.watcher.watcher import Watcher, switch_off


def run_agent(settings: AgentSettings, when_ready: Callable[[], object] = lambda: None) -> None:
    """Serve until interrupted. Forwarding goes on afterwards, with the tables as they were.

    `when_ready` is called once the router is set up, before the first echo.
    """
    unsure = {port.neighbour for port in settings.router.ports if settings.doubt_addresses or not port.neighbour_mac}
    router = with_known_addresses(settings.router, unsure)
    if settings.controller:
        router = replace(router, management=Dialler(settings.controller).hosts)
    with ExitStack() as resources:
        sockets = resources.enter_context(closing(LinkSockets(router)))  # First: its ports keep a second agent out.
        interfaces = resources.enter_context(closing(Interfaces(router)))
        router_setup.keep_advertised_routes(router)
        forwarder = resources.enter_context(closing(open_forwarder(settings.dataplane, router)))
        watcher = _open_watcher(settings, router, forwarder)
        if watcher:
            resources.callback(watcher.close)
        healing = SelfHealing(router, unsure, forwarder, watcher, sockets.follow, resources)
        agent = Agent(settings, Parts(sockets, interfaces, forwarder, watcher, healing), resources)
        log_event("started", router=router.number, dataplane=settings.dataplane, watcher=bool(watcher))
        when_ready()
        scheduling.favour()
        scheduling.set_urgent(True)
        while True:
            with healing.trouble.caught("watch the links"):
                agent.turn()
            if "watch the links" in healing.trouble:  # A real-time process must not spin.
                time.sleep(settings.timers.interval_s)


def _open_watcher(settings: AgentSettings, router: Router, forwarder: Forwarder) -> Watcher | None:
    if settings.watcher:
        try:
            return Watcher(router, heeded=forwarder.heeds_watcher)
        except (RequirementError, OSError) as error:
            log_event("no_watcher", cause=str(error))
    switch_off(router)
    return None
