"""A second reading of docs/wire-format.md, written without the protocol's own code."""

import struct
from functools import reduce
from itertools import count, islice

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from netfec.protocol.broadcast import cutter
from netfec.protocol.options import DeclaredLink
from netfec.schemes import Fountain, Mds
from tests.protocol import rig


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


def random_bytes(state):
    for step in count(1):
        z = (state + step * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield from (z ^ z >> 31).to_bytes(8, "little")


def coefficients(q, parity, block, symbol_id, cover):
    squarings = range(q.bit_length() - 1)
    e = [x for x in range(256) if reduce(lambda y, _: times(y, y), squarings, x) == x]
    n = symbol_id - 65536
    if n == 0 and parity:
        return [1] * cover
    if n < parity and cover + n < q:
        pairs = [(e[q - 1] ^ e[j], e[q - 1 - n] ^ e[j]) for j in range(cover)]
        return [next(x for x in e if times(x, below) == above) for above, below in pairs]
    return [e[b % q] for b in islice(random_bytes(block << 32 | symbol_id), cover)]


@pytest.mark.parametrize(
    "scheme",
    [Mds(parity=3), Mds(field=16), Mds(field=2), Fountain(), Fountain(field=16)],
    ids=repr,
)
def test_a_keyed_broadcast_is_as_specified(scheme, monkeypatch):
    monkeypatch.setattr(cutter, "_NARROWEST", 576)  # full sources, and a block for each message
    monkeypatch.setattr(cutter, "_MOST_IN_VAIN", 0)
    messages = [b"block 0", bytes(range(1, 256)) * 20]
    scenario = rig.one_way(
        messages,
        declared_link=DeclaredLink(loss=0.4),
        interval=0.1,
        scheme=scheme,
        key=rig.KEY,
        mtu=576,
    )
    log, parity = rig.recorded(scenario.sender), getattr(scheme, "parity", 0)
    rig.delivers(scenario)

    length = log[0][0][7] - 0x80
    prefix = log[0][0][: 8 + length + 10]
    passes, size, _, block_symbols, q = struct.unpack_from("!BHBHH", prefix, 8)
    assert (prefix[0], passes, block_symbols, q) == (0x1A, 1, 128, scheme.field)
    cipher = AESGCM(HKDF(SHA256(), 32, prefix, b"netfec 1 broadcast").derive(rig.KEY))
    pieces = [messages[1][at : at + size - 3] for at in range(0, len(messages[1]), size - 3)]
    flags = [0xC000, *[0x8000] * (len(pieces) - 2), 0xA000]
    sources = [
        ((flag | len(piece)).to_bytes(2) + piece + b"\1").ljust(size, b"\0")
        for flag, piece in zip(flags, pieces, strict=True)
    ]
    coded = 0
    for number, (datagram, _) in enumerate(log):
        head = prefix + number.to_bytes(6)
        body = cipher.decrypt(number.to_bytes(12), datagram.removeprefix(head), head)
        if body[:6] == (0xC000 | len(sources)).to_bytes(2) + (1).to_bytes(4):
            symbol_id, content = int.from_bytes(body[6:10]), body[10:].ljust(size, b"\0")
            if symbol_id < 65536:
                assert content == sources[symbol_id]
                continue
            line, coded = coefficients(q, parity, 1, symbol_id, len(sources)), coded + 1
            for at in range(0, size, 50):
                terms = [times(c, source[at]) for c, source in zip(line, sources, strict=True)]
                assert content[at] == reduce(int.__xor__, terms)
    assert coded > 10
    assert body == b"\x0c" + (2).to_bytes(4)
