"""Connections over paths that take less, or more, than was agreed."""

from dataclasses import replace

import pytest

from netfec.lab import PROFILES, Link
from netfec.protocol.connection import agreement
from netfec.protocol.options import Options
from netfec.protocol.wire.frames import Frame
from netfec.protocol.wire.sizing import sized_block
from netfec.protocol.wire.terms import KNOWN_EXTENSIONS, Extension
from tests.protocol import rig

FAST = Link(rate=50e6, delay=0.005)
BODY = 11  # where it starts in a datagram


def symbols(log):
    return [entry for entry in log if entry[0][0] == 0x18 and entry[0][BODY] & 0x80]


def probes(log):
    return [each for each, _ in log if each[0] == 0x18 and each[BODY] == Frame.PROBE]


@pytest.fixture
def first_release(monkeypatch):
    monkeypatch.setattr(agreement, "KNOWN_EXTENSIONS", KNOWN_EXTENSIONS & ~Extension.PATH_MTU)


@pytest.mark.parametrize("scheme", rig.schemes("two_way"), ids=rig.name)
def test_every_scheme_passes_a_lossy_black_hole(scheme):
    link = replace(rig.LOSSY, mtu=700, jitter=0.002, duplicate=0.05)
    outcome = rig.delivers(rig.two_way(rig.data(170_000), link, scheme=scheme, key=rig.KEY))
    assert outcome.seconds < 3
    assert outcome.receiver.malformed == 0


@pytest.mark.parametrize("size", [600, 1100, 5000])
@pytest.mark.parametrize("mtu", [1280, 9216])
def test_a_lone_message_passes_the_least_path(size, mtu):
    scenario = rig.two_way(rig.data(size), replace(rig.CLEAN, mtu=576), mtu=mtu)
    assert rig.delivers(scenario).seconds < 1


@pytest.mark.parametrize("profile", ["radio-1200", "radio-9600", "satphone", "awful"])
def test_a_slow_or_bad_link_finds_its_black_hole_before_the_timeout(profile):
    rig.delivers(
        rig.two_way(rig.data(8000), *(replace(way, mtu=1000) for way in PROFILES[profile]))
    )


@pytest.mark.parametrize("lifetime", [None, 0.1])
def test_small_messages_that_arrive_do_not_hide_a_black_hole(lifetime):
    messages = [bytes([n % 250 + 1]) * (1100 if n % 10 == 0 else 20) for n in range(300)]
    scenario = rig.two_way(messages, replace(rig.CLEAN, mtu=1000), interval=0.01, ordered=False)
    scenario.writer.lifetime = lifetime
    assert scenario.run().error is None
    assert set(messages[250:]) <= set(scenario.readers[0].messages[-60:])


def test_a_clean_link_costs_little_more_than_ethernets_headers():
    outcome = rig.delivers(rig.two_way(rig.data(4_000_000, 65536), *PROFILES["clean"]))
    assert outcome.wire_cost <= 1.045


@pytest.mark.parametrize(
    ("client", "server", "largest"),
    [
        ({}, {}, 9000),
        ({"mtu": 1400}, {}, 1400),
        ({}, {"mtu": 1400}, 1400),
        ({}, {"mtu": 1280}, 1280),
    ],
)
def test_it_grows_to_the_path_or_to_the_mtu_that_either_end_was_given(client, server, largest):
    link = replace(FAST, mtu=9000)
    scenario = rig.two_way(rig.data(1_200_000), link, server=Options(**server), **client)
    log = rig.recorded(scenario.sender)
    rig.delivers(scenario)
    assert rig.largest(log) == rig.largest(symbols(log)) == largest


def test_a_path_that_changes_in_mid_transfer_is_followed_down_and_up():
    link = replace(rig.CLEAN, mtu=1500)
    scenario = rig.two_way(rig.data(100_000, 100_000) * 100, link)
    log = rig.recorded(scenario.sender)
    for mtu, seconds in [(1500, 0.3), (1000, 1.2), (1500, 1.8)]:
        scenario.lanes[0][0].change(replace(link, mtu=mtu))
        rig.wait(scenario, seconds)
        assert mtu - 50 < rig.largest(symbols(log[-100:])) <= mtu
    rig.delivers(scenario)


