import pytest
from noise.connection import NoiseConnection

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener, Sealer, sort
from netfec.protocol.wire.keys import (
    PROTOCOL_NAME,
    Noise,
    WrongKeyError,
    broadcast_keys,
    updating_keys,
)
from netfec.protocol.wire.preamble import Prefix
from tests.protocol import rig
from tests.protocol.rig import KEY

PROLOGUE = b"netfec 1abcdef"
LABEL = b"\x18abcdef"


def ours(key=KEY, secret=1):
    return Noise(key, PROLOGUE, bytes([secret]) * 32)


@pytest.mark.parametrize("we_initiate", [True, False])
def test_noise_agrees_with_an_independent_implementation(we_initiate):
    us, them = ours(), NoiseConnection.from_name(PROTOCOL_NAME)
    them.set_as_responder() if we_initiate else them.set_as_initiator()
    them.set_psks(KEY)
    them.set_prologue(PROLOGUE)
    them.start_handshake()
    for our_turn in (we_initiate, not we_initiate):
        if our_turn:
            assert them.read_message(us.write(b"our terms")) == b"our terms"
        else:
            assert us.read(bytes(them.write_message(b"their terms"))) == b"their terms"

    out, back = map(updating_keys, us.split()[:: 1 if we_initiate else -1])
    sealer, opener, state = Sealer(LABEL, 4, out, 0), Opener(LABEL, 4, back, 0), them.noise_protocol
    for number in range(3):
        head, batch = LABEL + number.to_bytes(4), Datagrams()
        sealer.control(batch, None, b"\x03to them")
        assert batch[0][0].startswith(head)
        assert state.cipher_state_decrypt.decrypt_with_ad(head, batch[0][0][11:]) == b"\x03to them"
        batch.clear()
        batch.append(head + state.cipher_state_encrypt.encrypt_with_ad(head, b"\x03to us"), None)
        sort(batch, {opener.label: opener})
        assert opener.frames.pop() == (number, b"\x03to us")


def test_a_refused_message_does_not_spoil_the_handshake():
    client, server = ours(), ours(secret=2)
    server.read(client.write(b""))
    answer = server.write(b"welcome")
    for forged in (b"", answer[:20], answer[:-1], bytes(32) + answer[32:], answer[::-1]):
        with pytest.raises(WrongKeyError):
            client.read(forged)
    assert client.read(answer) == b"welcome"


def test_another_key_is_refused():
    with pytest.raises(WrongKeyError):
        ours(key=bytes(32)).read(ours().write(b"terms"))


@pytest.mark.parametrize("mode", rig.MODES)
@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
def test_a_key_hides_the_messages(mode, key):
    scenario = rig.in_mode(mode, [b"attack at dawn" * 50], rig.CLEAN, key=key)
    log = rig.recorded(scenario.sender)
    rig.delivers(scenario)
    assert any(b"attack at dawn" in datagram for datagram, _ in log) == (key is None)


@pytest.mark.parametrize("mode", rig.MODES)
@pytest.mark.parametrize("pause", [0, 60])
def test_a_replayed_transfer_delivers_nothing_again(mode, pause):
    scenario = rig.in_mode(mode, rig.data(20_000), rig.CLEAN, key=KEY)
    log, server = rig.recorded(scenario.sender), scenario.receivers[0]
    rig.delivers(scenario)
    rig.wait(scenario, pause)
    for datagram, _ in list(log):
        rig.hand(scenario, server, [datagram], "sender")
    assert len(server.endpoint.arrivals) == 1
    assert scenario.readers[0].messages == scenario.messages


def test_a_changed_datagram_is_counted_and_dropped():
    scenario = rig.two_way([], key=KEY)
    client, server = rig.opened(scenario)
    abort = rig.sealed(client, b"\x05stop")
    changed = [abort[:at] + bytes([abort[at] ^ 1]) + abort[at + 1 :] for at in range(7, len(abort))]
    rig.hand(scenario, scenario.receivers[0], changed, "sender")
    assert (server.error, server.stats().malformed) == (None, len(changed))


def test_no_key_or_nonce_repeats_across_restarts_or_members():
    datagrams = []
    for _ in range(3):
        for mode in ("multicast", "one_way"):
            scenario = rig.in_mode(mode, rig.data(5000), rig.LOSSY, key=KEY, seed=len(datagrams))
            logs = [rig.recorded(host) for host in scenario.network.hosts]
            rig.delivers(scenario)
            datagrams += [datagram for log in logs for datagram, _ in log]
    prefixes = [Prefix.parse(datagram).whole for datagram in datagrams]
    heads = {datagram[: len(p) + 6] for datagram, p in zip(datagrams, prefixes, strict=True)}
    assert len(heads) == len(datagrams)

    def fingerprint(prefix):
        return broadcast_keys(KEY, prefix).derive(int.from_bytes(prefix[-4:]))

    senders = 3 * (2 + 3)
    assert len(set(map(fingerprint, set(prefixes)))) == senders
