"""A daemon that is running on this machine, found by its configuration file."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from reweave.controller import orders
from reweave.controller.configuration import AgentFile, ControllerFile, read_configuration
from reweave.dataplane.daemon import status
from reweave.dataplane.errors import RequirementError
from reweave.models.errors import InputError
from reweave.models.parsing.settings import MAX_SETTINGS_BYTES
from reweave.models.parsing.text import read_text
from reweave.models.parsing.yamltree import load_yaml

_PATIENCE_S = 60.0


class RunningDaemon:
    """Its methods raise `RequirementError` if it does not answer."""

    def __init__(self, file: Path) -> None:
        content = load_yaml(read_text(file, limit=MAX_SETTINGS_BYTES, cure="save it as UTF-8")).value
        is_agent = isinstance(content, dict) and {"router", "ports"} & {str(key).lower() for key in content}
        self.agent = read_configuration(file, AgentFile) if is_agent else None
        """Its settings, unless it is the controller."""
        self._file = file
        self._socket = (self.agent or read_configuration(file, ControllerFile)).status_socket_of(file)

    def status(self) -> dict[str, Any]:
        """What it says of itself."""
        with self._answering():
            return status.ask(self._socket, _PATIENCE_S)

    def move_traffic(self, order: str, router: str, neighbour: str | None, circuit: str | None = None) -> None:
        """Drain or undrain, and wait for the routers. Exits 1 if one of them has not taken its new tables."""
        if self.agent:
            raise InputError(f"{self._file} is an agent's file; give the controller's")
        if circuit is not None and neighbour is None:
            raise InputError("--circuit is one of a link's; name both of its routers")
        names = [router] if neighbour is None else [router, neighbour]
        with self._answering():
            orders.give(self._socket, _PATIENCE_S, order, *names, *([] if circuit is None else [circuit]))
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            state = self.status()
            if (not state["deciding"] and state["confirmed"] == state["connected"]) or time.monotonic() > deadline:
                break
            time.sleep(0.05)
        from reweave.scripts.output import results

        subject = " - ".join(names) + ("" if circuit is None else f" circuit {circuit}")
        if behind := [name for number, name in state["names"].items() if int(number) not in state["confirmed"]]:
            results.print(f"{subject} is not yet {order}ed: no word from {', '.join(behind)}", soft_wrap=True)
            raise typer.Exit(1)
        results.print(f"{subject} is {order}ed: every router has its new tables", soft_wrap=True)

    @contextmanager
    def _answering(self) -> Iterator[None]:
        kind = "agent" if self.agent else "controller"
        try:
            yield
        except PermissionError:
            raise RequirementError(f"{self._socket} is only for the user that runs the {kind}; try sudo") from None
        except (FileNotFoundError, ConnectionRefusedError):
            raise RequirementError(f"no {kind} is running from {self._file}; `reweave {kind}` starts it") from None
        except OSError as error:
            raise RequirementError(f"the {kind} does not answer at {self._socket}: {error}") from None
