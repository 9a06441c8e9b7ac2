"""What the tests of the protocol share: ready scenarios, and ways to step into them."""

import math

import pytest

from netfec._native.block import Block
from netfec._native.datagrams import Datagrams
from netfec._native.records import MessageQueue
from netfec.lab import Link
from netfec.lab.simulator import Scenario, WritingApp, random_messages
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.options import DeclaredLink, Options
from netfec.schemes.table import SCHEMES

KEY = bytes(range(32))
CLEAN = Link(rate=20e6, delay=0.01)
LOSSY = Link(rate=20e6, delay=0.01, loss=0.1)
NONE = Link(rate=0)
MODES = ["two_way", "multicast", "one_way"]
IP_HEADERS = 28


def schemes(mode):
    return [kind() for kind in SCHEMES.values() if getattr(kind, mode)]


def name(value):
    """For pytest's ids."""
    return getattr(value, "name", None)


def data(size=100_000, message_size=10_000):
    return random_messages(size, message_size)


def two_way(messages, link=CLEAN, back=None, *, server=None, interval=0.0, seed=0, **options):
    links = [(link, back or link)]
    return Scenario(
        links, messages, Options(**options), receiver_options=server, interval=interval, seed=seed
    )


def group(messages, link=CLEAN, back=None, *, members=3, interval=0.0, seed=0, **options):
    links = [(link, back or link)] * members
    return Scenario(links, messages, Options(**options), interval=interval, seed=seed)


def one_way(messages, link=CLEAN, declared_link=None, *, interval=0.0, seed=0, **options):
    declared_link = declared_link or DeclaredLink(loss=link.loss, burst=link.burst, failure=1e-6)
    options = Options(**{"rate": 0.9 * link.rate, **options})
    return Scenario([(link, NONE)], messages, options, declared_link, interval=interval, seed=seed)


def in_mode(mode, messages, link, back=None, **options):
    if mode == "one_way":
        return one_way(messages, link, **options)
    return (two_way if mode == "two_way" else group)(messages, link, back, **options)


def delivers(scenario, *limit):
    outcome = scenario.run(*limit)
    if outcome.error is not None or not outcome.delivered:
        pytest.fail(f"not delivered: {outcome.error}")
    return outcome


def wait(scenario, seconds):
    scenario.network.run(lambda: False, seconds)


def until(scenario, condition, limit=120.0):
    assert scenario.network.run(condition, limit)


def opened(scenario):
    """Both ends of a transfer that has sent its messages, and stays open."""
    scenario.writer.closes = False
    writer, reader = scenario.writer, scenario.readers[0]
    until(scenario, lambda: reader.session and writer.session and writer.session.flushed)
    return writer.session, reader.session


def cut(scenario, dead=True):
    for lane in scenario.lanes[0]:
        lane.cut = dead


def recorded(host):
    """A list that fills with (datagram, time) for all that the host sends."""
    log = []
    host.tap = lambda datagram, now: log.append((datagram, now))
    return log


def hand(scenario, host, datagrams, source):
    """Give datagrams to a host as if they had just come from `source`."""
    for datagram in datagrams:
        host.inbound.append(datagram, source)
    wait(scenario, 0)


def sealed(session, frame):
    """A sound datagram of this session's, with any body."""
    batch = Datagrams()
    session._writer.control(batch, frame)
    return batch[0][0]


def join_client(scenario, client_name, messages, options=None):
    """Another client of the scenario's receiver."""
    network, server, options = scenario.network, scenario.receivers[0], options or Options()
    host = network.host(client_name, options)
    network.route(host, network.lane(CLEAN), server)
    network.route(server, network.lane(CLEAN), host)
    dialer = Dialer(options, server.name, network.random.randbytes, network.now)
    network.programs.append(writer := WritingApp(host.endpoint.start(dialer), messages))
    return writer


def excess(log, bits_per_second):
    """The most bytes over a rate in any window of a second or more, by datagrams in a log."""
    rate, worst, start, least, totals = bits_per_second / 8, -math.inf, 0, math.inf, [0]
    for datagram, now in log:
        totals.append(totals[-1] + len(datagram) + IP_HEADERS)
        while log[start][1] <= now - 1:
            least, start = min(least, totals[start] - rate * log[start][1]), start + 1
        worst = max(worst, totals[-1] - totals[start] - rate, totals[-1] - rate * now - least)
    return worst


def largest(log):
    return max(len(datagram) for datagram, _ in log) + IP_HEADERS


def block_of(messages, symbol_size=100, capacity=64):
    queue, block = MessageQueue(), Block(capacity, symbol_size)
    for message in messages:
        queue.push(message)
    queue.fill(block, capacity)
    return block
