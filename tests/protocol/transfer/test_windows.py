"""The send window and the receive window: flow control, early delivery, order and lifetimes."""

import random
from collections import Counter

import pytest

from netfec._native.block import Block
from netfec.lab import Link
from netfec.protocol.transfer import receive_window, send_window
from netfec.protocol.wire.limits import WINDOW_BYTES
from netfec.protocol.wire.sizing import sized_block
from netfec.schemes import Lt, Mds
from tests.protocol import rig

EVERY_SCHEME = pytest.mark.parametrize("scheme", rig.schemes("two_way"), ids=rig.name)


def mixed(count, seed=0):
    draw = random.Random(seed)
    sizes = [draw.choice([5, 100, 1000, 1000, 3000, 30_000]) for _ in range(count)]
    return [draw.randbytes(size) for size in sizes]


@pytest.mark.parametrize("size", [None, 8947])
def test_a_receiver_holds_no_more_than_its_window_whatever_is_sent(size):
    scenario = rig.two_way([])
    client, server = rig.opened(scenario)
    size = size or client.outbox.symbol_size
    heads = [b"\xc0\x80" + sized_block(n, size).to_bytes(4) + bytes(4) for n in range(1, 1001)]
    rig.hand(scenario, scenario.receivers[0], [rig.sealed(client, h) for h in heads], "sender")
    assert server.stats().malformed == 1000 - WINDOW_BYTES // (128 * size)


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("scheme", [Mds(block_symbols=8), Lt(block_symbols=8)], ids=rig.name)
def test_a_sender_never_overruns_a_small_window(scheme, ordered, monkeypatch):
    for module in (send_window, receive_window):
        monkeypatch.setattr(module, "WINDOW_BLOCKS", 6)
        monkeypatch.setattr(module, "WINDOW_BYTES", 40_000)
    scenario = rig.two_way(mixed(60), rig.LOSSY, scheme=scheme, ordered=ordered, interval=0.002)
    outcome = scenario.run()
    assert (outcome.error, outcome.receiver.malformed) == (None, 0)
    assert sorted(scenario.readers[0].messages) == sorted(scenario.messages)


def starts_with_sources(scheme):
    return scheme.sender(Block.of(bytes(1000), 100), 0).emit(1).source_count


@pytest.mark.parametrize(
    "scheme", list(filter(starts_with_sources, rig.schemes("two_way"))), ids=rig.name
)
def test_messages_are_delivered_before_their_block_is_complete(scheme):
    count = scheme.block_symbols - 1
    scenario = rig.two_way(rig.data(1000 * count, 1000), Link(rate=1e6), scheme=scheme, rate=1e6)
    rig.until(scenario, lambda: scenario.readers[0].messages)
    assert scenario.writer.session.stats().symbols_sent < count / 2
    rig.delivers(scenario)


@EVERY_SCHEME
def test_unordered_messages_arrive_once_each_and_overtake(scheme):
    link = Link(rate=20e6, delay=0.03, loss=0.2, jitter=0.01, duplicate=0.1)
    scenario = rig.two_way(mixed(60), link, scheme=scheme, ordered=False, interval=0.005)
    assert scenario.run().error is None
    received = scenario.readers[0].messages
    assert received != scenario.messages
    assert Counter(received) == Counter(scenario.messages)


@EVERY_SCHEME
@pytest.mark.parametrize("ordered", [True, False])
def test_stale_messages_are_given_up_and_counted_while_reliable_ones_arrive(scheme, ordered):
    link = Link(rate=4e6, delay=0.03, loss=0.25)
    scenario = rig.two_way([], link, scheme=scheme, ordered=ordered)
    client, _ = rig.opened(scenario)
    messages = mixed(100, seed=1)
    for number, message in enumerate(messages):
        client.send(message, scenario.network.now + 0.1 if number % 7 else None)
        rig.wait(scenario, 0.02)
    client.close()
    outcome, received = scenario.run(), scenario.readers[0].messages
    assert outcome.error is None
    assert set(messages[::7]) <= set(received)
    in_order = received if ordered else sorted(received, key=messages.index)
    assert in_order == [message for message in messages if message in received]
    assert 0 < len(messages) - len(received) <= outcome.sender.messages_expired


def test_a_stale_message_is_counted_though_its_end_travels_with_a_reliable_one():
    scenario = rig.two_way([])
    client, _ = rig.opened(scenario)
    rig.cut(scenario)
    client.send(bytes(range(200)) * 10, scenario.network.now + 0.1)
    client.send(b"reliable")
    rig.wait(scenario, 0.2)
    rig.cut(scenario, False)
    client.close()
    assert scenario.run().sender.messages_expired == 1
    assert scenario.readers[0].messages[-1] == b"reliable"


@EVERY_SCHEME
def test_what_went_stale_in_a_blackout_does_not_delay_what_follows(scheme):
    scenario = rig.two_way([b"before"], scheme=scheme)
    client, _ = rig.opened(scenario)
    rig.cut(scenario)
    for message in mixed(20):
        client.send(message, scenario.network.now + 0.2)
    rig.wait(scenario, 0.3)
    rig.cut(scenario, False)
    client.send(b"after")
    rig.until(scenario, lambda: client.flushed, limit=0.5)
    assert scenario.readers[0].messages == [b"before", b"after"]
    assert client.stats().messages_expired == 20


def test_messages_after_a_long_rest_start_a_new_block():
    rig.delivers(rig.two_way(mixed(6), rig.LOSSY, interval=5.0))


@pytest.mark.parametrize(("loss", "long"), [(0, True), (0.02, False)])
def test_blocks_are_long_only_on_a_fast_link_that_loses_nothing(loss, long):
    scenario = rig.two_way(rig.data(16 << 20, 1 << 18), rig.Link(rate=2e9, delay=0.001, loss=loss))
    stats = rig.delivers(scenario).sender
    assert (stats.symbols_sent > 200 * stats.blocks_delivered) == long


def test_long_blocks_are_repaired_when_loss_begins():
    scenario = rig.two_way(rig.data(24 << 20, 1 << 18), rig.Link(rate=2e9, delay=0.001))
    rig.until(scenario, lambda: len(scenario.readers[0].messages) > 40)
    assert scenario.writer.session.outbox.long_blocks
    rig.cut(scenario)
    rig.wait(scenario, 0.002)
    rig.cut(scenario, False)
    assert rig.delivers(scenario).sender.repair_symbols_sent > 100
