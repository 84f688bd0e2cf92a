"""The launcher that os-ken 5 lacks: it starts the applications, and accepts routers and the operator's orders."""

import gc
import select
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from os_ken.base.app_manager import AppManager
from os_ken.controller.ofp_handler import OFPHandler

from reweave.controller import connection, orders, user_apps
from reweave.controller.app import ReWeaveApp
from reweave.controller.decisions import Policy
from reweave.controller.drainfile import load_drains, save_drains
from reweave.controller.prefixfile import load_prefixes, prefix_file
from reweave.controller.ratios import load_ratios, ratios_file
from reweave.controller.scheme import RunningScheme
from reweave.dataplane.daemon import status
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.daemon.trouble import failure
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.openflow.transport import Endpoint, TlsEndpoint
from reweave.models.errors import InputError
from reweave.models.recovery.rebalance import warm_up
from reweave.models.schemes import Problem, Scheme
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class ControllerSettings:
    """All that a controller is told."""

    plan: Plan
    listen: Endpoint
    status_socket: Path
    """What is drained is kept in a file beside it."""
    policy: Policy = Policy()
    apps: tuple[Path, ...] = ()
    """Files with the user's own Ryu applications."""
    scheme: tuple[Scheme, Problem] | None = None
    """What `policy.scheme` stands for, unless it is built in, and what it may learn from."""

    def __post_init__(self) -> None:
        self.plan.goals.check_encoding(compressed=self.policy.compressed)


def run_controller(settings: ControllerSettings, reread: Callable[[], ControllerSettings] | None = None) -> None:
    """Serve until interrupted. Routers keep their tables afterwards. `reread` gives new settings, on SIGHUP."""
    with ExitStack() as resources:
        routers = _listen(settings.listen, resources)
        callers = _listen(settings.status_socket, resources)
        operators = _listen(orders.orders_socket(settings.status_socket), resources)
        # os-ken's threads cannot be killed; those that descend from a daemon thread end with the process.
        controller = _in_background(partial(_Controller, settings, reread or (lambda: settings))).result()
        if reread:
            signal.signal(signal.SIGHUP, lambda *_: _in_background(controller.reload))
        log_event("started", routers=len(settings.plan.topology.active), recovery=settings.policy.recovery)
        names = ("reload", "drain", "undrain", "add_prefixes", "set_ratios", "demand")
        actions = {name: getattr(controller, name) for name in names}
        while True:
            ready = select.select([routers, callers, operators], [], [])[0]
            with suppress(OSError):
                if routers in ready:
                    _in_background(partial(connection.serve, *routers.accept(), controller.tls))
                if operators in ready:
                    _in_background(partial(orders.serve, operators.accept()[0], actions))
            if callers in ready:
                status.answer(callers, controller.status)


class _Controller:
    """The running applications. Any thread may give an order, and they are taken one at a time."""

    def __init__(self, settings: ControllerSettings, reread: Callable[[], ControllerSettings]) -> None:
        self._settings, self._reread = settings, reread
        self._drains_file = settings.status_socket.with_suffix(".drained")
        self._lock = threading.Lock()
        self._trouble: list[str] = []
        drains, theirs = load_drains(self._drains_file, settings.plan.topology), user_apps.load_apps(settings.apps)
        manager = AppManager.get_instance()
        manager.instantiate(OFPHandler)  # Never started, since that would listen on every address of the machine.
        self._scheme = _running(settings)
        self._app = manager.instantiate(
            ReWeaveApp, settings.plan, settings.policy, drains, bool(theirs), self._scheme, self._ratios_set()
        )
        for app in (self._app, *user_apps.instantiate(theirs)):
            app.start()
        self.add_prefixes()
        gc.freeze()  # Or each full collection, in the midst of a rebalance, would walk through all the libraries.
        _in_background(self._app.keep_time)

    @property
    def tls(self) -> TlsEndpoint | None:
        return self._settings.listen if isinstance(self._settings.listen, TlsEndpoint) else None

    @property
    def status(self) -> dict[str, Any]:
        said: dict[str, Any] = self._app.status
        return said | {"trouble": [*self._trouble, *said["trouble"]]}

    def drain(self, *names: str, drained: bool = True) -> None:
        with self._lock:
            topology = self._settings.plan.topology
            ends = topology.link(*names[:2]) if names[1:] else (topology.index(*names),)
            circuit = topology.circuit_name(topology.circuit((names[0], names[1]), names[2]))[2] if names[2:] else None
            keep = partial(save_drains, self._drains_file, topology=topology)
            self._app.drain(ends, keep, drained=drained, circuit=circuit)

    def undrain(self, *names: str) -> None:
        self.drain(*names, drained=False)

    def set_ratios(self) -> None:
        with self._lock:
            self._app.set_ratios(self._ratios_set())

    def demand(self) -> dict[str, Any]:
        measured = self._app.demand()
        return {"demand_bps": None if measured is None else measured.tolist()}

    def _ratios_set(self) -> Floats | None:
        return load_ratios(ratios_file(self._settings.status_socket), self._settings.plan.tunnels)

    def add_prefixes(self) -> None:
        with self._lock:
            self._app.add_prefixes(load_prefixes(prefix_file(self._settings.status_socket)))

    def reload(self) -> None:
        """All is read and checked first, so that a bad file changes nothing."""
        with self._lock:
            unused = None
            try:
                old, new = self._settings, self._reread()
                if new.policy.needs_solver:
                    warm_up(new.plan)
                unused = _running(new)
                self._app.reload(new.plan, new.policy, unused)
                self._scheme, unused = unused, self._scheme
            except Exception as error:
                cause = str(error) if isinstance(error, InputError) else failure("read the files", error)
                log_event("reload_refused", cause=cause)
                self._trouble = [f"the last reload was refused: {cause}"]
                raise InputError(cause) from None
            finally:
                if unused:
                    unused.close()
            ratios_file(old.status_socket).unlink(missing_ok=True)
            with suppress(OSError, InputError):  # What the new plan lacks is forgotten, as it is in memory.
                if self._drains_file.exists():
                    save_drains(self._drains_file, load_drains(self._drains_file, new.plan.topology), new.plan.topology)
            moved = _place(new.listen) != _place(old.listen)
            self._settings = replace(new, listen=old.listen if moved else new.listen, apps=old.apps)
            later = [key for key, changed in (("listen", moved), ("apps", new.apps != old.apps)) if changed]
            self._trouble = [f"the change of `{key}` needs a restart" for key in later]
            log_event("reloaded", routers=len(new.plan.topology.active), **({"needs_restart": later} if later else {}))


def _running(settings: ControllerSettings) -> RunningScheme | None:
    return RunningScheme(*settings.scheme, settings.policy.epoch_s) if settings.scheme else None


def _in_background(job: Callable[[], _Result]) -> "Future[_Result]":
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _place(endpoint: Endpoint) -> object:
    return endpoint if isinstance(endpoint, Path) else (endpoint.host, endpoint.port)


def _listen(endpoint: Endpoint, resources: ExitStack) -> socket.socket:
    if isinstance(endpoint, Path):
        return resources.enter_context(status.listening(endpoint))
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        return resources.enter_context(socket.create_server((endpoint.host, endpoint.port), family=family))
    except OSError as error:
        raise RequirementError(f"cannot listen on {endpoint.host} port {endpoint.port}: {error.strerror}") from None
