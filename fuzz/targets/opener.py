"""The compiled opener gets a batch of sealed datagrams: as they were, changed, or sealed anew.

It takes each sound one once and gives its body, under either AES-GCM or a CRC. Under a key it takes
no other, whichever generation the forgery names.
"""

import hashlib
from collections.abc import Iterator
from functools import cache

from netfec._native import aead
from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener, Sealer, sort
from netfec.protocol.wire.datagram import CRC_SIZE, SYMBOL_HEADER, with_crc
from netfec.protocol.wire.keys import MAX_FORGERIES, KeySchedule

_FIRST = 2**32 - 3
_BODIES = [b"\3ping", b"\x80\3" + bytes(8), b"\xe0\5" + bytes(range(1, 200)), b"\1", b"\x80"] * 2
_BACKENDS = aead.backends()


@cache
def _key(generation: int) -> bytes:
    return hashlib.sha256(b"%d" % generation).digest()


def _derive(generation: int) -> bytes:
    return _key(generation % 1024)


_FRAMINGS = [
    (b"\x18label.", 4, KeySchedule(_derive, MAX_FORGERIES, period_bits=2)),
    (b"\x1alabel.\x80salt..\xff\xff\xff\xfe", 6, KeySchedule(_derive, MAX_FORGERIES, 63, 6000)),
    (b"\x18label.", 4, KeySchedule(_derive, 2)),
    (b"\x18label.", 4, None),
]


def _sealed(framing: int, number: int, bodies: list[bytes]) -> list[bytes]:
    sealer, out = Sealer(*_FRAMINGS[framing], number), Datagrams()
    for body in bodies:
        sealer.control(out, "peer", body)
    return [datagram for datagram, _ in out]


_SOUND = [_sealed(framing, _FIRST, _BODIES) for framing in range(len(_FRAMINGS))]


def seeds() -> Iterator[bytes]:
    for choice in [*range(4), *range(0xF0, 0xF4)]:
        yield bytes([choice]) + b"".join(bytes([n, 0, 0, 0]) for n in range(9))
        yield bytes([choice, 0, 0, 0, 0, 2, 3, 0, 4]) + b"\xc0\1" + bytes(9)


def run(data: bytes) -> None:
    """A byte for the framing, and four for each datagram: which, what befalls it, where and how."""
    if not data:
        return
    framing = data[0] % len(_FRAMINGS)
    if data[0] >= 0xF0:  # the fallback is slower, and has little code of ours
        aead.use_backend(_BACKENDS[-1])
    try:
        _open(framing, data)
    finally:
        aead.use_backend(_BACKENDS[0])


def _open(framing: int, data: bytes) -> None:
    sound, keys = _SOUND[framing], _FRAMINGS[framing][2]
    batch, bodies, forged = Datagrams(), {}, False
    for at in range(1, len(data) - 3, 4):
        which, fate, place, value = data[at : at + 4]
        datagram = sound[which := which % len(sound)]
        place %= len(datagram)
        if fate == 1:
            datagram = datagram[:place] + bytes([value]) + datagram[place + 1 :]
        elif fate == 2:
            datagram = datagram[:place] + bytes(value)
        elif fate == 3:  # the rest is a body, from one who has the key
            (datagram,) = _sealed(framing, _FIRST + 100 + (value << 6), [data[at + 4 :]])
            batch.append(datagram, "peer")
            bodies[-1] = data[at + 4 :]
            break
        if datagram == sound[which]:
            bodies[which] = _BODIES[which]
        elif keys is None and which % 2:
            datagram, forged = with_crc(datagram[:-CRC_SIZE]), True
        batch.append(datagram, "peer")
    opener = Opener(*_FRAMINGS[framing], _FIRST)
    sort(batch, {opener.label: opener})
    got = [body for _, body in opener.frames]
    got += [content for run in opener.runs for _, content in run]
    assert len(got) == opener.datagrams
    if not forged:
        wanted = [
            body if body[0] < 0x80 else body[SYMBOL_HEADER:]
            for body in bodies.values()
            if body and (body[0] < 0x80 or len(body) >= SYMBOL_HEADER)
        ]
        assert set(got) <= set(wanted) if opener.exhausted else sorted(got) == sorted(wanted)
