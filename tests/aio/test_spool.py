import io
import random

import pytest

from netfec.aio import spool
from netfec.aio.spool import FileSpool


def contents(store, number):
    return [(symbols.cover, list(symbols)) for symbols in store.get(number)]


def test_symbols_come_back_by_block():
    store = FileSpool(io.BytesIO)
    store.put(7, 3, [(0, b"a"), (70_000, b"")])
    store.put(5, 1, [(0, b"b")])
    store.put(7, 3, [(2, b"c")])
    assert contents(store, 7) == [(3, [(0, b"a"), (70_000, b"")]), (3, [(2, b"c")])]
    assert (contents(store, 6), store.first(default=99)) == ([], 5)


def test_the_file_exists_only_while_it_holds_something():
    files = []
    store = FileSpool(lambda: files.append(io.BytesIO()) or files[-1])
    assert not files
    for number in (1, 2):
        store.put(number, 1, [(0, b"a")])
    store.discard(1)
    assert [file.closed for file in files] == [False]
    store.discard(2)
    assert (files[0].closed, store.first(default=99)) == (True, 99)


@pytest.mark.parametrize(("limit", "value"), [("SPOOL_BYTES", 150), ("SPOOL_PIECES", 1)])
def test_a_full_spool_refuses_and_keeps_what_it_has(limit, value, monkeypatch):
    monkeypatch.setattr(spool, limit, value)
    store = FileSpool(io.BytesIO)
    store.put(1, 1, [(0, bytes(100))])
    with pytest.raises(OSError, match="limit"):
        store.put(2, 1, [(0, bytes(100))])
    assert contents(store, 1) == [(1, [(0, bytes(100))])]


def test_one_block_cannot_grow_without_end():
    store = FileSpool(io.BytesIO)
    for _ in range(1000):
        store.put(1, 2, [(0, b"again")])
    assert len(contents(store, 1)) == 256


def test_a_spool_that_is_never_empty_uses_its_space_again():
    file, draw, kept = io.BytesIO(), random.Random(0), {}
    store, most = FileSpool(lambda: file), 0
    for number in range(2000):
        kept[number] = [(number, draw.randbytes(draw.randrange(3000)))]
        store.put(number, 1, kept[number])
        most = max(most, sum(len(symbols[0][1]) + 30 for symbols in kept.values()))
        assert file.seek(0, io.SEEK_END) <= most
        if len(kept) > 10:
            gone = draw.choice(list(kept))
            assert contents(store, gone) == [(1, kept.pop(gone))]
            store.discard(gone)
