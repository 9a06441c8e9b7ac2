from dataclasses import replace

import pytest

from netfec._native.block import FIRST_CODED_ID, Symbols
from netfec.aio.spool import FileSpool
from netfec.protocol.broadcast import block_store
from netfec.protocol.broadcast.block_store import BlockStore
from netfec.protocol.options import DeclaredLink
from netfec.protocol.wire.preamble import Preamble
from netfec.schemes import HalfPacket, Lt
from tests.protocol import rig

PAUSING = [
    Lt.for_one_way(),
    replace(Lt.for_one_way(), sources_first=True),
    HalfPacket.for_one_way(),
]


@pytest.mark.parametrize("repeat", [1, 3])
@pytest.mark.parametrize("scheme", PAUSING, ids=["lt", "lt, sources first", "half-packet"])
def test_paused_decoders_go_on_in_later_turns_and_lose_no_symbol(scheme, repeat, monkeypatch):
    monkeypatch.setattr(block_store, "WORK_BYTES", 5000)
    monkeypatch.setattr(block_store, "BLOCK_BYTES", 100_000 if repeat > 1 else 1 << 20)
    monkeypatch.setattr(block_store, "_STEP", 8)
    work, turns = BlockStore.work, []
    monkeypatch.setattr(BlockStore, "work", lambda s: (turns.extend(s.busy), work(s)))
    link = replace(rig.LOSSY, rate=1e9, loss=0.1 if repeat == 1 else 0.5)
    declared = DeclaredLink(loss=0.1, failure=1e-6, repeat=repeat)
    scheme = replace(scheme, block_symbols=64)
    rig.delivers(rig.one_way(rig.data(300_000), link, declared, scheme=scheme))
    assert len(turns) > 3


def test_a_pause_in_mid_batch_keeps_the_rest_of_the_batch(monkeypatch):
    monkeypatch.setattr(block_store, "WORK_BYTES", 1)
    scheme, block = Lt(), rig.block_of(rig.data(5000, 90))
    block.extend(block.count, sealed=True)
    sender = scheme.sender(block, 0)
    symbols = [symbol for _ in range(2 * block.count) for symbol in sender.emit(1)]
    store = BlockStore(Preamble(1, block.symbol_size, scheme), FileSpool.in_memory())
    store.absorb(0, Symbols(symbols, block.count))
    assert store.resident[0].waiting
    while store.busy:
        store.work()
    assert store.resident[0].block.read(0, block.count) == block.read(0, block.count)


def test_decoders_count_against_the_memory():
    store = BlockStore(Preamble(1, 64, Lt(block_symbols=4096)), FileSpool.in_memory())
    for number in range(90):
        store.absorb(number, Symbols([(FIRST_CODED_ID, b"\0\2x")], 4096))
        assert store.memory == sum(each.incoming.memory for each in store.resident.values())
        assert store.memory <= block_store.MEMORY_BYTES
    assert store.size < block_store.BLOCK_BYTES
    assert len(store.resident) < 90
