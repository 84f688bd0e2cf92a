"""The lab: a plan, running in Mininet."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from reweave.controller import orders
from reweave.controller.options import BUILT_IN_SCHEMES, AgentOptions, ControllerOptions
from reweave.controller.prefixfile import prefix_file, save_prefixes
from reweave.controller.ratios import ratios_file, save_ratios
from reweave.controller.tables import check_circuits
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux.router_setup import enable_forwarding
from reweave.dataplane.recovery import Recovery, Route
from reweave.dataplane.router import Port
from reweave.dataplane.tables import RouterTables, routes_from_json, tables_from_json
from reweave.dataplane.watcher.watcher import compiled
from reweave.emulation import schemes, shaping, waiting
from reweave.emulation.bare import BareLab, Name
from reweave.emulation.exits import DEFAULT_PREFERENCE, Exit, Exits, Prefixes, read_prefixes
from reweave.emulation.frr.bgp import FrrSpeaker, Mesh, Speaker
from reweave.emulation.frr.isis import Isis
from reweave.emulation.frr.isis_settings import best_tuning
from reweave.emulation.network import naming
from reweave.emulation.network.recabling import Recabling
from reweave.emulation.options import BareOptions, LabSettings
from reweave.emulation.processes.daemons import Daemon, Spawner
from reweave.emulation.requirements import slowdown
from reweave.emulation.timeline import Event
from reweave.emulation.wording import link_name
from reweave.models.errors import InputError
from reweave.models.formats.mininet_topo import MininetTopo, Topo, read_topo
from reweave.models.loader import LoadOptions, is_finished, load_or_plan
from reweave.models.options.group import as_keywords
from reweave.models.options.planning import PlanOptions
from reweave.models.output.planfile import save_plan
from reweave.models.parsing.text import is_warning
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology

if TYPE_CHECKING:
    from reweave.emulation.instruments.surges import Surges

_Value = TypeVar("_Value")
_log = logging.getLogger(__name__)
_LONGEST_TRIAL_S = 45
_ROUTES_PER_S = 2000
"""Far fewer than a lab installs."""
_ROUTERS_AT_FULL_PACE = 100
"""An agent's routine echoes take over a millisecond of real-time CPU each second, and all agents share the cores."""


@dataclass(frozen=True, kw_only=True)
class _LabKeywords(LabSettings, LoadOptions):
    topo: Topo | MininetTopo | None = None


