"""Datagrams with valid CRCs reach a listening port, each after its length. Length 0 is a pause.

Nothing raises or spins, and an address that has proved nothing gets little more than it has sent.
The seeds are the beginnings of real connections, groups and one-way broadcasts.
"""

from collections import Counter
from collections.abc import Callable, Iterator

from fuzz.turns import settle
from netfec._native.datagrams import Datagrams
from netfec.aio.spool import FileSpool
from netfec.protocol.connection.connection import Connection
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import Options
from netfec.protocol.session.reporting import AMPLIFICATION
from netfec.protocol.wire.datagram import CRC_SIZE, with_crc
from netfec.schemes.table import load_schemes

_OPTIONS = Options()
_PAUSE = 0.3

load_schemes()


def _counting() -> Callable[[int], bytes]:
    """Entropy with which a port picks the same ids as it did for the seeds."""
    draws: Counter[int] = Counter()

    def draw(size: int) -> bytes:
        draws[size] += 1
        return bytes([draws[size]]) * size

    return draw


def seeds() -> Iterator[bytes]:
    from fuzz.traffic import beginnings

    for datagrams in beginnings(_counting):
        contents = [each[:-CRC_SIZE] for each in datagrams if len(each) < 256]
        yield b"".join(bytes([len(each)]) + each for each in contents)


def run(data: bytes) -> None:
    port, batch, out = Endpoint(_OPTIONS, _counting()), Datagrams(), Datagrams()
    port.accept_connections(2)
    port.accept_broadcasts(FileSpool.in_memory)
    at, now, received = 0, 0.0, 0
    while at < len(data):
        if data[at]:
            batch.append(with_crc(data[at + 1 : at + 1 + data[at]]), "peer")
        at += 1 + data[at]
        if at >= len(data) or not data[at]:
            received += batch.total + len(batch) * _OPTIONS.ip_headers
            port.receive(batch, now)
            batch.clear()
            settle(port, now, out)
            now += _PAUSE
    if not any(isinstance(session, Connection) for session in port.arrivals):
        assert out.total + len(out) * _OPTIONS.ip_headers <= AMPLIFICATION * received