def test_jumbo_packets_are_given_up_when_the_link_becomes_slow():
    link = replace(FAST, mtu=9000)
    scenario = rig.two_way(rig.data(2_200_000), link)
    log = rig.recorded(scenario.sender)
    rig.wait(scenario, 0.3)
    assert rig.largest(symbols(log[-20:])) == 9000
    scenario.lanes[0][0].change(replace(link, rate=5e5, queue=1))
    rig.wait(scenario, 6)
    assert rig.largest(log[-50:]) <= 1280
    scenario.lanes[0][0].change(link)
    rig.delivers(scenario)


def test_lost_probes_do_not_count_as_loss():
    scenario = rig.two_way(rig.data(1_500_000), replace(FAST, mtu=1280))
    log = rig.recorded(scenario.sender)
    outcome = rig.delivers(scenario)
    assert rig.largest(log) == 1500
    assert outcome.sender.loss == 0


def test_neither_an_idle_connection_nor_a_slow_link_is_probed():
    idle, slow = rig.two_way(rig.data(50_000)), rig.two_way(rig.data(350_000), Link(rate=1e6))
    logs = rig.recorded(idle.sender), rig.recorded(slow.sender)
    rig.opened(idle)
    rig.wait(idle, 700)
    rig.delivers(slow)
    assert list(map(probes, logs)) == [[], []]


def test_an_outage_is_no_black_hole():
    scenario = rig.two_way(rig.data(800_000), rig.LOSSY, mtu=1280)
    log = rig.recorded(scenario.sender)
    rig.wait(scenario, 0.2)
    rig.cut(scenario)
    rig.wait(scenario, 3)
    rig.cut(scenario, dead=False)
    rig.delivers(scenario)
    assert Frame.FRAGMENT not in {datagram[BODY] for datagram, _ in log[10:]}


def test_a_path_under_the_least_mtu_is_named_with_no_advice():
    scenario = rig.two_way(rig.data(500_000), replace(rig.CLEAN, mtu=400), timeout=1.5)
    assert "drops packets of 576 bytes, the least that netfec needs" in scenario.run().error
    assert scenario.writer.error.options == ()


def test_a_peer_that_cannot_shrink_brings_advice(first_release):
    scenario = rig.two_way(rig.data(), replace(rig.CLEAN, mtu=1000), timeout=1)
    assert "those of 1280 bytes do not, so lower the mtu" in scenario.run().error
    assert scenario.writer.error.options == ("mtu",)


def test_a_stall_with_another_cause_brings_no_advice(first_release, monkeypatch):
    scenario = rig.two_way([], timeout=1)
    client, _ = rig.opened(scenario)
    monkeypatch.setattr("netfec.schemes.base.BlockReceiver.absorb", lambda *_: None)
    client.send(b"\1" * 50_000)
    assert scenario.run().error.endswith("none of our data has reached it for 1 s")
    assert client.error.options == ()


def test_symbols_of_a_size_that_their_block_cannot_have_are_malformed():
    scenario = rig.two_way([], server=Options(mtu=1500))
    client, server = rig.opened(scenario)
    fields = [sized_block(1, 63), sized_block(1, 1448), sized_block(1, 1447), sized_block(1, 1000)]
    bodies = [b"\xc0\x02" + field.to_bytes(4) + bytes(4) for field in fields]
    rig.hand(scenario, scenario.receivers[0], [rig.sealed(client, b) for b in bodies], "sender")
    assert server.stats().malformed == 3


@pytest.mark.parametrize("size", [700, 1200])
def test_fragments_are_paced_for_a_link_whose_queue_holds_none(size):
    link = Link(rate=64e3, delay=0.15, queue=0.01, mtu=576)
    assert rig.delivers(rig.two_way(rig.data(size), link)).seconds < 15