class Lab(BareLab):
    """Routers with agents, hosts and a controller. `with` returns once every router confirms its tables."""

    _speaker: Callable[[BareLab, int], Speaker] = FrrSpeaker

    @as_keywords(_LabKeywords)
    def __init__(self, network: str | Path | Plan | Topo | MininetTopo, options: _LabKeywords) -> None:
        """`network` is a plan, a plan file, or a topology to plan. With a plan, `traffic` replaces its own matrices.

        The keywords are the options of reading, of planning and of the lab: `LoadOptions` and `LabSettings`.
        `network` may also be a Mininet `Topo`; or `topo` is the one that a plan was made of. The lab then has its
        hosts, rates and losses, and `delay` is `real` by default, where otherwise it is `none`.
        """
        forwarders, topo = options.forwarders(), options.topo
        if isinstance(network, Topo | MininetTopo):
            network = topo = read_topo(network)
            for doubt in filter(is_warning, topo.assumptions):
                _log.warning("%s", doubt)
        schemes.refuse_own_code(network)
        planning: Callable[..., Plan] = partial(load_or_plan, **options.planning, cached=True)
        self.plan = planning(network, **vars(LoadOptions.of(options)))
        super().__init__(self.plan.topology, topo=topo, **vars(BareOptions.of(options)))
        train = options.train and (bool(self.plan.predictor) or not is_finished(network))
        alike = PlanOptions.of(options).keywords | vars(self.plan.goals) | {"k": self.plan.k, "train": train}
        self._planning = partial(
            planning, core=options.core, seed=options.seed, **alike | {"compressed": self.compressed}
        )
        size = len(self.topology.routers)
        self.dataplanes = _for_each_router("dataplane", forwarders * size if len(forwarders) == 1 else forwarders, size)
        self.dataplane = "+".join(sorted(set(self.dataplanes)))
        """`kernel`, `bpf`, or `bpf+kernel`."""
        watcher = options.watcher
        self._watchers = _for_each_router("watcher", [watcher] * size if isinstance(watcher, int) else watcher, size)
        asleep = any(self._watchers) and _watcher_compiles() and all(self._watchers)
        # Where no watcher spares the echoes, many agents would crowd the machine with them.
        interval_ms = options.interval_ms or max(10.0, 0 if asleep else 0.9 * size) * slowdown()
        self.crowding = max(1.0, size / _ROUTERS_AT_FULL_PACE)
        """How much the lab thins what it does all the time, its routine echoes and a drill's replay, for its size."""
        timers = Timers.at_interval(interval_ms / 1000)
        misses = 1 if options.scheme == "source" else timers.misses  # As soon as BFD would, to be fair to it.
        self.timers = replace(timers, slow_s=max(timers.slow_s, Timers.slow_s * self.crowding), misses=misses)
        self.epoch_s = options.epoch_s or max(5.0, size**2 / 200) * slowdown()  # An epoch costs time for each pair.
        self.scheme = str(options.scheme)
        apps = [Path(app).absolute() for app in options.apps]
        scheme = Path(self.scheme).absolute() if self.scheme.endswith(".py") else self.scheme
        self._options = replace(options, epoch_s=self.epoch_s, apps=apps, scheme=scheme)
        self.recovery, self.max_loss = Recovery(options.recovery), options.max_loss
        self.shaped = options.shape
        self.scale = options.scale or shaping.default_scale(self, self.plan, shaped=self.shaped)
        tuning = best_tuning(2 * len(self.topology.circuits), options.interval_ms, slowdown())
        self.isis = Isis(self, tuning) if self.scheme == "frr" else None
        """Under the scheme `frr`, what runs in the place of the agents and the controller."""
        if options.bgp and self.isis:
            raise InputError("BGP runs over the tunnels, and the scheme frr has none; leave out one of the two")
        self.exits = Exits(self, bgp=options.bgp)
        self.bgp = Mesh(self, self.exits, self._speaker) if options.bgp else None
        """With `bgp`, the routers' routing daemons."""
        self._prefixes_untold = False
        self._agents: list[Daemon] = []
        self._numbers: dict[str, int] = {}
        """Of every router that the lab has ever had, by its handle."""
        self._spare_ports: dict[int, tuple[Port, ...]] = {}
        """Those that a new plan does without, until traffic has left them."""

    @property
    def controller(self) -> Daemon:
        """The controller."""
        self._refuse_under_isis()
        return self._controller

    @controller.setter
    def controller(self, daemon: Daemon) -> None:
        self._controller = daemon

    def agent(self, name: Name) -> Daemon:
        """A router's agent."""
        self._refuse_under_isis()
        return self._agents[self.number(name)]

    def tables(self, name: Name) -> RouterTables:
        """What the controller has installed in a router."""
        tables = self.agent(name).status()["tables"]
        return tables_from_json(tables) if tables else RouterTables()

    def tunnels(self, source: Name, target: Name) -> tuple[Route, ...]:
        """The tunnels that carry a pair's traffic now, spliced if need be. Weights are buckets."""
        return routes_from_json(self.agent(source).status()["tunnels"]).get(self.number(target), ())

    def detours(self, first: Name, second: Name) -> tuple[Route, ...]:
        """The detours that `first` holds ready, or uses, for its link to `second`. Weights are buckets."""
        tail, head = self.arc(first, second)
        return routes_from_json(self.agent(tail).status()["detours"]).get(head, ())

    def bypasses(self, first: Name, second: Name) -> dict[int, tuple[Route, ...]]:
        """The routes on which `first` skips its neighbour `second`, by the router after it. Weights are buckets."""
        tail, head = self.arc(first, second)
        return dict(routes_from_json(self.agent(tail).status().get("bypasses", {}).get(str(head), {})))

    def fail_router(self, name: Name) -> None:
        """Have a router die without a word: all of its links fall silent, and its agent is killed."""
        if self.isis:  # The other way round, BFD would begin to miss it while it still forwards.
            super().fail_router(name)
            self.isis.daemons[self.number(name)].stop()
            return
        self.agent(name).stop()
        super().fail_router(name)
        self._follow_in_bgp()

    def restore_router(self, name: Name) -> None:
        """Bring a dead router back, and start its agent."""
        super().restore_router(name)
        if self.isis:
            self.isis.start_router(self.number(name))
        else:
            self.agent(name).start()
        self._follow_in_bgp()

    def announce(self, name: Name, prefix: Prefixes, preference: int = DEFAULT_PREFERENCE) -> None:
        """Make a router an exit for a prefix, or for a list of them, and return once all routers go by that.

        The prefix is reached through the router's host, or the host that is named. Of several exits the one with the
        highest `preference` wins. With `bgp` another takes over when that is lost. Without, the controller must run.
        """
        router, prefixes = self._exit_of(name, "`announce`"), read_prefixes(prefix)
        self.exits.add(router, Exit(name if name in self.hosts.attached else router, preference), prefixes)
        self._follow_exits("announce", prefixes, router=router, preference=preference)

    def withdraw(self, name: Name, prefix: Prefixes) -> None:
        """Undo `announce`."""
        router, prefixes = self._exit_of(name, "`withdraw`"), read_prefixes(prefix)
        self.exits.remove(router, prefixes)
        self._follow_exits("withdraw", prefixes, router=router)

    def drain(self, first: Name, second: Name | None = None, circuit: str | None = None) -> None:
        """Move traffic off a link, one `circuit` of it or, given one name, a router. Return once it has left.

        No packet is lost, and a drained router still carries its own host's traffic. Raises `InputError` if a pair
        would be cut off.
        """
        self._move_traffic("drain", first, second, circuit)

    def undrain(self, first: Name, second: Name | None = None, circuit: str | None = None) -> None:
        """Bring traffic back to a link, a circuit or a router."""
        self._move_traffic("undrain", first, second, circuit)

    @cached_property
    def surges(self) -> "Surges":
        """What sends the surges, and knows their rates."""
        from reweave.emulation.instruments.surges import Surges

        return Surges(self)

    def surge(self, source: Name, target: Name, rate_bps: float) -> None:
        """Send this much from one router's host to another's, on top of all else. It replaces the pair's last surge.

        The rate is the backbone's, as a plan's demands are: `scale` times as much is sent. No daemon is told.
        """
        self.surges.set(source, target, rate_bps)

    def end_surges(self) -> None:
        """End every surge. A warning is logged if the machine could not send them."""
        if warning := self.surges.warning():
            _log.warning("%s", warning)
        self.surges.end()

    def demand(self) -> Floats:
        """The matrix that the controller last measured, in the backbone's bit/s: the packets' rates over `scale`.

        The row is the source. In a new lab this waits for the first epoch, and raises `TimeoutError` after a minute.
        """
        _require_running(self.controller, "`demand`")
        status = self.controller.status
        self._wait(lambda: "no epoch has ended" if status()["demand_bps"] is None else None, 60 * slowdown())
        return np.array(self._order("demand")["demand_bps"])

    def set_ratios(self, ratios: ArrayLike | None) -> None:
        """Install one ratio for each of `plan.tunnels`, and return once traffic follows them. None gives control back.

        They hold whatever is measured. Routers repair failures under them, and the controller does not rebalance.
        Raises `InputError`, and changes nothing, unless each pair's ratios add up to 1.
        """
        _require_running(self.controller, "`set_ratios`")
        save_ratios(ratios_file(self.controller.status_socket), self.plan.tunnels, ratios)
        self._order("set_ratios")
        self._let_traffic_move()

    def replan(self, network: str | Path | Plan) -> None:
        """Go over to another plan, or plan another topology, and lose no packet. Routers and links may come and go.

        Raises `InputError`, and changes nothing, if the plan renumbers a router or a daemon is not running.
        """
        schemes.refuse_own_code(network)
        self._refuse_under_isis()
        planning = partial(load_or_plan, compressed=self.compressed) if is_finished(network) else self._planning
        plan = planning(network, keep=self.topology)
        old, new = self.topology, plan.topology
        check_circuits(new)
        change = Recabling(old, new, self._numbers)
        for daemon in (self.controller, *(self._agents[number] for number in old.active if number in new.active)):
            _require_running(daemon, "a new plan")
        kept = {new.circuit_name(each) for own in new.link_circuits if len(own) > 1 for each in own}
        broken = [link_name(old.routers, link) for link in {*self.faults.cut, *self.faults.links} - {*new.arc_index}]
        broken += [link_name(old.routers, each[:2], each[2]) for each in self.faults.circuits.keys() - kept]
        if broken:
            raise InputError(f"{broken[0]} is broken, and the plan does without it; mend it first")
        for router in (router for router in change.leaving if self.exits.of(router)):
            raise InputError(f"{old.routers[router]} is an exit, and the plan does without it; withdraw its prefixes")
        self.timeline.record("replan", routers=len(new.active), links=len(new.links))
        leaving = [self._agents[number] for number in change.leaving]
        self._extend(new)
        self.plan, self._spare_ports = plan, change.spare_ports
        self._equip(change.coming)
        for number in change.gaining:
            self._agents[number].restart()
        save_plan(plan, self.folder / "plan")
        self._order("reload")
        for agent in leaving:
            agent.stop()
        for number in set(change.coming).intersection(new.active):
            self._agents[number].start()
        self._follow_in_bgp()
        self._let_traffic_move()
        self._spare_ports = {}
        for number in change.spare_ports:
            self._agents[number].restart()
        self.settle(returns=False)

    def settle(self, timeout_s: float | None = None, *, returns: bool = True) -> None:
        """Wait until the running daemons have noticed every fault and repair, and the tables are at rest.

        Raises `TimeoutError` otherwise. A link that is sound but still degraded must have returned, which takes 15 to
        45 s, unless `returns` is false. A link that loses too much has two seconds from its fault to be degraded, for
        which it may need traffic. Its ends may also hold it to be up or down, and by turns: once one is seen down there
        may be no rest, so the wait ends after two seconds, without an error.
        """
        if self.isis:
            self.isis.settle(timeout_s, rest=returns)
            return
        if self._prefixes_untold and self.controller.running:
            self._order("add_prefixes")
            self._prefixes_untold = False
        settling = waiting.Settling(self, self.controller, self._agents, self.max_loss, returns=returns)
        usual_s = 60 + len(self._agents) + _LONGEST_TRIAL_S * returns
        usual_s += len(self.exits.announced) * len(self._agents) // _ROUTES_PER_S
        self._wait(
            lambda: settling.outstanding() or self._bgp_lag(),
            timeout_s or usual_s * slowdown() + 10 * self.delays.in_flight_s,
        )

    def events(self, since: float = 0.0) -> list[Event]:
        """What has happened since a `time.time()`, in order."""
        adjacencies = [event for event in self.isis.events() if event.time >= since] if self.isis else []
        return sorted(super().events(since) + adjacencies, key=lambda event: event.time)

    def _refuse_under_isis(self) -> None:
        if self.isis:
            raise InputError("the scheme frr has no agents, controller or tunnels; use the scheme reweave for this")

    def _wait(self, outstanding: Callable[[], str | None], timeout_s: float) -> None:
        waiting.wait(self, (self.controller, *self._agents), outstanding, timeout_s)

    def _start(self) -> None:
        if self.isis:
            super()._start()
            if self.shaped:
                shaping.shape(self, self.scale)
            self.isis.start()
            return
        self.controller = self._daemon("the controller", None, self._spawn_controller)
        self._spawner = self.resources.enter_context(
            closing(Spawner(self.folder, set(self.dataplanes), self.controller.log))
        )
        save_plan(self.plan, self.folder / "plan")
        self._spawner.prepare_controller(self._controller_settings(), self.controller.log)
        super()._start()
        self._equip(range(len(self.topology.routers)))
        with self._spawner.holding_agents():
            for number in self.topology.active:
                self._agents[number].start()
            self._wait(self._starting, (60 + len(self._agents)) * slowdown())
        self.settle()  # First, or the controller would take a neighbour that is still starting for a failure.
        self._save_prefixes()
        self.hosts.prefixes_changed, self.hosts.readdressed = self._follow_hosts, self.exits.reinstall
        self.controller.start()
        if self.scheme not in BUILT_IN_SCHEMES:
            self._wait(schemes.FirstAnswer(self.controller.status).outstanding, schemes.PREPARATION_S)
        self.settle()
        if self.bgp:  # Last, so that each session comes up at its first try.
            self.resources.callback(self.bgp.close)
            self.bgp.follow()
            self.settle()

    def _exit_of(self, name: Name, purpose: str) -> int:
        self._refuse_under_isis()
        router = self.number(name)
        if router not in self.topology.active:
            raise InputError(f"{self.topology.routers[router]} has left the plan")
        if not self.bgp:
            _require_running(self.controller, f"{purpose} without BGP")
        return router

    def _follow_exits(self, order: str, prefixes: Sequence[Prefix], **facts: int) -> None:
        """An exit has its route before any traffic comes, and keeps it until the last has."""
        if prefixes:
            self.timeline.record(order, prefix=str(prefixes[0]), count=len(prefixes), **facts)
            self.exits.install()
            self._follow_in_bgp()
            if not self.bgp:
                self._save_prefixes()
            self._let_traffic_move()
            self.exits.prune()

    def _follow_hosts(self) -> None:
        self._save_prefixes()
        if self.controller.running:
            self.settle(returns=False)

    def _save_prefixes(self) -> None:
        """For the controller: the hosts' own addresses and, unless BGP carries them, the announced prefixes."""
        prefixes = ({} if self.bgp else self.exits.owners()) | self.hosts.prefixes
        save_prefixes(prefix_file(self.controller.status_socket), prefixes)
        self._prefixes_untold = self.controller.pid is not None  # One that starts reads the file.

    def _follow_in_bgp(self) -> None:
        if self.bgp:
            self.bgp.follow()

    def _bgp_lag(self) -> str | None:
        """While a router lives without its agent, there is no telling which sessions should be up."""
        if self.bgp and all(self._agents[router].running for router in self.bgp.speakers):
            return self.bgp.outstanding()
        return None

    def _recable(self, topology: Topology) -> None:
        """The tunnels stay as they were planned. By way of a file, all of the plan's parts get the new topology."""
        save_plan(replace(self.plan, topology=topology), self.folder / "recabled")
        self.replan(self.folder / "recabled")

    def _equip(self, routers: Iterable[int]) -> None:
        """Make these routers ready for their agents."""
        more = len(self.topology.routers) - len(self.dataplanes)
        self.dataplanes += self.dataplanes[-1:] * more
        self._watchers += self._watchers[-1:] * more
        for number in routers:
            # One by one, since agents that all did so at once would spin on a lock.
            with self.inside(self.router(number)):
                enable_forwarding()
            title = f"the agent of {self.topology.routers[number]}"
            self._numbers[self.topology.handles[number]] = number
            self._agents[number : number + 1] = [self._daemon(title, number, partial(self._spawn_agent, number))]
        if self.shaped:
            shaping.shape(self, self.scale)

    def _starting(self) -> str | None:
        starting = (agent for agent in self._agents if agent.pid and not agent.status_socket.exists())
        return next((f"{agent.title} is starting" for agent in starting), None)

    def _move_traffic(self, order: str, first: Name, second: Name | None, circuit: str | None) -> None:
        if second is None and circuit is not None:
            raise InputError("a circuit is one of a link's; name both of its routers")
        ends, name = ((self.number(first),), None) if second is None else self._part(first, second, circuit)
        named: dict[str, Any] = {"circuit": name} if name else {}
        _require_running(self.controller, f"`{order}`")
        given_at = time.time()
        self._order(order, *(self.topology.routers[end] for end in ends), *named.values())
        self.timeline.record(order, at=given_at, ends=ends, **named)
        self._let_traffic_move()

    def _order(self, order: str, *names: str) -> dict[str, Any]:
        patience_s = (60 + len(self._agents)) * slowdown()
        self._wait(lambda: None if self.controller.status() else "the controller is starting", patience_s)
        return orders.give(self.controller.status_socket, patience_s, order, *names)

    def _let_traffic_move(self) -> None:
        """Wait for the new tables, and then for the packets that went by the old ones."""
        self.settle(returns=False)
        time.sleep(self.delays.in_flight_s)

    def _daemon(self, title: str, router: int | None, spawn: Callable[[Daemon], int]) -> Daemon:
        role = "controller" if router is None else "agent"
        facts: Mapping[str, Any] = {} if router is None else {"router": router}
        stem = self.folder / (role if router is None else f"{role}-{self.topology.handles[router]}")
        daemon = Daemon(title, stem, spawn, lambda action: self.timeline.record(f"{role}_{action}", **facts))
        self.timeline.follow(daemon.log, router)
        return self.resources.enter_context(closing(daemon))

    def _spawn_controller(self, daemon: Daemon) -> int:
        return self._spawner.controller(self._controller_settings(), daemon.log)

    def _controller_settings(self) -> dict[str, object]:
        waits = {"gather_s": 3 * slowdown(), "debounce_s": 5 * self.timers.interval_s}
        paths = {
            "plan": self.folder / "plan",
            "listen": self.folder / "openflow",
            "status_socket": self.controller.status_socket,
        }
        return {
            **paths,
            **waits,
            "scale": self.scale,
            "seed": self._options.seed,
            **vars(ControllerOptions.of(self._options)),
        }

    def _spawn_agent(self, number: int, daemon: Daemon) -> int:
        router = naming.lab_router(self.topology, number, path_mtu=self.path_mtu, compressed=self.compressed)
        names, spare = self.topology.routers, self._spare_ports.get(number, ())
        ports = (*(port for port in router.ports if all(port.neighbour != each.neighbour for each in spare)), *spare)
        settings = AgentOptions.of(self._options).given
        settings |= asdict(replace(router, ports=ports, access=self.hosts.access(number))) | {
            "router": names[number],
            "numbers": {names[number]: number},
            "dataplane": self.dataplanes[number],
            "controller": self.folder / "openflow",
            "status_socket": daemon.status_socket,
            "watcher": self._watchers[number],
            "timers": asdict(self.timers),
        }
        del settings["number"], settings["management"]
        for port in (port for port in settings["ports"] if not port["circuit"]):
            del port["circuit"]  # An agent of an earlier release would refuse it.
        return self._spawner.agent(self.router(number).pid, settings, daemon.log)


def _for_each_router(name: str, values: Sequence[_Value], routers: int) -> tuple[_Value, ...]:
    if len(values) != routers:
        raise InputError(f"give one {name}, or one for each of the {routers} routers, not {len(values)}")
    return tuple(values)


def _require_running(daemon: Daemon, purpose: str) -> None:
    if not daemon.running:
        raise InputError(f"{daemon.title} is not running, and {purpose} needs it")


def _watcher_compiles() -> bool:
    """Compile it now, once for all agents. Each says for itself why it cannot use it."""
    try:
        compiled()
    except RequirementError:
        return False
    return True
