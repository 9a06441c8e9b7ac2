import _hashlib
import ssl
from pathlib import Path

import pytest

from netfec._native import aead
from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener, Sealer
from netfec.protocol.wire.keys import KeySchedule
from tests.native.datagrams.test_framing import KEYS, PREFIX, feed, framed, numbers


def test_the_libcrypto_that_python_has_loaded_is_found():
    maps = Path("/proc/self/maps")
    shared = maps.exists() and hasattr(_hashlib, "__file__") and "libcrypto" in maps.read_text()
    if not (
        shared and ssl.OPENSSL_VERSION.startswith("OpenSSL") and ssl.OPENSSL_VERSION_INFO[0] > 2
    ):
        pytest.skip("this Python does not link to OpenSSL 3")
    assert aead.backends() == ["libcrypto", "cryptography"]


def test_a_key_of_another_size_is_refused():
    sealer = Sealer(PREFIX, 4, KeySchedule(lambda _: bytes(16), 1), 0)
    with pytest.raises(ValueError, match="32 bytes"):
        sealer.control(Datagrams(), "here", b"\3")


def test_neither_reordering_nor_forgeries_make_the_key_in_use_be_derived_again():
    asked = []
    keys = KEYS._replace(
        derive=lambda generation: asked.append(generation) or KEYS.derive(generation)
    )
    opener, crossing = Opener(PREFIX, 4, keys, 0), [253, 256, 254, 257, 255, 258]
    feed(opener, *(framed(number, KEYS) for number in crossing))
    feed(opener, *(framed(number, KEYS)[:-1] for number in (600, 900)), framed(259, KEYS))
    assert (numbers(opener), asked) == ([*crossing, 259], [0, 1, 2, 3])


def test_forgeries_are_counted_across_keys_and_then_nothing_is_opened():
    opener = Opener(PREFIX, 4, KEYS._replace(forgeries=3), 0)
    forged = [framed(number, KEYS)[:-1] for number in (0, 300, 600)]
    feed(opener, *forged[:2], framed(1, KEYS))
    assert (opener.frames.pop()[0], opener.exhausted) == (1, False)
    assert feed(opener, forged[2], forged[2]) == ([opener], [], 2)
    assert feed(opener, framed(2, KEYS)) == ([], [], 1)
    assert (opener.frames, opener.exhausted) == ([], True)


@pytest.mark.parametrize(("size", "each"), [(100, 8), (2048, 8), (2049, 7), (8192, 2)])
def test_larger_datagrams_wear_a_key_out_sooner(size, each):
    prefix, keys = PREFIX + b"\xff\xff\xff\xfe", KEYS._replace(lifetime=8 * 2048)
    sealer, opener, out = Sealer(prefix, 6, keys, 0), Opener(prefix, 6, keys, 0), Datagrams()
    for _ in range(4 * each):
        sealer.control(out, "here", bytes(size - sealer.overhead))
    sent = [datagram for datagram, _ in out]
    generations = [2**32 - 2, 2**32 - 1, 0, 1]
    assert [int.from_bytes(datagram[7:11]) for datagram in sent] == [
        generation for generation in generations for _ in range(each)
    ]
    feed(opener, *reversed(sent))
    assert opener.datagrams == len(sent)
