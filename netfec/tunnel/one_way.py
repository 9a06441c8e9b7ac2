"""The two ends of a tunnel over a link that carries nothing back: see docs/wire/tunnel.md.

The client's flows share one broadcast, and it starts another if that fails. The server joins each
broadcast that it hears, at whatever point, and passes on what the gaps have left.
"""

import asyncio
import contextlib
import math
from time import monotonic

from netfec.aio.client import broadcast
from netfec.aio.connection import Connection
from netfec.aio.datagram_transport import PEER_QUEUE
from netfec.aio.keywords import options_from
from netfec.aio.peer import queue_size
from netfec.aio.server import Server, open_port
from netfec.aio.sessions import session_of
from netfec.errors import GapError, NetfecError, require_range
from netfec.protocol.broadcast.one_way_receiver import LONGEST_INTERVAL, OneWayReceiver
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.session.base import Session
from netfec.tunnel.end import CALM, KEEP_ALIVE, TunnelEnd, keep_alive_message
from netfec.tunnel.flows import FLOW_ID_SIZE, FLOW_MARK, MAX_MESSAGE

RESTART_AFTER = 1.0
_LAST_WORDS = 3.0  # how long stopping waits for what is queued to leave
# A repaired block frees thousands of datagrams at once, which would overflow the target's socket.
# So each millisecond passes on a hundredth of what waits, or a few.
_PACE, _BACKLOG_SHARE, _LEAST_BURST = 0.001, 0.01, 8


class OneWayClient(TunnelEnd):
    """Takes the datagrams of programs at `listen`, and broadcasts them to `target`."""

    async def _open(self) -> None:
        self._interval = self._keep_alive or KEEP_ALIVE
        require_range("keep_alive", self._interval, 0.01, LONGEST_INTERVAL)
        self._sending = False
        await self._start()
        self._cleanup.push_async_callback(self._stop)
        self._restarting: asyncio.Task[None] | None = None
        await self._open_entrance(self._from_program)

    async def _start(self) -> None:
        self._link = await broadcast(*self._target, max_message_size=MAX_MESSAGE, **self._options)
        sender = session_of(self._link)
        assert isinstance(sender, OneWaySender)
        self._sender = sender
        self._sessions.add(sender)
        sender.keep_alive_every(self._interval)
        sender.send(keep_alive_message(self._interval))  # so that the server knows of us at once

    async def _stop(self) -> None:
        if self._restarting is not None:
            self._restarting.cancel()
            await asyncio.wait([self._restarting])
        with contextlib.suppress(NetfecError, TimeoutError):
            async with asyncio.timeout(_LAST_WORDS):
                await self._link.close()

    def _from_program(self, message: bytes) -> None:
        self.taken += 1
        if self._sender.closing:
            self.dropped += 1
        elif queue_size(self._sender) >= PEER_QUEUE:
            self._drop("they come faster than the rate")
        else:
            self._sender.send(message, self._lifetime and monotonic() + self._lifetime)

    def _tick(self, now: float) -> None:
        super()._tick(now)
        if self._restarting is not None:
            return
        if self._sender.closing:
            self._restarting = asyncio.get_running_loop().create_task(self._restart())
        elif self._sender.getting_out != self._sending:
            self._sending = not self._sending
            if self._sending:
                self._say(self._target_name, "sending", f"sending to {self._sender.path}")
            else:  # the sender has logged why
                self._say(self._target_name, "down", "")

    async def _restart(self) -> None:
        try:
            await self._link.close()
        except NetfecError as error:
            self._say(self._target_name, "down", self._describe(error))
        if not self._sender.getting_out:
            self.dropped += self._sender.stats().messages_sent - 1  # all but the keep-alive
        self._sending = False
        self._retire(self._sender)
        while self._sender.closing:
            try:
                await self._start()
            except NetfecError as error:
                self._say(self._target_name, "down", self._describe(error))
                await asyncio.sleep(RESTART_AFTER)
        self._restarting = None


class OneWayServer(TunnelEnd):
    """Takes broadcasts at `listen`, and gives each flow a socket towards `target`."""

    async def _open(self) -> None:
        self._gap_at = -math.inf
        await self._open_exit(None)
        interface = self._options.pop("interface", None)
        options = options_from(self._options | {"max_message_size": MAX_MESSAGE})
        host, port = self._listen
        driver = await open_port(options, host, port, interface, None, broadcasts=True)
        self.port = server = Server(driver, self._attend)
        self._cleanup.push_async_callback(server.close)
        self.address, accept = server.address, driver.on_arrival

        def admit(session: Session) -> None:
            if isinstance(session, OneWayReceiver):
                accept(session)
            else:  # before its first turn, in which it would answer
                session.fail(NetfecError("it asks for feedback"))

        driver.on_arrival = admit

    async def _attend(self, connection: Connection) -> None:
        session = session_of(connection)
        assert session is not None and session.inbox is not None
        self._sessions.add(session)
        try:
            while True:
                for _ in range(_LEAST_BURST + int(len(session.inbox.items) * _BACKLOG_SHARE)):
                    await self._pass_on(connection)
                if session.inbox.items:
                    await asyncio.sleep(_PACE)
        finally:
            self._retire(session)
            if session.ended:
                self._say(str(session.path), None, f"{session.path} has stopped")

    async def _pass_on(self, connection: Connection) -> None:
        try:
            message = await connection.recv()
        except GapError as gap:
            if monotonic() >= self._gap_at + CALM:  # the metrics count them all
                self._gap_at = monotonic()
                self._say("gap", None, f"datagrams were lost: {gap}")
        else:
            if len(message) >= FLOW_ID_SIZE and message.startswith(FLOW_MARK):
                self._pass_out(message, None)
