"""From the shared key to the keys of one connection or broadcast, and when each is replaced.

Connections run Noise_NNpsk0_25519_AESGCM_SHA256, as revision 34 of the Noise Protocol Framework
specifies it. A broadcast has no handshake, so each of its senders derives keys from a fresh salt.

Each datagram says which generation of key has sealed it. So an update takes no message, and no
loss or reordering can upset it. `cryptography` is slow to load, and is imported only for a key.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

from netfec._native import aead

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

KEY_SIZE = 32
GENERATION_SIZE = 4  # the end of a broadcast's salt
PROTOCOL_NAME = b"Noise_NNpsk0_25519_AESGCM_SHA256"  # 32 bytes, so Noise takes it unhashed

# RFC 9001, section 6.6 and appendix B.1. One key may seal 2**23 packets of any size, or 2**28 of
# up to 2 KiB: either way 2**39 bytes. The limit on forgeries is for all of a session's keys.
PERIOD_BITS = 23
KEY_LIFETIME = 1 << 39
MAX_FORGERIES = 1 << 52

_log = logging.getLogger("netfec")

Derivation = Callable[[int], bytes]  # from a generation to its key


class WrongKeyError(Exception):
    """A handshake message was not made with this key, or was changed on the way."""


class KeySchedule(NamedTuple):
    """The keys of one direction."""

    derive: Derivation
    forgeries: int  # after so many, nothing more is opened
    period_bits: int = 63  # the generation is the datagram's number without so many low bits,
    lifetime: int = 0  # or with this, it ends the prefix, and rises after so many bytes


def updating_keys(derive: Derivation) -> KeySchedule:
    return KeySchedule(derive, MAX_FORGERIES, period_bits=PERIOD_BITS)


def lasting_key(derive: Derivation) -> KeySchedule:
    """To open what comes from a peer that cannot update."""
    return KeySchedule(derive, MAX_FORGERIES)


def lasting_key_with_warning(derive: Derivation, largest_packet: int, peer: object) -> KeySchedule:
    """To seal for such a peer. The connection goes on past the limit, and the user is told."""

    def first_key(generation: int) -> bytes:
        if generation == 1:
            _log.warning(
                "the connection with %s is wearing out its key, which netfec 1.0.0 there cannot "
                "update: connect anew, or upgrade it",
                peer,
            )
        return derive(0)

    datagrams = KEY_LIFETIME // max(largest_packet, 2048)
    return KeySchedule(first_key, MAX_FORGERIES, period_bits=datagrams.bit_length() - 1)


def broadcast_keys(key: bytes | None, prefix: bytes) -> KeySchedule | None:
    """The keys of the sender whose datagrams start with `prefix`, which holds 128 random bits.

    Release 1.0.0 takes each generation for a new broadcast, so each lasts as long as it may.
    """
    if key is None:
        return None

    def derive(generation: int) -> bytes:
        salt = prefix[:-GENERATION_SIZE] + generation.to_bytes(GENERATION_SIZE)
        return _hkdf(key, salt, b"netfec 1 broadcast")

    return KeySchedule(derive, MAX_FORGERIES, lifetime=KEY_LIFETIME)


@cache
def load_primitives() -> None:
    """For a listener, which must not have to read a file when a peer calls."""
    first, second = (Noise(bytes(KEY_SIZE), b"", bytes(KEY_SIZE)) for _ in range(2))
    first.read(second.write(second.read(first.write(b""))))  # some modules load only on first use
    aead.backends()


def _hkdf(material: bytes, salt: bytes, info: bytes, size: int = KEY_SIZE) -> bytes:
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    return HKDF(SHA256(), size, salt=salt, info=info).derive(material)


class Noise:
    """One side of the pattern `-> psk, e` and `<- e, ee`. Each side writes once and reads once."""

    def __init__(self, key: bytes, prologue: bytes, ephemeral: bytes) -> None:
        self._secret = ephemeral
        self._hash = self._chain = PROTOCOL_NAME
        self._peer: bytes | None = None
        self._mix_hash(prologue)
        self._chain, extra, self._key = self._derive(key, 3)
        self._mix_hash(extra)
        self._ephemeral: X25519PrivateKey | None = None

    def write(self, payload: bytes) -> bytes:
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        self._ephemeral = X25519PrivateKey.from_private_bytes(self._secret)
        public = self._ephemeral.public_key().public_bytes_raw()
        try:
            self._mix_ephemeral(public)
        except ValueError:  # the peer's public key has a low order
            raise WrongKeyError from None
        sealed = AESGCM(self._key).encrypt(bytes(12), payload, self._hash)
        self._mix_hash(sealed)
        return public + sealed

    def read(self, message: bytes) -> bytes:
        """The payload. A message that is refused leaves the state as it was."""
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        before = self._hash, self._chain, self._key, self._peer
        self._peer, sealed = message[:KEY_SIZE], message[KEY_SIZE:]
        try:
            self._mix_ephemeral(self._peer)
            payload = AESGCM(self._key).decrypt(bytes(12), sealed, self._hash)
        except (InvalidTag, ValueError):
            self._hash, self._chain, self._key, self._peer = before
            raise WrongKeyError from None
        self._mix_hash(sealed)
        return payload

    def split(self) -> tuple[Derivation, Derivation]:
        """The keys from the initiator and from the responder. Generation 0 is Noise's own."""
        return partial(_transport_key, self._chain, 0), partial(_transport_key, self._chain, 1)

    def _mix_ephemeral(self, public: bytes) -> None:
        """The token `e`, and `ee` once both keys are known."""
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

        self._mix_hash(public)
        self._mix_key(public)
        if self._ephemeral is not None and self._peer is not None:
            self._mix_key(self._ephemeral.exchange(X25519PublicKey.from_public_bytes(self._peer)))

    def _mix_hash(self, data: bytes) -> None:
        self._hash = hashlib.sha256(self._hash + data).digest()

    def _mix_key(self, material: bytes) -> None:
        self._chain, self._key = self._derive(material, 2)

    def _derive(self, material: bytes, count: int) -> list[bytes]:
        output = _hkdf(material, self._chain, b"", count * KEY_SIZE)
        return [output[at : at + KEY_SIZE] for at in range(0, len(output), KEY_SIZE)]


def _transport_key(chain: bytes, direction: int, generation: int) -> bytes:
    info = b"netfec 1 key update" + generation.to_bytes(8) if generation else b""
    return _hkdf(b"", chain, info, 2 * KEY_SIZE)[direction * KEY_SIZE :][:KEY_SIZE]
