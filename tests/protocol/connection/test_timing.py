import math
from dataclasses import replace

import pytest

from netfec.lab import PROFILES, Link
from netfec.protocol.connection.timing import HandshakeTiming
from netfec.protocol.wire.datagram import Kind
from tests.protocol import rig


def guess(*round_trips):
    timing = HandshakeTiming()
    for attempt, seconds in enumerate(round_trips):
        timing.on_arrival(attempt, 60, seconds)
        timing.on_round_trip(seconds)
    return timing.guess


def test_the_spacing_of_answers_tells_a_slow_radio_from_a_satellite():
    radio, satellite = guess(0.6, 0.65, 0.7), guess(0.6, 0.60001, 0.60002)
    assert (radio.capacity, radio.measured) == (pytest.approx(1200, rel=0.001), True)
    assert satellite.capacity > 2e5


@pytest.mark.parametrize("round_trips", [[0.6], [0.6, 1.5, 1.5]], ids=["alone", "after a stall"])
def test_without_a_true_spacing_only_the_round_trip_counts(round_trips):
    assert guess(*round_trips)[1:3] == (pytest.approx(200, rel=0.001), False)


def first_flight(scenario):
    log = rig.recorded(scenario.sender)
    rig.until(scenario, lambda: scenario.writer.session)
    rig.wait(scenario, 0.09)
    return sum(len(datagram) > 1000 for datagram, _ in log)


def test_the_server_tells_of_a_fast_way_out_behind_a_thin_way_back():
    forward, back = (replace(link, loss=0) for link in PROFILES["thin-return"])
    assert first_flight(rig.two_way(rig.data(), forward, back)) >= 20
    assert first_flight(rig.two_way(rig.data(), back, back)) == 2


def test_answers_that_a_busy_host_reads_together_keep_their_spacing():
    scenario = rig.two_way(rig.data(), Link(rate=9600, delay=0.05), rig.NONE)
    answers = rig.recorded(scenario.receivers[0])
    rig.wait(scenario, 0.35)
    for answer, at in answers[:3]:
        waited = scenario.network.now - at - 0.1
        scenario.sender.inbound.append(answer, scenario.receivers[0].name, waited)
    assert first_flight(scenario) == 2


def test_hellos_to_a_server_that_is_down_back_off():
    scenario = rig.two_way([b"x"], timeout=10)
    log = rig.recorded(scenario.sender)
    rig.cut(scenario)
    assert "no answer" in scenario.run().error
    assert len(log) <= 18


@pytest.mark.parametrize("key", [None, rig.KEY], ids=["plain", "keyed"])
def test_a_padded_hello_gets_many_answers_but_no_more_than_three_times_its_bytes(key):
    scenario = rig.two_way([b"x"], key=key)
    hellos, answers = rig.recorded(scenario.sender), rig.recorded(scenario.receivers[0])
    rig.cut(scenario)
    rig.until(scenario, lambda: hellos and hellos[-1][0][0] == Kind.PADDED_HELLO)
    rig.hand(scenario, scenario.receivers[0], [hellos[-1][0]], "client")
    sizes = [len(answer) + rig.IP_HEADERS for answer, _ in answers]
    assert len(sizes) >= 9
    assert sum(sizes) <= 3 * (len(hellos[-1][0]) + rig.IP_HEADERS)


def test_hellos_get_through_nine_tenths_lost_both_ways_within_the_timeout():
    scenario = rig.two_way([b"x"])
    log = rig.recorded(scenario.sender)
    rig.cut(scenario)
    assert "no answer" in scenario.run().error
    answers = [9 if hello[0] == Kind.PADDED_HELLO else 1 for hello, _ in log]  # at least
    assert math.prod(1 - 0.1 * (1 - 0.9**count) for count in answers) < 0.003
