"""One-way broadcasts into a folder, with each of their messages lost in turn."""

import math
import os

import pytest

from netfec.errors import GapError, TransferError
from netfec.files import Transfer, feed, packer, wire
from netfec.files.collector import Collector
from netfec.files.manifest import Entry
from netfec.files.packer import Packer
from netfec.files.roots import Roots
from netfec.files.sources import FileSource
from tests.files.pair import contents, write

GAP = GapError("a gap")
NAMES = [f"source/{name}" for name in "abcd"]


@pytest.fixture(autouse=True)
def quick_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(packer, "FIRST_MESSAGE_SIZE", 100)


@pytest.fixture
def files(source):
    """Of one size, so that a piece of one would fit another."""
    return {name: write(source.parent / name, 150, name).read_bytes() for name in NAMES}


def messages(path, header=b""):
    source = FileSource(Roots(path))
    packing = Packer(source, lambda: None, 160)
    packing.take_offer({})
    numbers = range(len(source.manifest.files))
    return [*wire.pack_manifest(source.manifest, header=header), *packing.messages(numbers)]


def with_copy(path):
    return [*messages(path), messages(path, wire.AGAIN)[0]]


def collect(out, *sessions, keep_going=True):
    """What is stored, the names that are reported as failed, and every outcome."""
    collector = Collector(bytes(out), overwrite=False, keep_going=keep_going)
    for items in sessions:
        for item in items:
            if not collector.finished:
                collector.take(item)
        collector.pause("silence")
    collector.close()
    results = [each.result for each in collector.outcomes]
    stored = {name: data for name, data in contents(out).items() if data is not None}
    return stored, {name for each in results for name in getattr(each, "failed", ())}, results


def test_whatever_is_lost_each_file_is_either_right_or_named(tmp_path, source, files):
    sent = with_copy(source)
    for start in range(len(sent)):
        for length in (1, 2, 3):
            (out := tmp_path / f"{start}-{length}").mkdir()
            stored, named, _ = collect(out, [*sent[:start], GAP, *sent[start + length :]])
            assert stored.items() <= files.items()
            assert sorted([*stored, *named]) == NAMES
            assert len(named) <= length + 1


def test_a_lost_list_of_files_costs_no_file(source, out, files):
    stored, _, (result,) = collect(out, [GAP, *with_copy(source)[1:]])
    assert (stored, result.files) == (files, 4)


def test_without_either_list_nothing_is_stored_and_that_is_reported(source, out, files):
    _, _, (error,) = collect(out, [GAP, *messages(source)[1:]])
    assert str(error) == "missing the list of files: a gap"
    assert contents(out) == {}


def test_a_transfer_goes_on_after_its_session_has_timed_out(source, out, files):
    sent = with_copy(source)
    stored, _, (first, second) = collect(out, sent[:4], [GAP, *sent[4:]])
    assert sorted(stored) == [NAMES[0], *NAMES[2:]]
    assert sorted(first.failed) == NAMES[1:]
    assert second.files == 2


def test_a_gap_that_took_nothing_of_an_only_file_costs_nothing(source, out, files):
    sent = messages(source / "a")
    assert collect(out, [*sent[:2], GAP, *sent[2:]])[:2] == ({"a": files["source/a"]}, set())


def test_a_file_that_cannot_be_stored_costs_no_other(source, out, files):
    write(out / "source/b", 1)
    write(out / "source/c", 150)
    stored, named, _ = collect(out, with_copy(source))
    assert named == {"source/b", "source/c"}
    assert [name for name in NAMES if stored[name] == files[name]] == ["source/a", "source/d"]


def fed(source):
    ledger, sent = feed.Ledger(), []
    for path in sorted(source.iterdir()):
        sent += messages(path, ledger.header)
        ledger.add(FileSource(Roots(path)).manifest.files[0], 0)
    return sent, list(ledger.recalls(math.inf, 8192))


@pytest.mark.parametrize("keep_going", [False, True])
def test_a_feed_loses_only_the_files_in_a_gap_and_names_them(tmp_path, source, files, keep_going):
    sent, recalls = fed(source)
    for start in range(len(sent)):
        for length in (1, 4):
            (out := tmp_path / f"{start}-{length}").mkdir()
            items = [*sent[:start], GAP, *sent[start + length :], *recalls, *recalls]
            stored, named, _ = collect(out, items, keep_going=keep_going)
            assert all(data == files[f"source/{name}"] for name, data in stored.items())
            assert sorted([*stored, *named]) == list("abcd")
            assert len(named) <= 1 + (length > 1)


def test_a_restarted_receiver_misses_only_what_it_does_not_have(source, out, files):
    sent, recalls = fed(source)
    collect(out, sent[: len(sent) // 2])
    assert collect(out, [GAP, *recalls])[1] == {"c", "d"}


def test_an_outage_of_an_idle_feed_is_no_loss(source, out, files):
    sent, recalls = fed(source)
    results = collect(out, sent, [GAP, *recalls])[2]
    assert [type(each) for each in results] == [Transfer] * 4


def test_a_feed_whose_last_gap_is_never_explained_reports_it(source, out, files):
    *_, error = collect(out, [*fed(source)[0], GAP])[2]
    assert str(error) == "missing any files that were sent last: a gap"


def test_without_keep_going_a_late_start_stores_nothing(source, out, files):
    _, _, (error,) = collect(out, [GAP, *with_copy(source)[1:], GAP], keep_going=False)
    assert isinstance(error, TransferError)
    assert contents(out) == {}


def test_a_feed_forgets_at_both_ends(monkeypatch):
    monkeypatch.setattr(feed, "MOST_RECALLED", 5)
    ledger, tracker, recalled = feed.Ledger(), feed.Tracker(0), []
    for hour in range(100):
        ledger.add(Entry(b"a", 1, 0, 0), 3600 * hour)
        tracker.reach(1000 * hour)
        for second in range(0, 3600, 360):
            for message in ledger.recalls(3600 * hour + second, 8192):
                recalled += [each for each, _ in feed.unpack_recalls(feed.split_header(message)[1])]
    assert recalled.count(99) == 6
    assert sum(map(len, ledger._stages)) <= 10
    assert len(tracker._missed) <= 10
