"""Takes what it can of a one-way broadcast into a folder, past any gap. Runs on a worker.

It outlives the broadcast's sessions, so a transfer goes on after an outage of any length. If the
list of files is lost, what follows waits on disk for the copy that the sender puts at the end.
"""

import contextlib
import dataclasses
import os
import stat
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from netfec.errors import GapError, TransferError
from netfec.files import feed, wire
from netfec.files.backlog import Backlog
from netfec.files.folder_sink import FolderSink
from netfec.files.manifest import Entry, Manifest, shown
from netfec.files.transfer import Tally, Transfer
from netfec.files.unpacker import Unpacker
from netfec.files.wire import Record

_COARSEST_TIME = 2 * 10**9  # FAT keeps times to two seconds


class Outcome(NamedTuple):
    result: Transfer | TransferError
    seconds: float


class Collector:
    """Without `keep_going` it takes only feeds, where each file is a transfer of its own."""

    def __init__(self, out: bytes, *, overwrite: bool, keep_going: bool) -> None:
        self.is_feed = False
        self.finished = False  # its one transfer is over, which is never so for a feed
        self._out = out
        self._overwrite = overwrite
        self._keep_going = keep_going
        self.outcomes: deque[Outcome] = deque()  # for the caller to take
        self._cause = "the link lost it"
        self._tracker: feed.Tracker | None = None
        self._serial = 0
        self._parser: wire.ManifestParser | None = None
        self._ignoring = False  # all but a feed's header, as the loss is reported
        self._is_copy = False  # the list being parsed is the one that follows the files
        self._open: tuple[Unpacker, FolderSink] | None = None
        self._suspended: tuple[Manifest, int] | None = None  # and the file to go on with
        self._unlisted = False  # the list of files is lost, and that has yet to be reported
        self._unexplained = False  # a feed has had a gap, and no header yet to show what it took
        self._backlog = Backlog(out)
        self._began_at = time.monotonic()

    def take(self, item: bytes | GapError) -> None:
        with self._reporting():
            if isinstance(item, GapError):
                self._skip(str(item))
            else:
                self._take(item)

    def pause(self, cause: str) -> None:
        """The session has ended. Store what is verified, and name what is not."""
        with self._reporting():
            if self._parser and not self.is_feed:
                self._cause, self._unlisted = cause, True
            self._parser = None
            self._finish(cause)
        self._report_unlisted()
        if self._unexplained:
            self._unexplained = False
            self._report(TransferError(f"missing any files that were sent last: {self._cause}"))

    def close(self) -> None:
        self._close_sink()
        self._backlog.clear()

    def _skip(self, cause: str) -> None:
        self._cause, self._parser = cause, None
        if self.is_feed:  # what follows may be another transfer's
            self._unexplained = True
            self._finish(cause)
        elif self._open:
            self._open[0].skip_gap(cause)
        elif not (self._suspended or self._ignoring):
            self._unlisted = True
            if self._backlog:
                self._backlog.add(GapError(cause))

    def _take(self, message: bytes) -> None:
        if message.startswith(feed.MAGIC):
            self._take_header(*feed.split_header(message))
        elif not (self._keep_going or self.is_feed):
            self._ignoring = True
            self._report_unlisted()
        elif message.startswith((wire.AGAIN, wire.MAGIC)):
            self._take_greeting(message)
        elif self._parser:
            self._parse(self._parser, message)
        elif self._open or self._suspended:
            self._take_content(message)
        elif self._backlog or (not self.is_feed and _opens_a_file(message)):
            self._backlog.add(message)

    def _take_greeting(self, message: bytes) -> None:
        if self._open or self._suspended:
            self._finish(self._cause)
            self.finished = True
        else:
            self._is_copy = message.startswith(wire.AGAIN)
            self._parse(wire.ManifestParser(), message.removeprefix(wire.AGAIN))

    def _take_header(self, serial: int, rest: bytes) -> None:
        self.is_feed, self._unlisted, self._parser, self._serial = True, False, None, serial
        self._unexplained = False
        self._backlog.clear()
        self._finish(self._cause)
        tracker = self._tracker = self._tracker or feed.Tracker(serial)
        missed, lost = tracker.reach(serial), Manifest()
        unnamed = len(missed)
        for number, entry in () if rest.startswith(wire.MAGIC) else feed.unpack_recalls(rest):
            if tracker.is_news(number):
                unnamed -= number in missed
                if number >= tracker.joined_at:
                    lost.failed[entry.name] = f"missing {shown(entry.name)}: {self._cause}"
                elif not self._is_here(entry):
                    lost.failed[entry.name] = f"missing {shown(entry.name)}: sent before we joined"
        if unnamed:
            files = f"{unnamed:,} file{'s' * (unnamed > 1)}"
            self._report(TransferError(f"missing {files}, not yet known by name: {self._cause}"))
        if lost.failed:
            self._report(_result(Tally(lost)))
        if rest.startswith(wire.MAGIC):
            self._parse(wire.ManifestParser(), rest)

    def _is_here(self, entry: Entry) -> bool:
        try:
            status = os.lstat(self._out + b"/" + entry.name)
        except OSError:
            return False
        is_recent = status.st_mtime_ns >= entry.modified - _COARSEST_TIME
        return stat.S_ISDIR(status.st_mode) or (status.st_size == entry.size and is_recent)

    def _parse(self, parser: wire.ManifestParser, message: bytes) -> None:
        self._parser = None
        if not parser.take(message):
            self._parser = parser
            return
        if self._tracker:
            self._tracker.begin(self._serial)
        if not self._is_copy:  # what was lost before it was another transfer's
            self._backlog.clear()
            self._report_unlisted()
        self._unlisted = False
        unpacker = self._begin(parser.manifest, 0)
        if self._is_copy:
            unpacker.skip_gap(self._cause)
            for item in self._backlog.drain():
                if isinstance(item, GapError):
                    unpacker.skip_gap(str(item))
                elif item != wire.END:
                    unpacker.take(item)
            self._take_content(wire.END)

    def _begin(self, manifest: Manifest, first: int) -> Unpacker:
        self._began_at, self._suspended = time.monotonic(), None
        sink = FolderSink(
            manifest, self._out, overwrite=self._overwrite, two_way=False, keep_going=True
        )
        unpacker = Unpacker(manifest, sink, lambda: None, first=first)
        try:
            unpacker.prepare()
        except TransferError:
            sink.close()
            raise
        self._open = unpacker, sink
        return unpacker

    def _take_content(self, message: bytes) -> None:
        if message == wire.END:
            self._finish(self._cause)
            self.finished = not self.is_feed
        elif self._open:
            self._open[0].take(message)
        elif self._suspended and _opens_a_file(message):
            manifest, first = self._suspended
            unpacker = self._begin(dataclasses.replace(manifest, failed={}), first)
            unpacker.skip_gap(self._cause)
            unpacker.take(message)

    def _finish(self, cause: str) -> None:
        if self._open is None:
            return
        unpacker = self._open[0]
        try:
            reached = unpacker.give_up(cause)
        finally:
            self._close_sink()
        if not self.is_feed:
            self._suspended = unpacker.tally.manifest, reached
        self._report(_result(unpacker.tally))

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """An error ends the transfer under way, and not the broadcast."""
        try:
            yield
        except TransferError as error:
            if self._open:
                self.finished = not self.is_feed
                with self._reporting():
                    self._finish(str(error))
            self._report(error)

    def _report_unlisted(self) -> None:
        if self._unlisted:
            self._unlisted = False
            self._report(TransferError(f"missing the list of files: {self._cause}"))

    def _report(self, result: Transfer | TransferError) -> None:
        self.outcomes.append(Outcome(result, time.monotonic() - self._began_at))

    def _close_sink(self) -> None:
        opened, self._open = self._open, None
        if opened:
            opened[1].close()


def _result(tally: Tally) -> Transfer | TransferError:
    try:
        return tally.result()
    except TransferError as error:
        return error


def _opens_a_file(message: bytes) -> bool:
    try:
        return any(kind == Record.OPEN for kind, _ in wire.unpack_records(message))
    except TransferError:
        return False
