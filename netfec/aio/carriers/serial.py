"""Carries datagrams over a serial port, and opens it again if it goes away and comes back."""

import asyncio
import contextlib
import errno
import logging
import math
import os
from dataclasses import replace
from time import monotonic

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import LinePath
from netfec.aio.carriers.base import Carrier, Owner
from netfec.aio.carriers.serial_plan import LinePlan
from netfec.aio.carriers.serial_port import Port, open_serial
from netfec.errors import NetworkError
from netfec.protocol.congestion.pacing import QUANTUM
from netfec.protocol.stats import Stats

_READ_SIZE = 4096  # all that a terminal holds
_FULL_PORT_WAIT = 0.01  # it holds some kB, which even 3 Mbaud takes longer to send
_REOPEN_EVERY = 1.0
_JUNK = 256  # bytes with no header: a wrong rate makes few bytes of many
_log = logging.getLogger("netfec")


class SerialCarrier(Carrier):
    address: LinePath

    def __init__(self, address: LinePath, plan: LinePlan) -> None:
        self.address = address
        self._port: Port | None = open_serial(address)
        self._line = plan.line(os.urandom)
        self._patience = plan.options.timeout
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = self._blocked_since = math.inf
        self._unwritten = b""
        self._failure: NetworkError | None = None  # while the port is gone
        self._told_of_failure = self._told_of_junk = False

    @property
    def closed(self) -> bool:
        return self._port is None and self._failure is None

    @property
    def kernel_drops(self) -> int:
        return 0

    @property
    def busy(self) -> bool:
        line = self._line
        waiting = bool(self._unwritten) or not line.has_room or monotonic() < line.idle_at
        return self._port is not None and waiting

    @property
    def trouble(self) -> str | None:
        line, question = self._line, f"are both ends at {self.address.baud} baud?"
        if line.understood:
            return "frames arrive, but no answer: is netfec listening there?"
        if line.bytes_heard:
            return f"{line.bytes_heard:,} bytes have come, and none of them decode: {question}"
        return f"nothing has come: is netfec listening there, and {question}"

    def amend(self, stats: Stats) -> Stats:
        sender, receiver = self._line.sender, self._line.receiver
        receiving = stats.symbols_received > stats.symbols_sent
        coded = receiver.coded if receiving else sender.coded
        return replace(
            stats,
            scheme="jrc" if coded else stats.scheme,
            groups_salvaged=receiver.groups_salvaged,
            packets_salvaged=receiver.packets_salvaged,
        )

    def start(self, owner: Owner) -> None:
        assert self._port is not None
        self._owner = owner
        self._loop.add_reader(self._port.fileno(), owner.on_readable)

    def receive(self, batch: Datagrams) -> bool:
        batch.clear()
        data = self._read()
        if data:
            for datagram in self._line.receive(data, monotonic()):
                batch.append(datagram, self.address)
            self._warn_of_junk()
        self._write(monotonic())
        return len(data) == _READ_SIZE

    def send(self, batch: Datagrams, now: float) -> float:
        """Its own timer has the owner try again."""
        while len(batch) and self._line.has_room and self._port is not None:
            self._line.offer(batch[0][0])
            batch.drop(1)
            self._write(now)
        if self._failure is not None:
            batch.clear()
            self._owner.on_broken(self._failure)
        return math.inf

    def close(self) -> None:
        """A last word that waits for its turn is written now."""
        if self._port is not None:
            with contextlib.suppress(OSError):
                os.write(self._port.fileno(), self._unwritten + self._line.flush(monotonic()))
        self._release()
        self._failure = None
        del self._owner  # a cycle would keep its buffers until the collector ran

    def _read(self) -> bytes:
        if self._port is None:
            return b""
        try:
            if data := os.read(self._port.fileno(), _READ_SIZE):
                return data
            self._break("is gone: was it unplugged?")
        except BlockingIOError:
            pass
        except OSError as error:
            self._break(f"is gone ({error.strerror}): was it unplugged?")
        return b""

    def _write(self, now: float) -> None:
        if self._port is None:
            return None
        self._unwritten = self._unwritten or self._line.transmit(now)
        try:
            if self._unwritten:
                self._unwritten = self._unwritten[os.write(self._port.fileno(), self._unwritten) :]
            self._blocked_since = math.inf
        except BlockingIOError:
            self._blocked_since = min(self._blocked_since, now)
        except OSError as error:
            return self._break(f"is gone ({error.strerror}): was it unplugged?")
        if now >= self._blocked_since + self._patience:
            return self._break(f"has taken no data for {self._patience:g} s")
        due_at = self._line.deadline
        return self._wake_at(now + _FULL_PORT_WAIT if self._unwritten else due_at, now)

    def _wake_at(self, time: float, now: float) -> None:
        if time < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = time
            self._timer = self._loop.call_later(max(time - now, QUANTUM), self._on_timer)

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf
        if self._port is None:
            self._reopen()
        self._owner.on_readable()

    def _warn_of_junk(self) -> None:
        """A listener has no error to give, since it does not know that anyone is calling."""
        if self._line.bytes_heard >= _JUNK and not (self._line.understood or self._told_of_junk):
            self._told_of_junk = True
            _log.warning("%s: %s", self.address, self.trouble)

    def _break(self, what: str) -> None:
        unsent, now = self.busy, monotonic()
        self._release()
        self._failure = failure = NetworkError(f"{self.address.device} {what}")
        self._wake_at(now + _REOPEN_EVERY, now)
        self._owner.on_broken(failure)
        if unsent:  # a one-way sender may have finished, and count on that having left
            self._owner.on_refused(b"", self.address, OSError(errno.EIO, str(failure)))

    def _reopen(self) -> None:
        try:
            self._port = open_serial(self.address)
        except NetworkError:
            if not self._told_of_failure:
                _log.warning("%s Waiting for it to come back.", self._failure)
            self._told_of_failure, now = True, monotonic()
            return self._wake_at(now + _REOPEN_EVERY, now)
        if self._told_of_failure:
            _log.warning("%s is back", self.address.device)
        self._failure, self._told_of_failure = None, False
        return self.start(self._owner)

    def _release(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self._port is not None:
            self._loop.remove_reader(self._port.fileno())
            with contextlib.suppress(OSError):
                self._port.close()
        self._port = self._timer = None
        self._timer_at = self._blocked_since = math.inf
        self._unwritten = b""
