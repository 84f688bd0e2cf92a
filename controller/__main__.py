"""A controller as a lab starts it: it loads its libraries, then waits for settings on standard input."""

import signal
import sys
from functools import partial
from pathlib import Path

from reweave.controller.configuration import LabController
from reweave.controller.daemon import run_controller
from reweave.dataplane.daemon.log import relay_library_logs
from reweave.models.recovery.rebalance import warm_up


def main() -> None:
    """Prepare a controller from one line, the JSON form of a `LabController`, and run it at a second, empty line."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    relay_library_logs()
    if line := sys.stdin.readline():
        given = LabController.model_validate_json(line, context=Path.cwd())
        reread = partial(given.settings, Path("/dev/stdin"), given.status_socket)
        settings = reread()
        if settings.policy.needs_solver:
            warm_up(settings.plan)
        if sys.stdin.readline():
            run_controller(settings, reread)


if __name__ == "__main__":
    main()
