import os
import shutil
import sys

import pytest

from netfec.files import disks
from netfec.files.roots import Roots
from netfec.files.watching import BLIND_SETTLE, WatchedFiles
from tests.files.pair import write

LATER = BLIND_SETTLE + 1


class Watch:
    def __init__(self, folder, exclude=()):
        self.lines, self.now = [], 0.0
        self.files = WatchedFiles(Roots(folder, exclude), self.lines.append)

    def due(self, *hints, after=LATER):
        self.files.look(hints or [b"source"], self.now)
        self.now += after
        return self.files.due(self.now, 100)

    def send(self, *hints, after=LATER):
        names = self.due(*hints, after=after)
        for name in names:
            self.files.on_sent(name)
        return [name.decode().removeprefix("source/") for name in names if name != b"source"]


def test_what_is_there_is_sent_and_then_only_what_appears_or_changes(source):
    write(source / "in/a", 1)
    write(source / "b", 1)
    watch = Watch(source)
    assert watch.send() == ["b", "in", "in/a"]
    assert watch.send() == []
    write(source / "in/a", 2)
    write(source.parent / "new/er/c", 1).parents[1].rename(source / "new")
    assert sorted(watch.send(b"source/in/a", b"source/new")) == [
        "in/a",
        "new",
        "new/er",
        "new/er/c",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_a_file_waits_for_as_long_as_its_writer_has_it_open(source):
    watch = Watch(source)
    with (source / "a").open("wb", buffering=0) as file:
        file.write(b"half")
        assert watch.send(after=1000) == watch.send(after=1000) == []
    assert watch.lines == ["waiting for source/a: it is still being written"]
    assert watch.send() == ["a"]


def test_where_writers_cannot_be_seen_a_file_waits_longer(source, monkeypatch):
    monkeypatch.setattr(disks, "is_open_for_writing", lambda path: None)
    write(source / "a", 1)
    watch = Watch(source)
    assert watch.send(after=BLIND_SETTLE - 1) == []
    assert watch.send(after=1) == ["a"]


def test_a_file_that_changes_once_it_is_due_is_not_sent(source):
    write(source / "a", 1)
    watch = Watch(source)
    names = watch.due()
    write(source / "a", 2)
    assert watch.files.source(names).manifest.files == []


def test_hints_reach_nothing_that_is_excluded_linked_or_unfinished(source):
    for name in ("build/in/a", ".netfec-partial/b", "../outside/c"):
        write(source / name, 1)
    (source / "link").symlink_to("../outside")
    watch = Watch(source, "/build")
    assert watch.send(b"source/build/in/a", b"source/link/c", b"source/.netfec-partial/b") == []
    assert watch.send() == watch.send() == []
    assert watch.lines == [f"skipping {source}/link: it is a symbolic link"]


def test_a_refused_file_is_tried_less_and_less_often_and_named_once(source):
    write(source / "a", 1)
    watch, tries = Watch(source), 0
    for _ in range(100):
        if b"source/a" in watch.due():
            tries += 1
            watch.files.on_failed(b"source/a", "refused", watch.now)
    assert 5 < tries < 15
    assert watch.lines == ["refused"]


def test_what_has_left_the_folder_is_forgotten(source):
    watch = Watch(source)
    for day in range(20):
        name = os.fsencode(f"source/{day}")
        write(source / f"{day}/in/a", 1)
        assert len(watch.send(name)) == 3
        shutil.rmtree(source / str(day))
        watch.send(name)
    assert (watch.files._settled, watch.files._waiting, watch.files._folders) == ({}, {}, set())
