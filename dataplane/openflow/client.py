"""The agent's side of the control plane: a `Switch` on a `Channel`, renewed whenever the connection is lost."""

from collections.abc import Callable

from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.openflow.roles import Election
from reweave.dataplane.openflow.switch import Switch, UnwelcomeError
from reweave.dataplane.openflow.transport import Channel, Dialler, Endpoint

_REDIAL_S = 0.25
_UNWELCOME_S = 2.0
_GREETING_S = 30.0
_MAX_BACKLOG_BYTES = 8 << 20


class Uplink:
    """Nothing here raises or blocks: a router does its work with or without a controller."""

    def __init__(self, endpoint: Endpoint | None, new_switch: Callable[[], Switch]) -> None:
        self.channel: Channel | None = None
        self.switch: Switch | None = None
        self._dialler = Dialler(endpoint) if endpoint else None
        self._new_switch = new_switch
        self._election = Election()
        self._dialled_at = -_REDIAL_S
        self._last_trouble = ""
        self._refusal = ""

    @property
    def connected(self) -> bool:
        """Whether a controller has answered."""
        return self.switch is not None and self.switch.greeted

    @property
    def busy(self) -> bool:
        """Whether a message waits for `step`."""
        return self.switch is not None and self.switch.busy

    @property
    def trouble(self) -> str | None:
        """Why there is no controller, if there should be one and it has been tried."""
        return None if self.connected else self._refusal or self._last_trouble or None

    def exchange(self, now: float, *, readable: bool) -> None:
        """Dial if it is time to, and move bytes each way."""
        try:
            if self.channel is None and self._dialler and now >= self._dialled_at + _REDIAL_S:
                self._dialled_at = now
                self.channel, self.switch = self._dialler.dial(), self._new_switch()
                self.switch.role.election = self._election
            if self.channel and self.switch:
                if readable:
                    self.switch.feed(self.channel.receive())
                if self.switch.output:
                    self.channel.send(self.switch.output)
                overdue = not self.switch.greeted and not self.switch.busy and now > self._dialled_at + _GREETING_S
                if overdue or len(self.switch.output) > _MAX_BACKLOG_BYTES:
                    raise TimeoutError("the controller does not answer")
        except OSError as error:
            self._hang_up(error)

    def step(self) -> None:
        """Handle one message."""
        try:
            if self.switch:
                self.switch.step()
        except UnwelcomeError as error:
            if str(error) != self._refusal:
                log_event("no_controller", cause=str(error))
            self._refusal, self._dialled_at = str(error), self._dialled_at + _UNWELCOME_S
            self.close()
        except MalformedError as error:
            if self.channel and self.switch:
                self.channel.close(self.switch.output)
            self._hang_up(error)

    def close(self) -> None:
        """Drop the connection, and with it any batch that had not reached its barrier."""
        if self.channel:
            self.channel.close()
        self.channel = self.switch = None

    def _hang_up(self, error: Exception) -> None:
        if self.connected or str(error) != self._last_trouble:
            log_event("no_controller", cause=str(error))
        self._last_trouble, self._refusal = str(error), ""
        self.close()
