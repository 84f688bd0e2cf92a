"""The measuring of one link's loss: joins the watcher's counts, the echoes, the tests and the verdict."""

from functools import partial

from reweave.dataplane.agent.health import Health
from reweave.dataplane.agent.link_sockets import Answer, LinkSockets
from reweave.dataplane.agent.liveness import Session, Timers
from reweave.dataplane.agent.loss import LossMeter, Sent
from reweave.dataplane.watcher import watcher

_WRAP = 1 << 32
_MERGED_S = 10.0
"""No packet waits in a queue for longer."""


class Counting:
    """Sends a link's echoes and tests, and tells its `Health` what became of its packets."""

    def __init__(
        self, neighbour: int, sockets: LinkSockets, seen: watcher.Link, session: Session, health: Health, timers: Timers
    ) -> None:
        self._neighbour, self._sockets, self._seen, self._session, self._health = (
            neighbour,
            sockets,
            seen,
            session,
            health,
        )
        self._timers = timers
        self._meter = LossMeter(least_gap_s=2.5 * timers.interval_s)
        self._sizes = (0, 0)
        self._tests = self._long_tests = self._breaks = 0
        self._missed_ns, self._short_ns = seen.missed_ns, seen.short_ns

    def set_test_size(self, usual: int, most: int) -> None:
        """Until this is known, no long test is sent."""
        if self._sizes not in ((0, 0), (usual, most)):
            self._seen.longest = 0
        self._sizes = usual, most

    def send_echo(self, now: float) -> None:
        """Send the session's latest echo. Only a neighbour that has a watcher is asked for its counts."""
        seen, session, health = self._seen, self._session, self._health
        counted = session.watched
        wary = counted and health.wary(now) and not session.worried  # Nothing must hold up a repair.
        before = seen.sent
        queue = self._sockets.queue(self._neighbour) if wary else None
        seen.own_sent += self._sockets.send_echo(
            self._neighbour, up=session.up, number=session.echoes, beat_s=self._timers.retry_s, counted=counted
        )
        if counted and session.up:
            meanwhile = (seen.sent - before) % _WRAP
            self._meter.sent(session.echoes, Sent(now, before + seen.own_sent, meanwhile, self._long_tests, queue))
            if not session.worried and health.long_test_due(now):
                self._send_test(long=True)

    def answered(self, answer: Answer, now: float) -> None:
        """Take in the counts that an echo has brought."""
        seen, health = self._seen, self._health
        health.echo_returned(now, counted=answer.counts is not None)
        if answer.counts is None:
            self._meter.restart()
            return
        segments = max(1, seen.most_segments) if now < seen.merged_ns / 1e9 + _MERGED_S else 1
        read_queue = partial(self._sockets.queue, self._neighbour)
        sample = self._meter.returned(answer.number, answer.counts, read_queue, segments, self._session.jitter_s)
        if sample and health.sampled(sample, now):
            self._session.blinked(now)
        if self._meter.unsure:
            health.doubt(now)

    def follow(self, now: float, *, in_use: bool) -> None:
        """Act on what the watcher and the session have found, and send the tests that are due."""
        seen, session, health = self._seen, self._session, self._health
        if session.breaks != self._breaks:  # What a cut takes is no loss of a link that works.
            self._breaks = session.breaks
            self._meter.restart()
            health.failed(now)
        if seen.missed_ns != self._missed_ns:
            self._missed_ns = seen.missed_ns
            health.doubt(now)
        if seen.short_ns != self._short_ns:
            self._short_ns = seen.short_ns
            seen.overflows = self._sockets.queue(self._neighbour).overflows
        if health.sick:
            session.pardon()
            for long in health.tests_due(now, in_use=in_use) if session.up else ():
                self._send_test(long=long)
        gap_s = health.sample_gap_s(now)
        if gap_s < session.most_gap_s:
            session.deadline = now
        session.most_gap_s = gap_s

    def _send_test(self, *, long: bool) -> None:
        usual, most = self._sizes
        self._tests += 1
        if not long:
            self._seen.own_sent += self._sockets.send_test(self._neighbour, self._tests, 0)
        elif most:
            size = min(max(usual, self._seen.longest), most)
            self._long_tests += self._sockets.send_test(self._neighbour, self._tests, size)
