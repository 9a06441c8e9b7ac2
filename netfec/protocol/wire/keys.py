"""From the shared key to the ciphers of one connection or broadcast.

Connections run Noise_NNpsk0_25519_AESGCM_SHA256, as revision 34 of the Noise Protocol Framework
specifies it. A broadcast has no handshake, so each of its senders derives a key from a fresh salt.
"""

import hashlib

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

KEY_SIZE = 32
PROTOCOL_NAME = b"Noise_NNpsk0_25519_AESGCM_SHA256"  # 32 bytes, so Noise takes it unhashed


class WrongKeyError(Exception):
    """A handshake message was not made with this key, or was changed on the way."""


def broadcast_cipher(key: bytes | None, prefix: bytes) -> AESGCM | None:
    """The cipher of the sender whose datagrams start with `prefix`, which holds 128 random bits."""
    if key is None:
        return None
    return AESGCM(HKDF(SHA256(), KEY_SIZE, salt=prefix, info=b"netfec 1 broadcast").derive(key))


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

    def split(self) -> tuple[AESGCM, AESGCM]:
        """The ciphers from the initiator and from the responder."""
        first, second = self._derive(b"", 2)
        return AESGCM(first), AESGCM(second)

    def _mix_ephemeral(self, public: bytes) -> None:
        """The token `e`, and `ee` once both keys are known."""
        self._mix_hash(public)
        self._mix_key(public)
        if self._ephemeral is not None and self._peer is not None:
            self._mix_key(self._ephemeral.exchange(X25519PublicKey.from_public_bytes(self._peer)))

    def _mix_hash(self, data: bytes) -> None:
        self._hash = hashlib.sha256(self._hash + data).digest()

    def _mix_key(self, material: bytes) -> None:
        self._chain, self._key = self._derive(material, 2)

    def _derive(self, material: bytes, count: int) -> list[bytes]:
        output = HKDF(SHA256(), count * KEY_SIZE, salt=self._chain, info=b"").derive(material)
        return [output[at : at + KEY_SIZE] for at in range(0, len(output), KEY_SIZE)]
