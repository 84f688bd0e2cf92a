"""A real controller with no routers, whose solver waits for a line on standard input."""

import subprocess
import sys

from reweave.controller import orders
from reweave.dataplane.daemon import status
from reweave.models.output.planfile import save_plan

CONTROLLER = """
import sys
from pathlib import Path
from reweave.controller.daemon import ControllerSettings, Policy, run_controller
from reweave.controller.steering import Steering
from reweave.models.output.planfile import load_plan

def blocked(*arguments, balance=Steering.balance):
    if input("solving\\n") == "fail":
        raise MemoryError
    balance(*arguments)

Steering.balance, folder = blocked, Path(sys.argv[1])
settings = ControllerSettings(load_plan(folder / "plan"), folder / "openflow", folder / "c.status", Policy(gather_s=0))
run_controller(settings)
"""


def test_the_controller_answers_while_its_solver_is_blocked_and_outlives_its_failure(plan_of, tmp_path, until):
    save_plan(plan_of("A-B B-C C-D D-A A-C"), tmp_path / "plan")
    socket, pipes = tmp_path / "c.status", dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", CONTROLLER, tmp_path], **pipes, text=True, bufsize=1) as controller:
        try:
            assert "started" in controller.stderr.readline()
            orders.give(socket, 60, "drain", "A", "B")
            assert controller.stdout.readline() == "solving\n"
            orders.give(socket, 60, "drain", "C", "D")
            said = status.ask(socket, 60)
            assert (said["drained"], said["deciding"]) == ([["A", "B"], ["C", "D"]], True)

            print("go on", file=controller.stdin)
            assert controller.stdout.readline() == "solving\n"
            said = status.ask(socket, 60)
            assert (said["rebalances"], said["deciding"]) == (0, True)

            print("fail", file=controller.stdin)
            until(lambda: not status.ask(socket, 60)["deciding"])
            assert status.ask(socket, 60)["rebalances"] == 0
        finally:
            controller.kill()
        assert "cannot rebalance" in controller.stderr.read()
