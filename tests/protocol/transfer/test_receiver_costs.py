"""What a sender can cost a receiver: its decoders' memory, and the work for one datagram."""

import random
from dataclasses import replace

import pytest

from netfec._native import joiner
from netfec._native.block import Block, Symbols
from netfec.lab import Link
from netfec.protocol.transfer import receive_window
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.incoming import Incoming
from netfec.protocol.transfer.receive_window import MEMORY_BYTES, ReceiveWindow
from netfec.protocol.wire.fields import position
from netfec.protocol.wire.limits import WINDOW_BLOCKS, WINDOW_BYTES
from netfec.schemes import (
    DeleteConquer,
    Distance,
    Fountain,
    HalfPacket,
    Lt,
    Mds,
    Quantized,
    Rectangular,
    rectangular,
)
from tests.protocol import rig

SIZE = 100
VARIANTS = [
    Distance(sources_first=False),
    Distance(cumulative=False, elimination=False),
    Quantized(cautious=False),
    DeleteConquer(sources_first=False, cumulative=False),
    Lt(elimination=False),
    Rectangular(rectangle_symbols=9),
]


class Run(Symbols):
    sealed = True

    def __init__(self, block, pairs, cover):
        super().__init__(pairs, cover)
        self.block = block


def window_for(scheme, size=SIZE):
    return ReceiveWindow(scheme, size, Inbox(1 << 20), ordered=True)


def symbols(scheme, number, count, size=SIZE):
    """The first symbols of a blank block."""
    sender, pairs = scheme.sender(Block.of(bytes(scheme.block_symbols * size), size), number), []
    while len(pairs) < count:
        pairs += sender.emit(count - len(pairs))
    return pairs


def counted(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or method(*args))
    return calls


