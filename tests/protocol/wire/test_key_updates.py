"""Keys that wear out within a test, and the limits that hold outside one."""

import hmac
from collections import Counter

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from netfec._native.datagrams import Datagrams
from netfec.errors import PeerError
from netfec.lab import Link
from netfec.protocol.connection import agreement
from netfec.protocol.options import Options
from netfec.protocol.wire import keys, limits
from netfec.protocol.wire.preamble import Prefix
from netfec.protocol.wire.terms import KNOWN_EXTENSIONS, Extension
from tests.protocol import rig
from tests.protocol.rig import KEY

ROUGH = Link(rate=20e6, delay=0.01, loss=0.1, jitter=0.02, duplicate=0.05)
CHAIN = b"the chaining key of a handshake."


@pytest.fixture
def short_lives(monkeypatch):
    """Eight datagrams to a key, so that several keys are in flight at once."""
    monkeypatch.setattr(keys, "PERIOD_BITS", 3)
    monkeypatch.setattr(keys, "KEY_LIFETIME", 8 * 2048)


@pytest.mark.parametrize("mode", rig.MODES)
def test_keys_are_updated_under_loss_and_reordering_and_no_datagram_suffers(mode, short_lives):
    scenario = rig.in_mode(mode, rig.data(200_000), ROUGH, key=KEY)
    outcome = rig.delivers(scenario)
    assert outcome.sender.datagrams_sent > 160
    assert (outcome.sender.malformed, outcome.receiver.malformed) == (0, 0)


def test_each_key_of_a_broadcast_or_member_is_that_of_its_prefix_as_in_the_first_release(
    short_lives,
):
    scenario = rig.group(rig.data(300_000), rig.LOSSY, key=KEY)
    logs = [rig.recorded(host) for host in scenario.network.hosts]
    rig.delivers(scenario)
    for log in logs:
        uses = Counter()
        for number, (datagram, _) in enumerate(log):
            prefix = Prefix.parse(datagram).whole
            head, uses[prefix] = prefix + number.to_bytes(6), uses[prefix] + 1
            cipher = AESGCM(HKDF(SHA256(), 32, prefix, b"netfec 1 broadcast").derive(KEY))
            assert cipher.decrypt(number.to_bytes(12), datagram.removeprefix(head), head)
        assert len(uses) > 1
        assert max(uses.values()) == 8


def test_a_listener_joins_under_a_later_key(short_lives):
    scenario = rig.one_way(rig.data(100_000, 1000), interval=0.02, key=KEY)
    rig.cut(scenario)
    rig.wait(scenario, 1)
    rig.cut(scenario, False)
    assert "nothing arrived of blocks 1 to" in scenario.run().error
    assert scenario.readers[0].messages[-30:] == scenario.messages[-30:]


@pytest.mark.parametrize("mode", ["one_way", "multicast"])
def test_a_broadcast_cannot_be_replayed_from_a_later_key(mode, short_lives):
    scenario = rig.in_mode(mode, rig.data(50_000), rig.CLEAN, key=KEY)
    log, server = rig.recorded(scenario.sender), scenario.receivers[0]
    rig.delivers(scenario)
    rig.wait(scenario, 60)
    rig.hand(scenario, server, [datagram for datagram, _ in log[20:]], "sender")
    assert len(server.endpoint.arrivals) == 1


def specified_key(direction, generation):
    """RFC 5869 written out, with what docs/wire-format.md puts into it."""
    info = b"netfec 1 key update" + generation.to_bytes(8) if generation else b""
    secret = hmac.digest(CHAIN, b"", "sha256")
    first = hmac.digest(secret, info + b"\1", "sha256")
    return (first, hmac.digest(secret, first + info + b"\2", "sha256"))[direction]


def sealed_by(client, extensions, count):
    noise, options, out = keys.Noise(KEY, b"", bytes(32)), Options(key=KEY, mtu=1500), Datagrams()
    noise._chain, terms = CHAIN, agreement.offer(options)._replace(extensions=extensions)
    reached = agreement.Agreement.reach(options, terms, "far", b"abcdef", noise.split(), client)
    for _ in range(count):
        reached.sealer.control(out, "far", b"\3")
    return [datagram for datagram, _ in out]


def opens(datagram, number, key):
    return AESGCM(key).decrypt(number.to_bytes(12), datagram[11:], datagram[:11]) == b"\3"


@pytest.mark.parametrize("direction", [0, 1])
@pytest.mark.parametrize("generation", [1, 2, 512])
def test_a_connections_key_seals_two_to_the_23_datagrams(direction, generation, monkeypatch):
    monkeypatch.setattr(limits, "FIRST_NUMBER", last := generation * 2**23 - 1)
    before, after = sealed_by(direction == 0, KNOWN_EXTENSIONS, 2)
    assert opens(before, last, specified_key(direction, generation - 1))
    assert opens(after, last + 1, specified_key(direction, generation))


@pytest.mark.parametrize(("first", "warnings"), [(2**23 - 1, 0), (2**28 - 1, 1), (2**29, 0)])
def test_a_peer_that_cannot_update_keeps_its_key_with_one_warning(
    first, warnings, monkeypatch, caplog
):
    monkeypatch.setattr(limits, "FIRST_NUMBER", first)
    for number, datagram in enumerate(sealed_by(True, Extension.PATH_MTU, 3), first):
        assert opens(datagram, number, specified_key(0, 0))
    assert caplog.text.count("with far is wearing out its key") == warnings


def test_a_connection_without_updates_outlives_its_key(short_lives, monkeypatch):
    monkeypatch.setattr(agreement, "KNOWN_EXTENSIONS", KNOWN_EXTENSIONS & ~Extension.KEY_UPDATE)
    outcome = rig.delivers(rig.two_way(rig.data(100_000), ROUGH, key=KEY))
    assert (outcome.sender.malformed, outcome.receiver.malformed) == (0, 0)


@pytest.mark.parametrize("mode", rig.MODES)
def test_too_many_forgeries_end_the_session_for_good_and_say_why(mode, monkeypatch):
    monkeypatch.setattr(keys, "MAX_FORGERIES", 5)
    scenario = rig.in_mode(mode, rig.data(100_000, 1000), rig.CLEAN, interval=0.05, key=KEY)
    log, host, reader = rig.recorded(scenario.sender), scenario.receivers[0], scenario.readers[0]
    rig.until(scenario, lambda: reader.messages)
    forged = log[-1][0][:-1]
    rig.hand(scenario, host, [forged] * 4, "sender")
    assert reader.session.error is None
    rig.hand(scenario, host, [forged], "sender")
    assert isinstance(reader.session.error, PeerError)
    assert "forged datagrams" in str(reader.session.error)
    rig.wait(scenario, 120)
    assert reader.session.done
    assert len(host.endpoint.arrivals) == 1
