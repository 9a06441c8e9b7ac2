import gc
import math
import random
import weakref

import pytest

from netfec.aio.spool import FileSpool
from netfec.lab.simulator import GROUP, ReadingApp, WritingApp
from netfec.protocol.broadcast.acceptor import MAX_BROADCASTS
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.wire.datagram import with_crc
from tests.protocol import rig


def test_many_clients_share_a_port_and_never_mix():
    scenario = rig.two_way([b"sender"] * 3)
    for number in range(50):
        rig.join_client(scenario, f"client {number}", [f"client {number}".encode()] * 3)
    rig.wait(scenario, 1)
    sessions = list(scenario.receivers[0].endpoint.arrivals)[1:]
    assert len(sessions) == 50
    for session in sessions:
        assert (list(session.inbox.items), session.ended) == ([session.path.encode()] * 3, True)


@pytest.mark.parametrize("mode", rig.MODES)
def test_a_finished_session_leaves_no_timer_and_no_memory(mode):
    scenario = rig.in_mode(mode, rig.data(), rig.LOSSY)
    rig.delivers(scenario)
    sessions = [weakref.ref(scenario.writer.session), weakref.ref(scenario.readers[0].session)]
    scenario.receivers[0].endpoint.arrivals.clear()
    scenario.network.programs.clear()
    del scenario.writer
    rig.wait(scenario, 2 * Options.timeout)
    gc.collect()
    assert [session() for session in sessions] == [None, None]
    assert {host.deadline for host in scenario.network.hosts} == {math.inf}


def test_a_fault_in_one_session_spares_the_others():
    scenario = rig.two_way([b"x"])
    client, server = rig.opened(scenario)
    faults, endpoint = [], scenario.receivers[0].endpoint
    endpoint.on_fault, server._hear = faults.append, lambda opener, now: 1 / 0
    client.send(b"y")
    other = rig.join_client(scenario, "other", rig.data())
    rig.until(scenario, lambda: other.done)
    assert (other.error, type(faults[0])) == (None, ZeroDivisionError)
    assert "a fault in netfec" in str(server.error)


def test_broadcasts_past_the_limit_are_refused_while_the_others_carry_on():
    scenario = rig.one_way([b"x"])
    rig.opened(scenario)
    network, endpoint, writers = scenario.network, scenario.receivers[0].endpoint, []
    for _ in range(MAX_BROADCASTS):
        options, entropy = Options(rate=1e6), network.random.randbytes
        sender = OneWaySender(
            options, DeclaredLink(), GROUP, FileSpool.in_memory, entropy, network.now
        )
        writers.append(WritingApp(scenario.sender.endpoint.start(sender), [b"a", b"b"], interval=5))
    network.programs += writers
    rig.wait(scenario, 4)
    assert (len(endpoint.arrivals), endpoint.stats().refused > 0) == (MAX_BROADCASTS, True)
    rig.wait(scenario, 2)
    for session in list(endpoint.arrivals)[1:MAX_BROADCASTS]:
        (reader := ReadingApp([session]))(network.now)
        assert reader.messages == [b"a", b"b"]


@pytest.mark.parametrize("mode", rig.MODES)
@pytest.mark.parametrize("seed", range(8))
def test_no_sound_datagram_raises_or_spins(mode, seed):
    """The peer is no stranger here: it rewrites the bodies of its own datagrams."""
    draw = random.Random(seed)
    scheme = rig.schemes(mode)[seed % len(rig.schemes(mode))]
    scenario = rig.in_mode(mode, rig.data(60_000, 900), rig.LOSSY, scheme=scheme, timeout=2)
    changed = []

    def rewrite(host, source):
        def tap(datagram, now):
            if draw.random() < 0.3 and len(changed) < 200:
                body, at = bytearray(datagram[:-4]), draw.randrange(11, 50)
                body[at : at + 1] = draw.choice([b"\0", b"\1", b"\xff", draw.randbytes(1), b""])
                host.inbound.append(with_crc(bytes(body)), source.name)
                changed.append(body)

        source.tap = tap

    rewrite(scenario.receivers[0], scenario.sender)
    rewrite(scenario.sender, scenario.receivers[0])
    scenario.run(limit=600)
    assert changed
    assert scenario.done
