"""The real protocol over the real line code, on a wire in virtual time."""

import random
from dataclasses import replace

import pytest

from netfec.aio.carriers.serial_plan import plan_line
from netfec.lab.serial_simulator import SerialScenario, Station
from netfec.lab.simulator import ReadingApp, WritingApp, random_messages
from netfec.lab.wire import Wire
from netfec.line.line import Line
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.options import DeclaredLink, Options

BAUD = 115_200
KEY = bytes(range(32))


def scenario(size, options=None, declared=None, port=None, back=None, **wire):
    forward = Wire(**{"delay": 0.02, **wire})
    wires = forward, back or forward
    return SerialScenario(
        port or int(forward.baud), wires, random_messages(size), options, declared
    )


def share(transfer, size):
    assert transfer.run(600)
    assert (transfer.reader.messages, transfer.writer.error) == (random_messages(size), None)
    return size / (transfer.forward.wire.baud / 10) / transfer.now


@pytest.mark.parametrize(
    ("wire", "size", "least"),
    [
        ({}, 60_000, 0.90),
        ({"ber": 1e-4}, 60_000, 0.75),
        ({"ber": 1e-3}, 40_000, 0.65),
        ({"ber": 1e-4, "slip": 1e-4}, 60_000, 0.65),
        ({"ber": 1e-2}, 30_000, 0.45),
        ({"ber": 1e-4, "bursts": 1e-4, "extra": 1e-4}, 30_000, 0.5),
        ({"ber": 1e-3, "baud": 1200}, 8000, 0.6),
        ({"ber": 1e-3, "baud": 19_200, "port": BAUD}, 30_000, 0.6),
        ({"ber": 1e-3, "turnaround": 0.05}, 40_000, 0.45),
        ({"collides": True, "baud": 1200}, 6000, 0.25),
        ({"collides": True, "delay": 0.0}, 80_000, 0.5),
        ({"ber": 1e-4, "collides": True}, 80_000, 0.5),
    ],
    ids=str,
)
def test_it_finds_what_the_line_needs(wire, size, least):
    assert share(scenario(size, **wire), size) >= least


def test_it_follows_noise_that_changes():
    transfer, chosen = scenario(170_000), []
    for ber, seconds in [(0, 2), (1e-2, 3), (1e-3, 5), (0, 5)]:
        transfer.forward.wire = transfer.back.wire = replace(transfer.forward.wire, ber=ber)
        transfer.run(seconds)
        chosen.append(transfer.sender.line.sender.packets)
    assert chosen in ([8, 10, 9, 8], [8, 11, 9, 8])  # at 1e-2, ten are often enough
    assert share(transfer, 170_000) > 0.7


def test_each_direction_is_coded_for_its_own_noise():
    transfer = scenario(40_000, Options(key=KEY), back=Wire(ber=2e-2))
    assert share(transfer, 40_000) > 0.75
    assert transfer.sender.line.sender.packets == 8 < 10 < transfer.receiver.line.sender.packets


def test_a_full_duplex_line_is_not_left_taking_turns_by_an_outage():
    transfer = scenario(80_000)
    wire = transfer.forward.wire
    for baud in (BAUD, 0):
        transfer.forward.wire = transfer.back.wire = replace(wire, baud=baud)
        transfer.run(2)
    transfer.forward.wire = transfer.back.wire = wire
    assert share(transfer, 80_000) > 0.6
    assert not any(
        end.line._duplex.needs_turns(transfer.now) for end in (transfer.sender, transfer.receiver)
    )


def test_one_way_with_a_key_bears_slips_too_and_the_receiver_is_silent():
    declared = DeclaredLink(ber=1e-3)
    transfer = scenario(60_000, Options(key=KEY), declared, ber=1e-3, slip=2e-5)
    assert share(transfer, 60_000) > 0.55
    assert transfer.back.counters["bytes"] == 0


def test_a_rate_is_kept_to_with_the_coding_included():
    transfer = scenario(10_000, Options(rate=16_000), ber=1e-2)
    share(transfer, 10_000)
    ahead = 200  # bytes: what the port is given early, and the last frame
    assert 1400 * transfer.now < transfer.forward.counters["bytes"] <= 2000 * transfer.now + ahead


def test_a_rate_spares_a_modem_that_holds_less_than_a_frame():
    transfer = scenario(10_000, Options(rate=15_000), port=BAUD, baud=19_200, buffer=128)
    assert share(transfer, 10_000) > 0.75
    assert transfer.forward.counters["lost"] == 0


def test_a_receiver_that_starts_late_is_reached():
    transfer = scenario(5000, ber=1e-3)
    wire = transfer.forward.wire
    transfer.forward.wire = replace(wire, baud=0)
    transfer.run(8)
    transfer.forward.wire = wire
    share(transfer, 5000)
    assert transfer.now < 10


@pytest.mark.parametrize("same_run", [False, True])
def test_a_sender_that_restarts_in_mid_frame_is_heard_at_once(same_run):
    transfer, plan = scenario(60_000, ber=1e-3), plan_line(Options(), BAUD)
    transfer.run(1)
    transfer.forward._flying.clear()
    old, entropy = transfer.sender.line.sender, random.Random(5).randbytes
    transfer.sender = Station(plan, transfer.forward, entropy)
    if same_run:
        transfer.sender.line.sender._run = old._run
        transfer.sender.line.sender._serial = (old._serial + 20) % 256
    dialer = Dialer(plan.options, "the line", entropy, transfer.now)
    transfer.writer = WritingApp(transfer.sender.endpoint.start(dialer), [b"again"])
    transfer.receiver.endpoint.arrivals.clear()
    transfer.reader = ReadingApp(transfer.receiver.endpoint.arrivals)
    assert (transfer.run(2), transfer.reader.messages) == (True, [b"again"])


def test_an_end_that_hears_itself_takes_no_notice():
    line = Line(11_520, 1400, random.Random(1).randbytes)
    line.offer(b"a datagram")
    assert (line.receive(line.transmit(0.0), 0.1), line.transmit(0.1)) == ([], b"")


def test_copies_in_a_row_are_sent_once_unless_the_line_is_one_way():
    for packets, expected in [(None, [b"a", b"b", b"a"]), (8, [b"a", b"a", b"b", b"a"])]:
        near, far = (
            Line(1e6, 1400, random.Random(n).randbytes, p) for n, p in [(1, packets), (2, None)]
        )
        heard = []
        for now, datagram in enumerate([b"a", b"a", b"b", b"a"]):
            near.offer(datagram)
            heard += far.receive(near.transmit(now), now)
        assert heard == expected


def test_the_port_is_given_no_more_than_it_is_about_to_send():
    line, written, now = Line(11_520, 1400, random.Random(1).randbytes, 8), 0, 0.0
    while now < 2:
        if line.has_room:
            line.offer(bytes(300))
        written += len(line.transmit(now))
        assert now * 11_520 <= written <= (now + 0.04) * 11_520 + 340
        now += 0.01
