"""The programs' side of a tunnel. A flow is what one local address sends and gets back."""

import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from time import monotonic
from typing import Generic, TypeVar

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.plain_socket import PlainSocket
from netfec.aio.target import Target

FLOW_ID_SIZE = 8  # drawn at random, so that a client that restarts never meets its old flows
FLOW_MARK = b"\xff"  # an id's first byte, with which no message of a file transfer begins
MAX_MESSAGE = FLOW_ID_SIZE + 65_535
MAX_FLOWS = 512  # at the server each takes one of the usual 1024 descriptors

_Key = TypeVar("_Key", bound=Hashable)
_Flow = TypeVar("_Flow")
_Client = TypeVar("_Client", bound=Hashable)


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


class Entrance:
    """The client's port. Each datagram that it gets becomes a message for `send`."""

    def __init__(self, places: Sequence[SocketPath], send: Callable[[bytes], None]) -> None:
        self._send = send
        self._paths: dict[bytes, SocketPath] = {}
        self.flows: Flows[SocketPath, bytes] = Flows(self._paths.pop)
        self.socket = PlainSocket(places, Datagrams(), self._from_program)
        self.address = self.socket.address

    def deliver(self, message: bytes) -> bool:
        """Pass an answer to its program, and say whether its flow is known."""
        if path := self._paths.get(message[:FLOW_ID_SIZE]):
            self.flows.use(path)
            self.socket.send([message[FLOW_ID_SIZE:]], path)
        return path is not None

    def close(self) -> None:
        self.socket.close()

    def _from_program(self, batch: Datagrams) -> None:
        for datagram, path in batch:
            flow = self.flows.use(path)
            if flow is None:
                flow = self.flows.add(path, FLOW_MARK + os.urandom(FLOW_ID_SIZE - len(FLOW_MARK)))
                self._paths[flow] = path
            self._send(flow + datagram)


class Exit(Generic[_Client]):
    """The server's sockets towards its target, one for each flow.

    `answer` gets each message that is for a client, and says whether that client is still there.
    """

    def __init__(self, target: Target, answer: Callable[[bytes, _Client], bool]) -> None:
        self._target, self._answer = target, answer
        self._batch = Datagrams()
        self.flows: Flows[tuple[_Client, bytes], PlainSocket] = Flows(PlainSocket.close)
        target.follow()

    def deliver(self, message: bytes, client: _Client) -> None:
        """Raises OSError if a new flow can get no socket."""
        key = client, message[:FLOW_ID_SIZE]
        outlet = self.flows.use(key)
        if outlet is None:
            on_read = partial(self._from_program, key)
            outlet = self.flows.add(key, self._target.outlet(self._batch, on_read))
        self._target.send(outlet, [message[FLOW_ID_SIZE:]])

    def close(self) -> None:
        self._target.close()
        self.flows.expire(monotonic())

    def _from_program(self, key: tuple[_Client, bytes], batch: Datagrams) -> None:
        for datagram, source in batch:
            if self._target.hear(source) and self._answer(key[1] + datagram, key[0]):
                self.flows.use(key)
