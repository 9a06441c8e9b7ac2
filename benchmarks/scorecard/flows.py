"""A bulk flow of each kind, started on the lanes of a link, and what it has sent and delivered."""

import math
import random
from abc import ABC, abstractmethod

from benchmarks.scorecard.controllers import Bbr, Cubic
from benchmarks.scorecard.tcp import PAYLOAD, TcpReceiver, TcpSender
from netfec.lab.link import Lane
from netfec.lab.network import Network, Node
from netfec.lab.simulator import ReadingApp, WritingApp
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.options import Options, Route
from netfec.protocol.wire.limits import ETHERNET_MTU, IPV4_HEADERS

KINDS = ("netfec", "cubic", "bbr")


class Flow(ABC):
    """Counts IP packets as a lane does, but its own alone."""

    def __init__(self, network: Network, lanes: tuple[Lane, Lane], ends: tuple[Node, Node]) -> None:
        self.packets = self.overflowed = self.sent_bytes = self.return_bytes = 0
        self._forward = lanes[0]
        sender, receiver = ends
        network.route(sender, lanes[0], receiver)
        network.route(receiver, lanes[1], sender)
        sender.tap, receiver.tap = self._count_forward, self._count_back

    @property
    @abstractmethod
    def delivered(self) -> int:
        """The bytes handed over in order."""

    @property
    def error(self) -> str | None:
        return None

    def _count_forward(self, datagram: bytes, now: float) -> None:
        self.packets += 1
        self.sent_bytes += len(datagram) + IPV4_HEADERS
        self.overflowed += self._forward.probe(now) is None

    def _count_back(self, datagram: bytes, _: float) -> None:
        self.return_bytes += len(datagram) + IPV4_HEADERS


class NetfecFlow(Flow):
    """A connection with no options. All its messages are one object, and none is kept."""

    def __init__(
        self, network: Network, lanes: tuple[Lane, Lane], size: int, message_size: int
    ) -> None:
        options, number = Options(route=lambda path: Route(ETHERNET_MTU)), len(network.hosts)
        sender = network.host(f"sender {number}", options)
        receiver = network.host(f"receiver {number}", options, listening=True)
        super().__init__(network, lanes, (sender, receiver))
        whole, rest = divmod(size, message_size)
        messages = [bytes(message_size)] * whole + [bytes(rest)] * (rest > 0)
        dialer = Dialer(options, receiver.name, network.random.randbytes, network.now)
        self._writer = WritingApp(sender.endpoint.start(dialer), messages)
        self._reader = ReadingApp(receiver.endpoint.arrivals)
        self._delivered = 0
        network.programs += [self._writer, self._read]

    @property
    def delivered(self) -> int:
        return self._delivered

    @property
    def error(self) -> str | None:
        return None if self._writer.error is None else str(self._writer.error)

    def _read(self, now: float) -> float:
        self._reader(now)
        if messages := self._reader.messages:
            self._delivered += sum(map(len, messages))
            messages.clear()
        return math.inf


class TcpFlow(Flow):
    def __init__(self, network: Network, lanes: tuple[Lane, Lane], size: int, kind: str) -> None:
        number = len(network.hosts)
        controller = Cubic() if kind == "cubic" else Bbr(random.Random(network.random.random()))
        self._size, self._receiver = size, TcpReceiver(f"receiver {number}", f"sender {number}")
        segments = math.ceil(size / PAYLOAD)
        sender = TcpSender(f"sender {number}", self._receiver, controller, segments, network.now)
        network.hosts += [sender, self._receiver]
        super().__init__(network, lanes, (sender, self._receiver))

    @property
    def delivered(self) -> int:
        return min(self._receiver.in_order * PAYLOAD, self._size)


def start(
    kind: str, network: Network, lanes: tuple[Lane, Lane], size: int, message_size: int
) -> Flow:
    if kind == "netfec":
        return NetfecFlow(network, lanes, size, message_size)
    return TcpFlow(network, lanes, size, kind)
