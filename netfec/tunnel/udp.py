"""The two ends of a tunnel that carries another program's UDP traffic: see docs/wire/tunnel.md.

A flow is what one local address sends and gets back. All flows share one connection, which is a
datagram endpoint's, so it is dialled again whenever it fails. The flows outlive it.
"""

import asyncio
import ipaddress
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from time import monotonic
from typing import Any, Generic, Self, TypeVar, cast

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath, resolve
from netfec.aio.datagram_endpoint import create_datagram_endpoint
from netfec.aio.peer import Address
from netfec.aio.plain_socket import PlainSocket
from netfec.errors import require_range

FLOW_ID_SIZE = 8  # drawn at random, so that a client that restarts never meets its old flows
MAX_MESSAGE = FLOW_ID_SIZE + 65_535
MAX_FLOWS = 512  # at the server each takes one of the usual 1024 descriptors
IDLE = 120.0  # the least that RFC 4787 allows a NAT, which UDP programs are made to live with
LIFETIME = 1.0  # enough for a repair by satellite; about when programs retry by themselves
HEARTBEAT = 2.0  # how soon a restart is noticed while no flow is busy
GONE = 30.0  # a client that has missed so many heartbeats is sent nothing more

_Key = TypeVar("_Key", bound=Hashable)
_Flow = TypeVar("_Flow")


class Flows(Generic[_Key, _Flow]):
    """A table that gives up the flows that are idle, and when it is full, the quietest."""

    def __init__(self, release: Callable[[_Flow], object]) -> None:
        self._release = release
        self._flows: OrderedDict[_Key, tuple[_Flow, float]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._flows)

    def use(self, key: _Key) -> _Flow | None:
        entry = self._flows.pop(key, None)
        if entry is None:
            return None
        self._flows[key] = entry[0], monotonic()
        return entry[0]

    def add(self, key: _Key, flow: _Flow) -> _Flow:
        if len(self) >= MAX_FLOWS:
            self._drop_quietest()
        self._flows[key] = flow, monotonic()
        return flow

    def expire(self, quiet_since: float) -> None:
        while self._flows and next(iter(self._flows.values()))[1] <= quiet_since:
            self._drop_quietest()

    def _drop_quietest(self) -> None:
        _, (flow, _) = self._flows.popitem(last=False)
        self._release(flow)


class TunnelEnd(asyncio.DatagramProtocol):
    """Use it with `async with`. `tell` gets a line for the user when something changes."""

    flows: Flows[Any, Any]
    address: Address  # where it listens

    def __init__(
        self,
        listen: Address,
        target: Address,
        tell: Callable[[str], object],
        describe: Callable[[Exception], str] = str,
        *,
        lifetime: float = LIFETIME,
        idle: float = IDLE,
        **options: Any,
    ) -> None:
        require_range("idle", idle, 0.001, 1e9)
        self._listen, self._target = listen, target
        self._tell, self._describe = tell, describe
        self._told = ""
        self._idle = idle
        self._options: dict[str, Any] = options | {"lifetime": lifetime}
        self._batch = Datagrams()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def error_received(self, exc: Exception) -> None:
        self._say(self._describe(exc))

    async def __aexit__(self, *_: object) -> None:
        self._timer.cancel()
        self._transport.abort()
        self.flows.expire(monotonic())

    async def _open(self, **address: Any) -> None:
        await create_datagram_endpoint(
            lambda: self, ordered=False, max_message_size=MAX_MESSAGE, **address, **self._options
        )
        self._beat()

    def _beat(self) -> None:
        self.flows.expire(monotonic() - self._idle)
        self._timer = asyncio.get_running_loop().call_later(HEARTBEAT, self._beat)

    def _say(self, line: str) -> None:
        if line != self._told:
            self._told = line
            self._tell(line)


class TunnelClient(TunnelEnd):
    """Takes the datagrams of programs at `listen`, for the tunnel's server at `target`."""

    async def __aenter__(self) -> Self:
        self._paths: dict[bytes, SocketPath] = {}
        self.flows: Flows[SocketPath, bytes] = Flows(self._paths.pop)
        place = (await resolve(*self._listen, listening=True))[0]
        await self._open(remote_addr=self._target)
        try:
            self._front = PlainSocket(place, self._batch, self._from_program)
        except OSError:
            await super().__aexit__()
            raise
        self.address = self._front.address.address[:2]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._front.close()
        await super().__aexit__()

    def datagram_received(self, data: bytes, addr: Address) -> None:
        if not data:
            self._say(f"connected to {SocketPath.of(addr)}")
        elif path := self._paths.get(data[:FLOW_ID_SIZE]):
            self.flows.use(path)
            self._front.send([data[FLOW_ID_SIZE:]], path)

    def _from_program(self, batch: Datagrams) -> None:
        for datagram, path in batch:
            flow = self.flows.use(path)
            if flow is None:
                flow = self.flows.add(path, os.urandom(FLOW_ID_SIZE))
                self._paths[flow] = path
            self._transport.sendto(flow + datagram)

    def _beat(self) -> None:
        self._transport.sendto(b"")
        super()._beat()


class TunnelServer(TunnelEnd):
    """Takes the tunnel's clients at `listen`, and gives each flow a socket towards `target`."""

    async def __aenter__(self) -> Self:
        self.flows: Flows[tuple[Address, bytes], PlainSocket] = Flows(PlainSocket.close)
        self._heard_at: dict[Address, float] = {}
        self._program = program = (await resolve(*self._target))[0]
        loopback = ipaddress.ip_address(program.remote).is_loopback
        self._outlet = SocketPath(program.remote if loopback else bytes(len(program.remote)), 0)
        await self._open(local_addr=self._listen)
        self.address = self._transport.get_extra_info("sockname")[:2]
        return self

    def datagram_received(self, data: bytes, addr: Address) -> None:
        self._heard_at[addr] = monotonic()
        if not data:
            self._transport.sendto(data, addr)
        elif len(data) >= FLOW_ID_SIZE:
            key = addr, data[:FLOW_ID_SIZE]
            try:
                outlet = self.flows.use(key) or self._open_flow(key)
            except OSError as error:
                self.error_received(error)
            else:
                outlet.send([data[FLOW_ID_SIZE:]], self._program)

    def _open_flow(self, key: tuple[Address, bytes]) -> PlainSocket:
        on_read = partial(self._from_program, key)
        return self.flows.add(key, PlainSocket(self._outlet, self._batch, on_read))

    def _from_program(self, key: tuple[Address, bytes], batch: Datagrams) -> None:
        for datagram, path in batch:
            if path[:2] == self._program[:2] and key[0] in self._heard_at:
                self.flows.use(key)
                self._transport.sendto(key[1] + datagram, key[0])

    def _beat(self) -> None:
        """Or a target that streams on would keep its flow, and have its client dialled for ever."""
        since = monotonic() - GONE
        self._heard_at = {client: at for client, at in self._heard_at.items() if at > since}
        super()._beat()
