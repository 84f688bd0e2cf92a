"""The lab: a plan, running in Mininet."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from reweave.controller import orders
from reweave.dataplane.agent.health import DEFAULT_MAX_LOSS
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux.router_setup import enable_forwarding
from reweave.dataplane.recovery import Recovery, Route
from reweave.dataplane.router import Port
from reweave.dataplane.select_forwarder import DATAPLANES, choose
from reweave.dataplane.tables import DEFAULT_BUCKETS, MAX_BUCKETS, RouterTables, routes_from_json, tables_from_json
from reweave.dataplane.watcher.watcher import compiled
from reweave.emulation import convergence, shaping
from reweave.emulation.bare import BareLab, Name
from reweave.emulation.network import naming
from reweave.emulation.network.recabling import Recabling
from reweave.emulation.processes.daemons import Daemon, Spawner
from reweave.emulation.requirements import require_bpf, require_lab, slowdown
from reweave.emulation.wording import link_name
from reweave.models.errors import InputError
from reweave.models.formats.mininet_topo import MininetTopo, Topo, read_topo
from reweave.models.loader import load_or_plan
from reweave.models.output.planfile import is_plan, save_plan
from reweave.models.parsing.text import is_warning
from reweave.models.values.goals import TunnelChoice
from reweave.models.values.plan import Plan

_log = logging.getLogger(__name__)
_LOSSY_PATIENCE_S = 2.0
_LONGEST_TRIAL_S = 45
_LOOK_EVERY_S = 1.0


class Lab(BareLab):
    """Routers with agents, hosts and a controller. `with` returns once every router confirms its tables."""

    controller: Daemon

    def __init__(
        self,
        network: str | Path | Plan | Topo | MininetTopo,
        *,
        dataplane: str | Sequence[str] = "auto",
        recovery: str = "full",
        traffic: str | Path | None = None,
        core: bool = False,
        seed: int = 0,
        k: int = 8,
        train: bool = True,
        compressed: bool = True,
        buckets: int = DEFAULT_BUCKETS,
        epoch_s: float | None = None,
        interval_ms: float | None = None,
        host_mtu: int = 1500,
        path_mtu: int | None = None,
        shape: bool = False,
        scale: float | None = None,
        delay: str | float | None = None,
        watcher: bool | Sequence[bool] = True,
        apps: Sequence[str | Path] = (),
        topo: Topo | MininetTopo | None = None,
        tunnels: TunnelChoice | None = None,
        latency_trade: float | None = None,
        max_stretch: float | None = None,
        max_sids: int | None = None,
        max_loss: float | None = DEFAULT_MAX_LOSS,
    ) -> None:
        """`network` is a plan, a plan file, or a topology to plan with `traffic`, `core`, `seed`, `k`, `train` and
        the four from `tunnels` on, which are `Goals`. With a plan, `traffic` takes the place of its own matrices.

        `dataplane` and `watcher` may have one value for each router. `interval_ms` is the time between echoes where no
        watcher spares them: 10, or more where so many agents would send them that they crowd the machine.
        Likewise `epoch_s`, the time between readings of the demand, is 5 or more. With `shape`, each link is held
        to its capacity times `scale`, which also scales replayed traffic: by default to 48 Mbit/s in all.
        `delay` is each link's, one way: `none`, `real` for the topology's, a time such as `5ms`, or milliseconds.
        `apps` are files with Ryu applications, which the controller runs beside its own.
        A link that loses more than the share `max_loss` is degraded, and avoided; with None the agents only report it.

        `network` may also be a Mininet `Topo`; or `topo` is the one that a plan was made of. The lab then has its
        hosts, rates and losses, and `delay` is `real` by default, where otherwise it is `none`.
        """
        require_lab()
        if recovery not in list(Recovery):
            raise InputError(f"there is no recovery {recovery!r}; choose from {', '.join(Recovery)}")
        if not (
            1 <= buckets <= MAX_BUCKETS
            and (epoch_s is None or epoch_s > 0)
            and (interval_ms is None or interval_ms >= 1)
        ):
            raise InputError(f"buckets must be from 1 to {MAX_BUCKETS}, epoch_s above 0, and interval_ms at least 1")
        if scale is not None and not 0 < scale < math.inf:
            raise InputError(f"a scale must be a number above 0, not {scale:g}")
        if max_loss is not None and not 0 < max_loss < 1:
            raise InputError(f"max_loss is a share above 0 and below 1, or None, not {max_loss:g}")
        self.max_loss = max_loss
        wanted = [dataplane] if isinstance(dataplane, str) else list(dataplane)
        for unknown in set(wanted) - set(DATAPLANES):
            raise InputError(f"there is no dataplane {unknown!r}; choose from {', '.join(DATAPLANES)}")
        chosen = {name: choose(name, compressed=compressed) for name in set(wanted)}
        if "bpf" in chosen.values():
            require_bpf()
        if isinstance(network, Topo | MininetTopo):
            network = topo = read_topo(network)
            for doubt in filter(is_warning, topo.assumptions):
                _log.warning("%s", doubt)
        planning = partial(load_or_plan, core=core, seed=seed, compressed=compressed, recovery=recovery)
        self.plan = planning(
            network,
            traffic=traffic,
            k=k,
            train=train,
            tunnels=tunnels,
            latency_trade=latency_trade,
            max_stretch=max_stretch,
            max_sids=max_sids,
        )
        train = train and (bool(self.plan.predictor) or not _is_finished(network))
        self._planning = partial(
            planning, k=self.plan.k, train=train, **vars(self.plan.goals) | {"compressed": compressed}
        )
        super().__init__(
            self.plan.topology, host_mtu=host_mtu, path_mtu=path_mtu, compressed=compressed, delay=delay, topo=topo
        )
        size = len(self.topology.routers)
        if len(wanted) not in (1, size):
            raise InputError(f"name one dataplane, or one for each of the {size} routers, not {len(wanted)}")
        self.dataplanes = tuple(chosen[name] for name in wanted) * (size // len(wanted))
        self.dataplane = "+".join(sorted(set(self.dataplanes)))
        """`kernel`, `bpf`, or `bpf+kernel`."""
        self.recovery = Recovery(recovery)
        self._watchers = (watcher,) * size if isinstance(watcher, int) else tuple(watcher)
        if len(self._watchers) != size:
            raise InputError(f"give one watcher, or one for each of the {size} routers, not {len(self._watchers)}")
        asleep = any(self._watchers) and _watcher_compiles() and all(self._watchers)
        interval_s = (interval_ms or max(10.0, 0 if asleep else 0.9 * size) * slowdown()) / 1000
        self.timers = Timers.at_interval(interval_s)
        self.epoch_s = epoch_s or max(5.0, size**2 / 200) * slowdown()  # An epoch costs time for each pair.
        self._policy = {"recovery": recovery, "buckets": buckets, "compressed": compressed, "epoch_s": self.epoch_s}
        self._apps = [Path(app).absolute() for app in apps]
        for missing in (app for app in self._apps if not app.is_file()):
            raise InputError(f"there is no application {missing}")
        most = 1.0 if self.topo else math.inf  # A `Topo`'s rates are those of the wire.
        self.shaped, self.scale = shape, scale or min(most, shaping.scale_for(self.plan))
        self._agents: list[Daemon] = []
        self._numbers: dict[str, int] = {}
        """Of every router that the lab has ever had, by its handle."""
        self._spare_ports: dict[int, tuple[Port, ...]] = {}
        """Those that a new plan does without, until traffic has left them."""

    def agent(self, name: Name) -> Daemon:
        """A router's agent."""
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
        self.agent(name).stop()
        super().fail_router(name)

    def restore_router(self, name: Name) -> None:
        """Bring a dead router back, and start its agent."""
        super().restore_router(name)
        self.agent(name).start()

    def drain(self, first: Name, second: Name | None = None) -> None:
        """Move traffic off a link or, given one name, off a router, and return once it has left. No packet is lost.

        A drained router still carries its own host's traffic. Raises `InputError` if a pair would be cut off.
        """
        self._move_traffic("drain", first, second)

    def undrain(self, first: Name, second: Name | None = None) -> None:
        """Bring traffic back to a link or a router."""
        self._move_traffic("undrain", first, second)

    def replan(self, network: str | Path | Plan) -> None:
        """Go over to another plan, or plan another topology, and lose no packet. Routers and links may come and go.

        Raises `InputError`, and changes nothing, if the plan renumbers a router or a daemon is not running.
        """
        planning = partial(load_or_plan, compressed=self.compressed) if _is_finished(network) else self._planning
        plan = planning(network, keep=self.topology)
        old, new = self.topology, plan.topology
        change = Recabling(old, new, self._numbers)
        for daemon in (self.controller, *(self._agents[number] for number in old.active if number in new.active)):
            _require_running(daemon, "a new plan")
        if broken := [link for link in self.faults.cut | self.faults.links.keys() if link not in new.arc_index]:
            raise InputError(
                f"{link_name(old.routers, broken[0])} is broken, and the plan does without it; mend it first"
            )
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
        self.notice_faults()
        sick = self.faults.sick
        lossy = {(min(arc), max(arc)) for arc in sick}
        too_lossy = [
            arc for arc, each in sick.items() if self.max_loss and (each.size_bytes or each.loss > self.max_loss)
        ]
        patience_s = _LOSSY_PATIENCE_S * slowdown() + self.delays.in_flight_s
        # What is on a link shows in no status: the effect of a fault that is already mended, or a dead agent's notice.
        round_trip_s = 2 * max((delay.longest_ms for delay in self.delays.links.values()), default=0) / 1e3
        looked = started = time.monotonic()
        unsteady = False
        last: list[int] | None = None

        def returning(agents: convergence.Statuses) -> str | None:
            links = convergence.on_trial(self.topology, self.faults.cut | lossy, agents) if returns else []
            return f"{link_name(self.topology.routers, links[0])} is still degraded" if links else None

        def outstanding() -> str | None:
            nonlocal last, unsteady, looked
            if time.monotonic() - looked > _LOOK_EVERY_S * slowdown():
                self.notice_faults()
                looked = time.monotonic()
            waited_s, before, last = time.monotonic() - started, last, None
            running = {number: self._agents[number] for number in self.topology.active if self._agents[number].running}
            agents = convergence.Statuses(running, lambda number: running[number].status(brief=True))
            unsteady = unsteady or any(convergence.held_down(link, agents) for link in lossy)
            if unsteady and waited_s > patience_s:
                return returning(agents)
            fresh = time.monotonic() - self.faults.sickened_at < patience_s
            for link in (link for link in too_lossy if fresh and not convergence.degraded(link, agents)):
                return f"{link_name(self.topology.routers, link)} is not degraded yet"
            controller = self.controller.status() if self.controller.running else None
            if lag := convergence.lag(self.topology, self.faults.cut, agents, controller, lossy) or returning(agents):
                return lag
            if waited_s < 2 * round_trip_s:
                return "packets are still on their way"
            # The statuses are not of one instant, so a notice could slip between them: ask for two rounds alike.
            last = [status["sequences"] for status in agents.values()]
            return None if before == last else "notices are still spreading"

        usual_s = 60 + len(self._agents) + _LONGEST_TRIAL_S * returns
        self._wait(outstanding, timeout_s or usual_s * slowdown() + 10 * self.delays.in_flight_s)

    def _wait(self, outstanding: Callable[[], str | None], timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while True:
            for daemon in (self.controller, *self._agents):
                daemon.check()
            self.delays.counts()  # Raises if the relay has died.
            started = time.monotonic()
            try:
                lag = outstanding()
            except OSError as error:
                lag = f"a daemon does not answer ({error})"
            if lag is None:
                return
            if time.monotonic() > deadline:
                raise TimeoutError(f"the lab has not settled after {timeout_s:g} s: {lag}")
            # Leave the daemons at least half of the time. In the guest, asking is what takes longest.
            time.sleep(min(0.5, 0.02 * slowdown() + time.monotonic() - started))

    def _start(self) -> None:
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
        self.controller.start()
        self.settle()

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

    def _move_traffic(self, order: str, first: Name, second: Name | None) -> None:
        ends = (self.number(first),) if second is None else self.arc(first, second)
        _require_running(self.controller, f"`{order}`")
        given_at = time.time()
        self._order(order, *(self.topology.routers[end] for end in ends))
        self.timeline.record(order, at=given_at, ends=ends)
        self._let_traffic_move()

    def _order(self, order: str, *names: str) -> None:
        patience_s = (60 + len(self._agents)) * slowdown()
        self._wait(lambda: None if self.controller.status() else "the controller is starting", patience_s)
        orders.give(self.controller.status_socket, patience_s, order, *names)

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
        policy = self._policy | {"gather_s": 3 * slowdown(), "debounce_s": 5 * self.timers.interval_s}
        paths = {
            "plan": self.folder / "plan",
            "listen": self.folder / "openflow",
            "status_socket": self.controller.status_socket,
        }
        return {**paths, **policy, "apps": self._apps}

    def _spawn_agent(self, number: int, daemon: Daemon) -> int:
        router = naming.lab_router(self.topology, number, path_mtu=self.path_mtu, compressed=self.compressed)
        names, ports = self.topology.routers, (*router.ports, *self._spare_ports.get(number, ()))
        settings = asdict(replace(router, ports=ports, access=self.hosts.access(number))) | {
            "router": names[number],
            "numbers": {names[number]: number},
            "dataplane": self.dataplanes[number],
            "controller": self.folder / "openflow",
            "status_socket": daemon.status_socket,
            "watcher": self._watchers[number],
            "timers": asdict(self.timers),
        }
        if self.max_loss != DEFAULT_MAX_LOSS:
            settings["max_loss"] = self.max_loss
        del settings["number"], settings["management"]
        return self._spawner.agent(self.router(number).pid, settings, daemon.log)


def _is_finished(network: str | Path | Plan | MininetTopo) -> bool:
    return isinstance(network, Plan) or (not isinstance(network, MininetTopo) and is_plan(network))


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
