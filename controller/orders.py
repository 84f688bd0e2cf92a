"""What an operator can ask of a running controller: to drain, to undrain and to reload. Both ends are here.

A lab also has it `set_ratios`, and asks for its `demand`.

An order is a line of JSON on a Unix socket, and its answer one object, with `error` if it was refused.
"""

import json
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from reweave.dataplane.daemon import status
from reweave.dataplane.daemon.trouble import failure
from reweave.models.errors import InputError

_MOST_BYTES = 1 << 16
_PATIENCE_S = 10.0


def orders_socket(status_socket: Path) -> Path:
    """Where a controller takes orders."""
    return status_socket.with_suffix(".orders")


def give(status_socket: Path, timeout_s: float, order: str, *names: str) -> dict[str, Any]:
    """Have a controller take an order. Raises `InputError` if it refuses, and `OSError` if it does not answer."""
    answer = status.ask(orders_socket(status_socket), timeout_s, {"order": order, "names": names})
    if error := answer.get("error"):
        raise InputError(error)
    return answer


def serve(caller: socket.socket, actions: Mapping[str, Callable[..., Any]]) -> None:
    """Take one order, by calling its action with its names."""
    with suppress(OSError), caller, caller.makefile("rb") as stream:
        caller.settimeout(_PATIENCE_S)
        line = stream.readline(_MOST_BYTES)
        try:
            given = json.loads(line)
            answer = actions[given["order"]](*map(str, given["names"])) or {}
        except Exception as error:
            answer = {"error": str(error) if isinstance(error, InputError) else failure("take the order", error)}
        caller.sendall(json.dumps(answer).encode())
