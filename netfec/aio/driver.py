"""Runs a protocol endpoint on a carrier: reads, gives it a turn, writes, and re-arms one timer."""

import asyncio
import contextlib
import errno
import math
from collections.abc import Callable
from time import monotonic

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.base import Carrier
from netfec.aio.read_pause import ReadPause
from netfec.errors import NetfecError, NetworkError
from netfec.protocol.congestion.pacing import QUANTUM, should_rearm
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.session.base import Session, too_large

_READS_A_TURN = 4  # then the application gets to run
_LONGEST_SLEEP = 86_400.0  # a timeout may be any float
_STALL = 0.01  # a timer that is this late shows that the loop was held up


class Driver:
    def __init__(self, carrier: Carrier, endpoint: Endpoint) -> None:
        self.carrier = carrier
        self.endpoint = endpoint
        self.on_arrival: Callable[[Session], None] = lambda session: None
        self.on_unsent: Callable[[NetfecError, bytes], None] = lambda error, datagram: None
        self.on_written: Callable[[], None] = lambda: None  # the carrier has a turn's datagrams
        self.cleanup = contextlib.ExitStack()  # what ends with the carrier
        self.loop = asyncio.get_running_loop()
        self._inbound = Datagrams()
        self._outbound = Datagrams()
        self._outbound.outlet = carrier.send_early
        self._soon: asyncio.Handle | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = self._reads_at = math.inf
        self._pause = ReadPause()
        self._refused: dict[tuple[SocketPath, int], NetfecError] = {}  # sizes, in one write
        self._finishing = self._closed = False
        endpoint.wake, endpoint.on_fault = self.wake, self._report
        carrier.start(self)

    @property
    def address(self) -> SocketPath:
        return self.carrier.address

    def wake(self) -> None:
        if self._soon is None and not self._closed:
            self._soon = self.loop.call_soon(self._on_wake)

    async def drain(self) -> None:
        """Wait until what the carrier has been given has left, or has been given up."""
        while self.carrier.busy and not self._closed:
            await asyncio.sleep(QUANTUM)

    def finish(self) -> None:
        """Close, once nothing waits to be sent."""
        self._finishing = True
        self.wake()

    def close(self) -> None:
        """Send what is ready, and let go of the carrier. Whatever is still open fails."""
        if self._closed:
            return
        try:
            self._turn()
        finally:
            self._shut()

    def _shut(self) -> None:
        if self._closed:
            return
        self._closed = True
        self.on_broken(NetfecError("the socket was closed"))
        for handle in (self._soon, self._timer):
            if handle is not None:
                handle.cancel()
        self.carrier.close()
        self.cleanup.close()
        self._inbound = self._outbound = Datagrams()
        self.endpoint.wake, self.endpoint.on_fault = lambda: None, lambda error: None

    def _report(self, error: Exception) -> None:
        self.loop.call_exception_handler({"message": "a fault in netfec", "exception": error})

    def on_broken(self, error: NetfecError) -> None:
        for actor in list(self.endpoint.live):
            if not actor.done:
                actor.fail(error)
                if self._closed and self.endpoint.tracer is not None:  # it gets no further turn
                    self.endpoint.tracer.on_turn(actor, monotonic())
            actor.changed()

    def _on_wake(self) -> None:
        self._soon = None
        if monotonic() > self._timer_at + _STALL:
            self.on_readable()
        else:
            self._turn()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self.on_readable()

    def on_readable(self) -> None:
        """After a stall of the loop, what has arrived meanwhile must be seen before any timeout."""
        datagrams = size = 0
        for _ in range(_READS_A_TURN):
            more = self.carrier.receive(self._inbound)
            if count := len(self._inbound):
                datagrams, size = datagrams + count, size + self._inbound.total
                try:
                    self.endpoint.receive(self._inbound, monotonic())
                except Exception as error:  # the turn must still come, or no timer would be set
                    self._report(error)
            if not more or self._closed:
                break
        if datagrams or self._pause.on:
            self._pause_reading(datagrams, size, more)
        self._turn()

    def _pause_reading(self, datagrams: int, size: int, more: bool) -> None:
        now, pause, was_on = monotonic(), self._pause, self._pause.on
        wait = 0.0
        if pause.steady(datagrams, size, now) and self.carrier.can_pause and not self._closed:
            wait = pause.length(self.endpoint.read_pause, self.endpoint.options.socket_buffer)
        pause.on = wait >= QUANTUM and not more
        self._reads_at = now + wait if pause.on else math.inf
        if pause.on != was_on and not self._closed:
            self.carrier.pause(pause.on)

    def _turn(self) -> None:
        endpoint, now = self.endpoint, monotonic()
        while endpoint.arrivals:
            self.on_arrival(endpoint.arrivals.popleft())
        if self._closed:
            return
        if job := endpoint.salvage.next_job(now):
            self.loop.run_in_executor(None, job).add_done_callback(self._finish_job)
        deadline = self._write(now)
        if not len(self._outbound):
            deadline = endpoint.transmit(now, self._outbound)
            if self._closed:
                return
            retry_at = self._write(now)
            if len(self._outbound):
                deadline = retry_at
            elif self._finishing and self.carrier.busy:
                deadline = now + QUANTUM
            elif self._finishing:
                self._shut()
                return
        deadline = min(deadline, max(self._reads_at, now + QUANTUM))
        if deadline <= now:
            self.wake()
        elif should_rearm(self._timer_at, deadline, now):
            self._rearm(deadline, now)

    def _rearm(self, deadline: float, now: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._timer_at = None, deadline
        if deadline < math.inf:  # uvloop would round down, and wake us with nothing due
            wait = math.ceil(min(deadline - now, _LONGEST_SLEEP) / QUANTUM) * QUANTUM
            self._timer = self.loop.call_later(wait, self._on_timer)

    def _finish_job(self, future: "asyncio.Future[Callable[[], bytes | None]]") -> None:
        if self._closed or future.cancelled():
            return
        try:  # `result` is called inside, so that a job that failed does not hold up the next
            self.endpoint.finish_job(lambda: future.result()(), monotonic())
        finally:
            self._turn()

    def _write(self, now: float) -> float:
        """Send what waits. If any is left, returns when to try again."""
        if not len(self._outbound):
            return now
        retry_at = self.carrier.send(self._outbound, now)
        self._refused.clear()
        if not len(self._outbound):
            self.on_written()
        return retry_at

    def on_refused(self, datagram: bytes, path: SocketPath, error: OSError) -> None:
        if error.errno == errno.EMSGSIZE:
            failure = self._too_large(path, len(datagram))
        else:
            failure = NetworkError(f"cannot send to {path}: {error.strerror}")
        self.on_unsent(failure, datagram)

    def _too_large(self, path: SocketPath, size: int) -> NetfecError:
        """A whole batch fails alike, and the sessions need to hear of it once."""
        if (path, size) not in self._refused:
            options = self.endpoint.options
            mtu, headers = options.route(path)
            self._refused[path, size] = too_large(path, size + (headers or options.ip_headers), mtu)
            self.endpoint.on_too_large(path, size, mtu, monotonic())
        return self._refused[path, size]
