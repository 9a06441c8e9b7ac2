import gc
import tracemalloc

import pytest

from netfec.errors import PeerError, PeerTimeoutError
from netfec.lab import Link
from netfec.protocol.connection import handshake
from netfec.protocol.connection.agreement import offer
from netfec.protocol.options import Options
from netfec.protocol.wire.datagram import Kind, label, with_crc
from netfec.protocol.wire.fields import FieldReader
from netfec.protocol.wire.terms import KNOWN_EXTENSIONS, Terms
from netfec.schemes import Mds
from tests.protocol import rig
from tests.protocol.rig import KEY

TERMS = offer(Options()).pack()


def hello(number, cookie=bytes(16), terms=TERMS):
    return with_crc(label(Kind.HELLO, number.to_bytes(6)) + bytes(2) + cookie + terms)


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
def test_the_handshake_takes_one_round_trip(key):
    outcome = rig.delivers(rig.two_way([b"first"], Link(delay=0.02), key=key))
    assert outcome.seconds == pytest.approx(0.06, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_the_handshake_survives_heavy_loss_and_makes_one_connection(seed):
    link = Link(delay=0.05, loss=0.7, duplicate=0.5, jitter=0.2)
    scenario = rig.two_way([b"first"], link, key=KEY, seed=seed)
    assert scenario.run().delivered
    assert scenario.receivers[0].endpoint.accepted == 1


def test_a_server_that_never_answers_is_named_at_the_timeout():
    scenario = rig.two_way([b"x"], rig.NONE, timeout=3)
    assert "no answer from receiver 1 in 3 s" in scenario.run().error
    assert isinstance(scenario.writer.error, PeerTimeoutError)
    assert scenario.network.now == pytest.approx(3, abs=0.01)


def test_the_ends_agree_on_the_stricter_terms():
    server = Options(mtu=600, max_message_size=5000, ordered=False)
    scenario = rig.two_way([bytes(range(250)) * 20], server=server)
    log = rig.recorded(scenario.sender)
    client, _ = rig.opened(scenario)
    assert (rig.largest(log), client.max_message_size, client.options.ordered) == (600, 5000, False)


@pytest.mark.parametrize(
    "scheme", [b"", b"\xee", b"\x01", b"\x01" + bytes(5), b"\x09" + Mds().pack()], ids=repr
)
def test_a_scheme_that_cannot_be_received_is_refused(scheme):
    scenario = rig.two_way([])
    server, log = scenario.receivers[0], rig.recorded(scenario.receivers[0])
    rig.hand(scenario, server, [hello(1, terms=TERMS[:15] + scheme)], "stranger")
    refusal = label(Kind.REFUSE, (1).to_bytes(6)) + bytes([handshake.Refusal.SCHEME])
    assert [datagram for datagram, _ in log] == [with_crc(refusal)]


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
def test_an_unproven_client_gets_at_most_three_times_what_it_sent(key):
    scenario = rig.two_way([], rig.CLEAN, rig.NONE, key=key)
    scenario.run()
    forward, back = scenario.lanes[0]
    assert 0 < back.bytes <= 3 * forward.bytes
    assert not scenario.receivers[0].endpoint.arrivals


@pytest.mark.parametrize("with_cookies", [False, True])
def test_a_client_gets_in_through_a_flood_of_hellos_and_memory_stays_flat(
    with_cookies, monkeypatch
):
    monkeypatch.setattr(handshake, "COOKIES_FROM", 16)
    monkeypatch.setattr(handshake, "MAX_HALF_OPEN", 128)
    scenario = rig.two_way(rig.data())
    server, answers, numbers = scenario.receivers[0], [], iter(range(1 << 20))
    server.tap = lambda datagram, now: answers.append(datagram)

    def flood(rounds):
        for _ in range(rounds):
            retries = [each for each in answers if with_cookies and each[0] == Kind.RETRY]
            again = [hello(int.from_bytes(each[1:7]), each[7:23]) for each in retries]
            answers.clear()
            rig.hand(scenario, server, again + [hello(next(numbers)) for _ in range(30)], "flood")
            rig.wait(scenario, 0.01)
        gc.collect()  # which also empties the free lists, or they would count as growth
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        flood(10)
        late = rig.join_client(scenario, "late", [b"let me in"])
        settled = flood(30)
        assert flood(60) < settled + 50_000
    finally:
        tracemalloc.stop()
    assert server.endpoint.stats().half_open == (127 if with_cookies else 16)
    assert (late.done, late.error) == (True, None)
    assert server.endpoint.arrivals[1].take() == b"let me in"
    rig.delivers(scenario)
    rig.wait(scenario, Options.timeout)
    assert server.endpoint.stats().half_open == 0


def test_a_cookie_holds_only_for_the_address_that_got_it(monkeypatch):
    monkeypatch.setattr(handshake, "COOKIES_FROM", 0)
    scenario = rig.two_way([], rig.NONE)
    server, log = scenario.receivers[0], rig.recorded(scenario.receivers[0])
    rig.hand(scenario, server, [hello(1)], "here")
    for source in ("elsewhere", "here"):
        rig.hand(scenario, server, [hello(1, cookie=log[0][0][7:23])], source)
    assert [datagram[0] for datagram, _ in log] == [Kind.RETRY, Kind.RETRY, Kind.WELCOME]


@pytest.mark.parametrize("head_start", [0, 0.1])
def test_past_the_limit_clients_are_refused_at_once_and_the_rest_carry_on(head_start):
    scenario = rig.two_way(rig.data(500_000))
    scenario.receivers[0].endpoint.max_connections = 1
    rig.wait(scenario, head_start)
    extra = rig.join_client(scenario, "extra", [b"me too"])
    rig.until(scenario, lambda: extra.error, limit=0.05)
    assert isinstance(extra.error, PeerError)
    assert "as many connections as it allows" in str(extra.error)
    rig.delivers(scenario)
    assert scenario.receivers[0].endpoint.stats().accepted == 1


def test_a_hello_of_mostly_zeros_is_not_taken_for_a_damaged_packet():
    scenario = rig.two_way([], rig.NONE)
    server, log = scenario.receivers[0], rig.recorded(scenario.receivers[0])
    rig.hand(scenario, server, [hello(number) for number in range(50)], "client")
    assert [datagram[0] for datagram, _ in log] == [Kind.WELCOME] * 50


@pytest.mark.parametrize("flags", [0x00, 0x80, 0xFE])
def test_only_extensions_that_both_ends_offer_hold(flags):
    theirs = Terms.parse(FieldReader(bytes([flags]) + TERMS[1:]))
    assert theirs.agreed_with(offer(Options())).extensions == flags & KNOWN_EXTENSIONS
