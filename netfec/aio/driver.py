"""Runs a protocol endpoint on a socket: reads, gives it a turn, writes, and re-arms one timer."""

import asyncio
import contextlib
import errno
import math
import socket
from collections.abc import Callable
from time import monotonic

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.batches import batch_socket
from netfec.aio.sockets import watch_again
from netfec.errors import NetfecError, NetworkError
from netfec.protocol.congestion.pacing import QUANTUM
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.session.base import Session, too_large

_READS_A_TURN = 4  # then the application gets to run
_FULL = (errno.EAGAIN, errno.ENOBUFS)
_NO_OFFLOAD = (errno.EIO, errno.EINVAL, errno.EMSGSIZE)
_LONGEST_BLOCK = 0.5  # a full socket is waited for this long; then its datagrams count as lost
_STALL = 0.01  # a timer that is this late shows that the loop was held up


class Driver:
    def __init__(self, sock: socket.socket, endpoint: Endpoint) -> None:
        self.socket = sock
        self.endpoint = endpoint
        self.batches = batch_socket(sock)
        self.address = SocketPath.of(sock.getsockname())
        self.on_arrival: Callable[[Session], None] = lambda session: None
        self.on_unsent: Callable[[NetfecError, bytes], None] = lambda error, datagram: None
        self.on_written: Callable[[], None] = lambda: None  # the socket has had a turn's datagrams
        self.cleanup = contextlib.ExitStack()  # what ends with the socket
        self.send_error: OSError | None = None  # the latest, unless something has left since
        self.loop = asyncio.get_running_loop()
        self._inbound = Datagrams()
        self._outbound = Datagrams()
        self._soon: asyncio.Handle | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._blocked_since = math.inf
        self._refused: dict[tuple[SocketPath, int], NetfecError] = {}  # sizes, in one write
        self._finishing = self._closed = False
        endpoint.wake, endpoint.on_fault = self.wake, self._report
        self.loop.add_reader(sock.fileno(), self._read)

    def wake(self) -> None:
        if self._soon is None and not self._closed:
            self._soon = self.loop.call_soon(self._on_wake)

    def replace_socket(self, sock: socket.socket) -> None:
        """Go on with another socket, such as one of the other family."""
        self.loop.remove_reader(self.socket.fileno())
        self.socket.close()
        self.socket, self.batches = sock, batch_socket(sock)
        self.address = SocketPath.of(sock.getsockname())
        self.loop.add_reader(sock.fileno(), self._read)

    async def drain(self) -> None:
        """Wait until a full socket has taken what waits for it, or that has been given up."""
        while self._blocked_since < math.inf and not self._closed:
            await asyncio.sleep(QUANTUM)

    def finish(self) -> None:
        """Close, once nothing waits to be sent."""
        self._finishing = True
        self.wake()

    def close(self) -> None:
        """Send what is ready, and let go of the socket. Whatever is still open fails."""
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
        self._fail_all(NetfecError("the socket was closed"))
        for handle in (self._soon, self._timer):
            if handle is not None:
                handle.cancel()
        self.loop.remove_reader(self.socket.fileno())
        self.socket.close()
        self.cleanup.close()
        self._inbound = self._outbound = Datagrams()
        self.endpoint.wake, self.endpoint.on_fault = lambda: None, lambda error: None

    def _report(self, error: Exception) -> None:
        self.loop.call_exception_handler({"message": "a fault in netfec", "exception": error})

    def _fail_all(self, error: NetfecError) -> None:
        for actor in list(self.endpoint.live):
            if not actor.done:
                actor.fail(error)
            actor.changed()

    def _on_wake(self) -> None:
        self._soon = None
        if monotonic() > self._timer_at + _STALL:
            self._read()
        else:
            self._turn()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self._read()

    def _read(self) -> None:
        """After a stall of the loop, what has arrived meanwhile must be seen before any timeout."""
        for _ in range(_READS_A_TURN):
            try:
                more = self.batches.receive(self._inbound)
            except OSError:  # about an earlier datagram, which counts as lost
                more = False
                self._inbound.clear()
                watch_again(self.socket, self._read)
            try:
                self.endpoint.receive(self._inbound, monotonic())
            except Exception as error:  # the turn must still come, or no timer would be set
                self._report(error)
            self._turn()
            if not more or self._closed:
                return

    def _turn(self) -> None:
        endpoint, now = self.endpoint, monotonic()
        while endpoint.arrivals:
            self.on_arrival(endpoint.arrivals.popleft())
        if self._closed:
            return
        if job := endpoint.salvage.next_job(now):
            self.loop.run_in_executor(None, job).add_done_callback(self._finish_job)
        deadline = endpoint.transmit(now, self._outbound) if self._write(now) else now
        if self._closed:
            return
        if not self._write(now):
            deadline = now + QUANTUM
        elif self._finishing:
            self._shut()
            return
        if deadline <= now:
            self.wake()
        elif deadline < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = deadline
            self._timer = self.loop.call_later(max(deadline - now, QUANTUM), self._on_timer)

    def _finish_job(self, future: "asyncio.Future[Callable[[], bytes | None]]") -> None:
        if self._closed or future.cancelled():
            return
        try:  # `result` is called inside, so that a job that failed does not hold up the next
            self.endpoint.finish_job(lambda: future.result()(), monotonic())
        finally:
            self._turn()

    def _write(self, now: float) -> bool:
        """Send what waits, and say whether all of it is gone."""
        out, batches = self._outbound, self.batches
        doubted, cleared, writing = 0, False, len(out)
        while waiting := len(out):
            try:
                batches.send(out)
                self.send_error = None
            except OSError as error:
                if error.errno in _FULL:
                    since = now if len(out) < waiting else min(self._blocked_since, now)
                    self._blocked_since = since
                    if now < since + _LONGEST_BLOCK:
                        break
                    while len(out):
                        self._lose_first(error)
                elif error.errno in _NO_OFFLOAD and batches.segmenting:
                    batches.segmenting, doubted = False, len(out)
                else:
                    # If the same datagram fails alone, offload was not at fault: one peer's path
                    # must not slow the port down for good.
                    cleared |= len(out) == doubted
                    self._lose_first(error)
        batches.segmenting |= cleared
        self._refused.clear()
        if not len(out):
            self._blocked_since = math.inf
            if writing:
                self.on_written()
        return not len(out)

    def _lose_first(self, error: OSError) -> None:
        """A route may come back, so the datagram is just lost."""
        datagram, path = self._outbound[0]
        self._outbound.drop(1)
        self.send_error = error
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
