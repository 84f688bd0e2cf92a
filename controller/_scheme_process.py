"""The process in which a scheme runs. Its arguments are two descriptors: its pipe, and a file for its stack.

It is sent the scheme and the problem, and then one situation at a time. It answers each with an `Answer`, and the first
with None; or else with a line that says what went wrong.
"""

import faulthandler
import os
import select
import signal
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from types import FrameType
from typing import Any

from reweave.controller.scheme_answers import Answer, checked_answer
from reweave.models.errors import InputError
from reweave.models.schemes import Problem, Scheme, Situation

_NICENESS = 5


def main() -> None:
    """Serve until the controller is gone."""
    pipe, stack = Connection(int(sys.argv[1])), int(sys.argv[2])
    for descriptor in (pipe.fileno(), stack):
        os.set_inheritable(descriptor, False)
    faulthandler.enable(stack)
    faulthandler.register(signal.SIGURG, stack)  # Unlike a handler in Python, it also runs in the midst of C code.
    threading.Thread(target=_end_with_controller, args=[pipe], daemon=True).start()
    os.nice(_NICENESS)
    scheme, problem = pipe.recv()
    sys.argv = [scheme.file or scheme.name]  # A file that is also a script may parse its arguments.
    problem.training.setflags(write=False)
    try:
        module = scheme.module()
    except InputError as error:
        pipe.send(str(error))
        return
    except BaseException as error:
        pipe.send(scheme.explain(error))
        return
    try:
        if getattr(module, "ORACLE", False):
            raise InputError("it is an ORACLE, and no controller knows the next matrix")
        state = getattr(module, "prepare", lambda problem: problem)(problem)
    except BaseException as error:
        pipe.send(scheme.explain(error))
        return
    pipe.send(None)
    while pipe.poll(None):
        pipe.send(_answer(scheme, problem, lambda situation: module.respond(state, situation), pipe.recv()))


def _answer(
    scheme: Scheme, problem: Problem, respond: Callable[[Situation], Any], situation: Situation
) -> Answer | str:
    frames: list[FrameType] = []

    def keep_frame(frame: FrameType, *_: object) -> None:
        """Once it has returned, a frame still tells from which line."""
        if frame.f_code.co_filename != __file__:
            frames.append(frame)
            sys.setprofile(None)

    assert problem.plan
    demand = situation.history[-1].copy()
    try:
        sys.setprofile(keep_frame)
        given = respond(situation)
    except BaseException as error:
        return scheme.explain(error)
    try:
        return checked_answer(given, problem.plan, situation.failed_links, demand)
    except Exception as error:
        lines = [f", line {frame.f_lineno}" for frame in frames if frame.f_code.co_filename == scheme.file]
        return f"{scheme.file or scheme.name}{''.join(lines)}: {error}"


def _end_with_controller(pipe: Connection) -> None:
    hang_up = select.poll()
    hang_up.register(pipe, select.POLLHUP)
    hang_up.poll()
    os.killpg(0, signal.SIGKILL)  # The group is this process's own, and holds whatever the scheme has started.


if __name__ == "__main__":
    try:
        main()
    except (EOFError, BrokenPipeError):
        os.killpg(0, signal.SIGKILL)
