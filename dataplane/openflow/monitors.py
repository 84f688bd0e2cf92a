"""OpenFlow connections that other programs make to an agent, such as `ovs-ofctl`. They may only read."""

import contextlib
import socket
from collections.abc import Callable, Collection
from typing import Any

from reweave.dataplane.errors import MalformedError
from reweave.dataplane.openflow.roles import Election
from reweave.dataplane.openflow.switch import Switch
from reweave.dataplane.openflow.transport import Channel
from reweave.dataplane.tables import RouterTables

_MOST = 8


class Monitors:
    """Nothing here blocks. A program that does not read its answers is given no more."""

    def __init__(self, listener: socket.socket, new_switch: Callable[[], Switch]) -> None:
        self.switches: dict[Channel, Switch] = {}
        self._listener, self._new_switch = listener, new_switch
        self._election = Election()  # Not the controller's, which a program that only reads must not depose.

    @property
    def reading(self) -> list[Any]:
        """What to wait for."""
        return [self._listener, *(channel for channel, switch in self.switches.items() if not switch.busy)]

    @property
    def writing(self) -> list[Channel]:
        """Likewise."""
        return [channel for channel, switch in self.switches.items() if switch.output]

    @property
    def busy(self) -> bool:
        """Whether a message waits for `step`."""
        return any(switch.busy and not switch.output for switch in self.switches.values())

    def exchange(self, ready: Collection[Any]) -> None:
        """Take new connections, in the place of the oldest if need be, and move bytes each way."""
        if self._listener in ready:
            with contextlib.suppress(OSError):
                connection = self._listener.accept()[0]
                connection.setblocking(False)
                self.switches[Channel(connection, None)] = switch = self._new_switch()
                switch.role.election = self._election
            if len(self.switches) > _MOST:
                self._hang_up(next(iter(self.switches)))
        for channel, switch in list(self.switches.items()):
            try:
                if channel in ready:
                    switch.feed(channel.receive())
                if switch.output:
                    channel.send(switch.output)
            except OSError:
                self._hang_up(channel)

    def step(self, tables: RouterTables | None) -> None:
        """Handle one message of each connection."""
        for channel, switch in list(self.switches.items()):
            if switch.busy and not switch.output:
                switch.tables = tables
                try:
                    switch.step()
                    switch.confirm()
                except MalformedError:
                    self._hang_up(channel)

    def close(self) -> None:
        """Drop every connection."""
        for channel in list(self.switches):
            self._hang_up(channel)

    def _hang_up(self, channel: Channel) -> None:
        channel.close(self.switches.pop(channel).output)
