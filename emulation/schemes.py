"""What a lab checks of the plan and the scheme that its controller is to run."""

import logging
import time
from collections.abc import Callable, Mapping
from inspect import isfunction
from typing import Any

from reweave.models.errors import InputError
from reweave.models.values.plan import Plan

_log = logging.getLogger(__name__)
_REMINDER_S = 15.0
PREPARATION_S = 3600.0
"""The longest that a lab waits for a scheme to train."""


def refuse_own_code(plan: object) -> None:
    """The controller is another process, which gets the plan as a file, and so none of a subclass's methods."""
    if not isinstance(plan, Plan):
        return
    methods = ["history", *(name for name, value in vars(Plan).items() if name[0] != "_" and isfunction(value))]
    own = [name for name in methods if getattr(type(plan), name) is not vars(Plan)[name] or name in vars(plan)]
    if plan.predictor is not None and not type(plan.predictor).__module__.startswith("reweave.models."):
        own.append("predictor")
    if own:
        raise InputError(
            f"this {type(plan).__name__} has its own `{own[0]}`, which a lab's controller cannot run; "
            'put that in a file with `respond`, and give it as scheme="FILE.py", or use lab.set_ratios'
        )


class FirstAnswer:
    """A lab's wait for its scheme. One that fails before it has given any routes would leave nothing to measure."""

    def __init__(self, status: Callable[[], Mapping[str, Any]]) -> None:
        self._status, self._remind_at = status, time.monotonic() + _REMINDER_S

    def outstanding(self) -> str | None:
        """What is still to happen, or None. Raises `InputError` with the scheme's fault."""
        status = self._status()
        scheme = status["scheme"]
        if status["ratios"]["source"] in (scheme["name"], "set_ratios") and scheme["state"] != "preparing":
            return None
        if scheme["state"] == "failed":
            raise InputError(scheme["cause"])
        lag: str = next((each for each in status["trouble"] if each.startswith("the scheme")), "the scheme is at work")
        if time.monotonic() > self._remind_at:
            self._remind_at += _REMINDER_S
            _log.warning("%s", lag)
        return lag
