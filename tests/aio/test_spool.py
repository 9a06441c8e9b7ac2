import io

import pytest

from netfec.protocol.broadcast import spool as shelf
from netfec.protocol.broadcast.spool import Spool


def contents(store, number):
    return [(symbols.cover, list(symbols)) for symbols in store.get(number)]


def test_symbols_come_back_by_block():
    store = Spool(io.BytesIO)
    store.put(7, 3, [(0, b"a"), (70_000, b"")])
    store.put(5, 1, [(0, b"b")])
    store.put(7, 3, [(2, b"c")])
    assert contents(store, 7) == [(3, [(0, b"a"), (70_000, b"")]), (3, [(2, b"c")])]
    assert (contents(store, 6), store.first(default=99)) == ([], 5)


def test_the_file_exists_only_while_it_holds_something():
    files = []
    store = Spool(lambda: files.append(io.BytesIO()) or files[-1])
    assert not files
    for number in (1, 2):
        store.put(number, 1, [(0, b"a")])
    store.discard(1)
    assert [file.closed for file in files] == [False]
    store.discard(2)
    assert (files[0].closed, store.first(default=99)) == (True, 99)


@pytest.mark.parametrize(("limit", "value"), [("SPOOL_BYTES", 150), ("SPOOL_PARCELS", 1)])
def test_a_full_shelf_refuses_and_keeps_what_it_has(limit, value, monkeypatch):
    monkeypatch.setattr(shelf, limit, value)
    store = Spool(io.BytesIO)
    store.put(1, 1, [(0, bytes(100))])
    with pytest.raises(OSError, match="limit"):
        store.put(2, 1, [(0, bytes(100))])
    assert contents(store, 1) == [(1, [(0, bytes(100))])]


def test_one_block_cannot_grow_without_end():
    store = Spool(io.BytesIO)
    for _ in range(1000):
        store.put(1, 2, [(0, b"again")])
    assert len(contents(store, 1)) == 256