def test_one_datagram_for_each_long_block_stays_within_the_limit():
    scheme = Distance(block_symbols=4096)
    window, coded = window_for(scheme), symbols(scheme, 0, 4097)[-1:]
    for number in range(WINDOW_BYTES // (4096 * SIZE)):
        window.absorb(Run(number, coded, 4096))
        assert window.memory <= MEMORY_BYTES
    assert window.memory > WINDOW_BYTES
    window.skip(position(100))
    window.deliver()
    assert window.memory == 0


@pytest.mark.parametrize("scheme", rig.schemes("two_way"), ids=rig.name)
def test_a_decoder_counts_the_symbols_that_it_holds(scheme):
    scheme, size = replace(scheme, block_symbols=200), 5000
    incoming = Incoming(0, scheme, Block.expecting(200, size))
    bare = incoming.memory
    coded = [pair for pair in symbols(scheme, 0, 220, size)[200:] if pair[0] >= 200]
    incoming.absorb(Symbols(coded, 200), sealed=True)
    held = len(coded) - incoming.block.known_count
    assert held * size <= incoming.memory - bare < incoming.size / 2
    incoming.drop_decoder()
    assert incoming.memory == bare > incoming.size


@pytest.mark.parametrize(
    ("mode", "scheme"),
    [(mode, scheme) for mode in ("two_way", "multicast") for scheme in rig.schemes(mode)]
    + [("two_way", scheme) for scheme in VARIANTS],
    ids=rig.name,
)
def test_a_transfer_ends_though_only_the_oldest_block_keeps_its_decoder(mode, scheme, monkeypatch):
    monkeypatch.setattr(receive_window, "MEMORY_BYTES", 0)
    decoders = counted(monkeypatch, type(scheme), "receiver")
    scheme = replace(scheme, block_symbols=min(scheme.block_symbols, 24))
    link = Link(rate=20e6, delay=0.01, loss=0.2, jitter=0.003)
    outcome = rig.delivers(rig.in_mode(mode, rig.data(520_000), link, scheme=scheme))
    assert (outcome.sender.malformed, outcome.receiver.malformed) == (0, 0)
    assert len(decoders) > len(set(decoders))  # some block has had to start anew


def test_the_newest_block_loses_its_decoder_first_and_keeps_its_sources(monkeypatch):
    scheme = Mds(block_symbols=8)
    window, pairs = window_for(scheme), symbols(scheme, 0, 9)
    for number in (2, 0, 1):
        window.absorb(Run(number, pairs[5:], 8))
    monkeypatch.setattr(receive_window, "MEMORY_BYTES", window.memory - 1)
    window.absorb(Run(0, pairs[5:6], 8))
    assert [state.symbols for state in window.states()] == [4, 4, 5]


def test_a_block_that_was_given_up_does_not_pass_for_the_oldest(monkeypatch):
    monkeypatch.setattr(receive_window, "MEMORY_BYTES", 0)
    scheme = Fountain(block_symbols=8)
    window = window_for(scheme)
    window.absorb(Run(0, symbols(scheme, 0, 3), 8))
    window.skip(position(1))
    window.absorb(Run(1, symbols(scheme, 1, 3), 8))
    assert [state.symbols for state in window.states()] == [5]


def test_a_new_rectangular_decoder_asks_for_no_source_that_is_known():
    scheme = Rectangular(block_symbols=16)
    incoming, pairs = Incoming(0, scheme, Block.expecting(16, SIZE)), symbols(scheme, 0, 16)
    incoming.absorb(Symbols(pairs[3:], 16), sealed=True)
    state = incoming.state
    incoming.drop_decoder()
    incoming.absorb(Symbols(pairs[3:4], 16), sealed=True)
    assert incoming.state == state


@pytest.mark.parametrize(
    "scheme",
    [Lt(), Lt(elimination=False), Distance(sources_first=False), HalfPacket(systematic=False)],
    ids=rig.name,
)
def test_a_decoder_with_no_work_to_spare_recovers_a_source_or_two_for_a_datagram(scheme):
    scheme, data = replace(scheme, block_symbols=100), random.Random(0).randbytes(100 * SIZE)
    sender = scheme.sender(Block.of(data, SIZE), 0)
    incoming = Incoming(0, scheme, Block.expecting(100, SIZE), work=1)
    for _ in range(1000):
        known = incoming.block.known_count
        incoming.absorb(sender.emit(1), sealed=True)
        assert incoming.block.known_count - known <= 2
    assert incoming.block.read(0, 100) == data


@pytest.mark.parametrize("scheme", rig.schemes("two_way") + VARIANTS, ids=rig.name)
def test_a_transfer_ends_though_its_decoders_pause_and_are_dropped(scheme, monkeypatch):
    monkeypatch.setattr(receive_window, "WORK_BYTES", 1)
    monkeypatch.setattr(receive_window, "MEMORY_BYTES", 150_000)
    scheme = replace(scheme, block_symbols=min(scheme.block_symbols, 24))
    rig.delivers(rig.two_way(rig.data(), replace(rig.LOSSY, loss=0.2), scheme=scheme))


def test_a_horizon_costs_nothing_for_the_blocks_that_never_came(monkeypatch):
    steps = counted(monkeypatch, Inbox, "forget")
    held, block = Inbox(1000), rig.block_of([b"kept"], SIZE)
    window = ReceiveWindow(Mds(), SIZE, held, ordered=True)
    window.absorb(Run(2000, block.sources(0, 1), 1))
    window.skip(position(WINDOW_BLOCKS - 1, 5))
    window.deliver()
    assert (list(held.items), window.behind, len(steps)) == ([b"kept"], False, 3)


def test_feedback_asks_a_decoder_again_only_after_a_symbol(monkeypatch):
    scheme = Rectangular(block_symbols=16)
    window, asked = window_for(scheme), counted(monkeypatch, rectangular._Receiver, "report")
    for number in (0, 1, 2, 0):
        window.absorb(Run(number, symbols(scheme, number, 1), 16))
        list(window.states())
    assert len(asked) == 4


def test_forgetting_looks_only_at_the_fragments_behind_the_cursor(monkeypatch):
    block, held = rig.block_of([bytes(100_000)], capacity=1000), Inbox(100_000)
    for index in random.Random(0).sample(range(1, 1000, 2), 500):
        held.read(block, 0, index, 1)
    looks = counted(monkeypatch, joiner, "heappop")
    held.forget(position(0, 10))
    assert (len(looks), held._joiner.waiting) == (9, (495, 495))
