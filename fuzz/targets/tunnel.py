"""Any messages reach both ends of a UDP tunnel, whose sockets and connection are stand-ins.

Nothing is raised. Each payload leaves unchanged by the socket of its own client and flow, an answer
reaches only the program whose flow it names, and no keep-alive leaves a session without a timeout.
"""

from collections.abc import Callable, Iterator
from itertools import product
from types import SimpleNamespace
from unittest import mock

from netfec.protocol.connection.connection import Connection
from netfec.protocol.options import Options
from netfec.tunnel import flows
from netfec.tunnel.end import keep_alive_message
from netfec.tunnel.flows import FLOW_ID_SIZE, Entrance, Exit
from netfec.tunnel.udp import TunnelClient, TunnelServer

_FLOW = b"\xffflow id"
_OPTIONS = Options()
_LONGEST_TIMEOUT = 2 * 86_400


class _Session(Connection):
    closing = False

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self.options, self.wake, self.send = _OPTIONS, int, send

    def _retime(self, *_):
        pass

    _round_trip = _datagram_time = 0.0


class _Socket:
    address = None

    def __init__(self, *arguments: object) -> None:
        self.on_read, self.sent = arguments[-1], []

    def send(self, datagrams: list[bytes], path: object) -> None:
        self.sent += [(datagram, path) for datagram in datagrams]


class _Beneath:
    """A server's target and its transport. The target echoes what it gets."""

    follow = hear = staticmethod(lambda *_: True)
    outlet = _Socket

    def __init__(self) -> None:
        self.answers: list[tuple[bytes, object]] = []
        self.peer = SimpleNamespace(session=_Session(self.sendto))

    def send(self, outlet: _Socket, datagrams: list[bytes]) -> None:
        outlet.on_read([(datagram, "target") for datagram in datagrams])

    def peer_at(self, address: object) -> object:
        return self.peer

    def sendto(self, message: bytes, address: object = None) -> None:
        self.answers.append((message, address))

    def get_write_buffer_size(self) -> int:
        return len(self.answers)


_SERVER = TunnelServer(("", 0), ("", 0), print)
_CLIENT = TunnelClient(("", 0), ("", 0), print)
with mock.patch.object(flows, "PlainSocket", _Socket):
    _CLIENT._entrance = Entrance([], len)
_CLIENT._entrance._paths[_FLOW] = "program"


def seeds() -> Iterator[bytes]:
    messages = [b"", keep_alive_message(25), _FLOW, _FLOW + b"query", b"\xffanother" + b"query"]
    for first, second in product(messages, repeat=2):
        yield bytes([len(first)]) + first + bytes([len(second) | 0x80]) + second


def run(data: bytes) -> None:
    """Each message follows a byte of its length, whose top bit says which client it is from."""
    beneath, at, program = _Beneath(), 0, _CLIENT._entrance.socket
    _SERVER._transport, _SERVER._exit = beneath, Exit(beneath, _SERVER._answer)
    _CLIENT._understood = False
    while at < len(data):
        client, size = divmod(data[at], 0x80)
        message, at = data[at + 1 : at + 1 + size], at + 1 + size
        beneath.answers, program.sent = [], []
        _SERVER.datagram_received(message, client)
        if len(message) >= FLOW_ID_SIZE or not message:
            assert beneath.answers == [(message, client)]
        else:
            assert all(len(answer) == len(message) == 2 for answer, _ in beneath.answers)
        _CLIENT.datagram_received(message, None)
        assert program.sent == [(message[FLOW_ID_SIZE:], "program")] * message.startswith(_FLOW)
    assert Options.timeout <= beneath.peer.session.options.timeout < _LONGEST_TIMEOUT
