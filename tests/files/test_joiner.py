import hashlib
import io

import pytest

from netfec.errors import GapError
from netfec.files import feed, wire
from netfec.files.joiner import Joiner
from netfec.files.wire import Record, pack_record
from tests.files.test_wire import OPEN, data, unchecked

GAP = GapError("a gap")
(MANIFEST,) = wire.pack_manifest(unchecked(b"stdin", size=None))
PIECES = [data(0, b"ab"), data(2, b"cd"), data(4, b"ef")]
ENDING = [pack_record(Record.DIGEST, hashlib.sha256(b"abcdef").digest()), wire.END]


def join(*items):
    joiner = Joiner(output := io.BytesIO())
    losses = [loss for item in items for loss in joiner.take(item)]
    return output.getvalue(), losses, joiner.verified, joiner.is_complete


def test_a_gap_is_measured_and_the_stream_goes_on():
    outcome = join(MANIFEST, OPEN, PIECES[0], GAP, PIECES[2], *ENDING)
    assert outcome == (b"abef", ["missing 2 bytes from byte 2 on"], False, True)


def test_a_stream_is_joined_in_the_middle():
    assert join(GAP, PIECES[2], *ENDING)[:3] == (b"ef", ["missing 4 bytes from byte 0 on"], False)


def test_gaps_that_took_no_data_are_no_loss():
    assert join(GAP, *PIECES[:2], GAP, PIECES[2], *ENDING) == (b"abcdef", [], True, True)


def test_a_lost_tail_is_noticed():
    assert join(MANIFEST, OPEN, *PIECES[:2], GAP, *ENDING) == (b"abcd", [], False, False)


def test_damage_is_noticed():
    _, (loss,), verified, _ = join(MANIFEST, OPEN, data(0, b"abcdeX"), *ENDING)
    assert "SHA-256 differs" in loss
    assert not verified


@pytest.mark.parametrize(
    "items",
    [
        [b"hello"],
        [GAP, b"hello, world"],
        [feed.Ledger().header],
        [*wire.pack_manifest(unchecked(b"a", b"b"))],
        [GAP, pack_record(Record.OPEN, wire.NUMBER.pack(1))],
        [GAP, PIECES[1], GAP, PIECES[0]],
    ],
)
def test_what_is_not_one_stream_is_refused(items):
    with pytest.raises(wire.NotATransferError):
        join(*items)
