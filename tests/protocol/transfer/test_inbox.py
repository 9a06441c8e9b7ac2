import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netfec._native.block import Block
from netfec.errors import GapError, PeerError
from netfec.lab.simulator import Scenario
from netfec.protocol.options import Options
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.wire.fields import position
from tests.protocol import rig

MESSAGES = st.lists(st.integers(0, 400), max_size=12).map(
    lambda sizes: [bytes([number]) * size for number, size in enumerate(sizes)]
)


@given(MESSAGES, st.randoms(use_true_random=True))
def test_sources_read_in_any_order_give_each_message_once(messages, random):
    block, inbox = rig.block_of(messages), Inbox(400)
    for index in random.sample(range(block.count), block.count):
        inbox.read(block, 0, index, 1)
    assert sorted(inbox.items) == sorted(messages)


def test_a_hole_costs_only_the_messages_that_touch_it():
    messages = [bytes([number]) * 145 for number in range(4)]
    block, inbox = rig.block_of(messages), Inbox(400)
    inbox.read(block, 0, 0, 2)
    inbox.read(block, 0, 3, block.count - 3)
    assert list(inbox.items) == [messages[0], *messages[2:]]


def test_a_fragment_behind_the_cursor_is_forgotten():
    block, inbox = rig.block_of([bytes(150)]), Inbox(400)
    inbox.read(block, 0, 0, 1)
    inbox.forget(position(0, 2))
    inbox.read(block, 0, 1, 1)
    assert not inbox.items


@pytest.mark.parametrize(("size", "sources"), [(51, 1), (1000, 1)], ids=["whole", "unfinished"])
def test_a_message_over_the_limit_is_refused_as_soon_as_it_shows(size, sources):
    with pytest.raises(PeerError, match="max_message_size, 50 bytes"):
        Inbox(50).read(rig.block_of([bytes(size)]), 0, 0, sources)


def test_a_record_that_overruns_its_symbol_is_the_peers_fault():
    with pytest.raises(PeerError, match="broke the protocol"):
        Inbox(50).read(Block.of(b"\xff\xff", 100), 0, 0, 1)


def test_endless_empty_pieces_of_a_message_take_no_memory():
    inbox, piece = Inbox(50), Block.of(b"\x80\x00", 100)
    inbox.read(Block.of(b"\xc0\x00", 100), 0, 0, 1)
    tracemalloc.start()
    for number in range(1, 5000):
        inbox.read(piece, number, 0, 1)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 5000


def test_gaps_in_a_row_are_told_once():
    inbox = Inbox(50)
    for _ in range(3):
        inbox.report_gap("lost")
    assert [type(item) for item in inbox.items] == [GapError]


def test_nothing_is_delivered_past_a_message_that_was_refused():
    messages = [*[bytes(100_000)] * 45, bytes(100_001), *[b"later" * 200] * 500]
    links, limited = [(rig.Link(), rig.Link())] * 2, Options(max_message_size=100_000)
    scenario = Scenario(links, messages, Options(), receiver_options=limited)
    scenario.readers[0].paused = True
    rig.wait(scenario, 2)
    scenario.readers[0].paused = False
    assert "over max_message_size" in scenario.run().error
    assert set(scenario.readers[0].messages) == {bytes(100_000)}


@pytest.mark.parametrize("step", [1, 2, 5])
def test_messages_longer_or_shorter_than_the_last_are_joined_in_order(step):
    messages = [bytes([number]) * size for number, size in enumerate([500, 2000, 150, 0, 901, 901])]
    block, inbox = rig.block_of(messages), Inbox(2000)
    for first in range(0, block.count, step):
        inbox.read(block, 0, first, min(step, block.count - first))
    assert list(inbox.items) == messages
