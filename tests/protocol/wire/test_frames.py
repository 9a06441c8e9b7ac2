import pytest
from hypothesis import given
from hypothesis import strategies as st

from netfec.protocol.wire.feedback import Arrivals, BlockState, Feedback, pack_feedback
from netfec.protocol.wire.fields import MalformedError, position
from netfec.protocol.wire.frames import MAX_REASON_BYTES, pack_abort, parse_abort
from netfec.protocol.wire.limits import WINDOW_BLOCKS

ARRIVALS = Arrivals(highest=2**32 + 5, received=9, arrived_at=77, feedback_delay=0.0, reordering=3)
FIRST = 2**32 - 2
STATES = st.none() | st.builds(
    BlockState, st.booleans(), st.integers(0, 9000), st.binary(max_size=40)
)


def read_back(states, room, unread=2):
    frame, _ = pack_feedback(ARRIVALS, position(FIRST, 7), unread, states, room)
    return frame, Feedback.parse(frame, ARRIVALS.highest + 10, position(FIRST))


@given(st.lists(STATES, max_size=30), st.integers(100, 1500))
def test_feedback_tells_the_truth_about_as_many_blocks_as_fit(states, room):
    frame, feedback = read_back(states, room)
    told = states[: feedback.end - FIRST]
    assert len(frame) <= room
    assert feedback[:3] == (ARRIVALS, position(FIRST, 7), 2)
    assert feedback.states == {FIRST + n: state for n, state in enumerate(told) if state}
    assert feedback.partial == (len(told) < len(states))


def test_the_first_incomplete_block_is_described_whatever_the_room():
    state = BlockState(True, 4, bytes(300))
    assert read_back([state, state], room=50)[1].states == {FIRST: state}


def test_a_block_that_lacks_a_few_symbols_takes_one_byte():
    assert pack_feedback(ARRIVALS, 0, 0, [BlockState(True, 31)] * 10, 1000)[1] == 10


@pytest.mark.parametrize(("blocks", "unread"), [(WINDOW_BLOCKS + 1, 0), (1, WINDOW_BLOCKS)])
def test_feedback_on_more_than_a_window_is_malformed(blocks, unread):
    with pytest.raises(MalformedError):
        read_back([None] * blocks, 1000, unread)


def test_a_peers_words_cannot_steer_a_terminal():
    assert parse_abort("\5é \x1b[2J\n\u202e".encode() + b"\xff") == "é \\x1b[2J\\n\\u202e\ufffd"


def test_any_reason_fits_a_frame():
    assert len(pack_abort("\udc80é" * 1000)) == 1 + MAX_REASON_BYTES
