"""Valid traffic, recorded in the simulator, to seed the parsers' targets with."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from netfec.lab import Link
from netfec.lab.simulator import Scenario, random_messages
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.wire.datagram import CRC_SIZE, LABEL_SIZE, Kind
from netfec.schemes.table import SCHEMES

_LOSSY = Link(rate=10e6, delay=0.005, loss=0.2)
_BODY = LABEL_SIZE + 4


def connection_bodies() -> Iterator[bytes]:
    """Of each scheme: alone, beside a stream, and on a path that takes only fragments."""
    for number, kind in enumerate(kind for kind in SCHEMES.values() if kind.two_way):
        link, log = replace(_LOSSY, mtu=576 if number % 3 == 2 else None), []
        options = Options(scheme=replace(kind(), block_symbols=8))
        scenario = Scenario([(link, link)], random_messages(12_000, 3000), options, seed=number)
        for host in scenario.network.hosts:
            host.tap = lambda datagram, _, log=log: log.append(datagram)
        if number % 3 == 1:
            scenario.network.run(lambda writer=scenario.writer: writer.session, 10)
            streams = scenario.writer.session.start_streams()
            streams.write(streams.open(), bytes(12_000))
        scenario.run()
        yield from (each[_BODY:-CRC_SIZE] for each in log if each[0] >= Kind.FROM_CLIENT)


def beginnings(new_entropy: Callable[[], Callable[[int], bytes]]) -> Iterator[list[bytes]]:
    """The first few datagrams that a port with such entropy gets, for each scheme and mode."""
    link = Link(rate=10e6, delay=0.005)
    for kind in (kind for kind in SCHEMES.values() if not kind.salvager()):
        modes = [(1, None)] * kind.two_way + [(2, None)] * kind.multicast
        for receivers, declared in modes + [(1, DeclaredLink(loss=0.1))] * kind.one_way:
            options, log = Options(scheme=kind(), rate=10e6, mtu=576), []
            scenario = Scenario([(link, link)] * receivers, [b"hello"], options, declared)
            scenario.receivers[0].endpoint.acceptor._entropy = new_entropy()
            scenario.network.hosts[0].tap = lambda datagram, _, log=log: log.append(datagram)
            scenario.run()
            yield log[:5]
