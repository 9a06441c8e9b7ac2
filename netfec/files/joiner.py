"""Passes on what arrives of a one-way stream: from wherever it is joined, and past any gap."""

import hashlib
from typing import BinaryIO

from netfec.errors import GapError, TransferError
from netfec.files import feed, wire
from netfec.files.manifest import Entry, Manifest
from netfec.files.sinks import ONE_FILE_ONLY, StreamSink
from netfec.files.transfer import Tally
from netfec.files.wire import NotATransferError, Record


class Joiner:
    """Runs on a worker. It outlives the broadcast's sessions. Offsets tell what each gap took."""

    def __init__(self, stream: BinaryIO) -> None:
        self.tally = Tally(Manifest())
        self.tally.manifest.add(Entry(b"stdin", None, 0, 0))
        self.began = False  # whether this is known to be a stream
        self.verified = False
        self.ended = False
        self.is_complete = False  # its last byte has arrived, whatever is lost before it
        self.lost = 0  # bytes, where something after them has arrived
        self._stream = stream
        self._sink = StreamSink(self.tally.manifest, stream)
        self._parser: wire.ManifestParser | None = None
        self._after_gap = False
        self._digest = hashlib.sha256()

    def take(self, item: bytes | GapError) -> list[str]:
        """Gives a description of each loss that this shows."""
        if isinstance(item, GapError):
            self._after_gap, self._parser = True, None
            return []
        if item.startswith((feed.MAGIC, wire.AGAIN)):
            raise NotATransferError(ONE_FILE_ONLY)
        if not self.began and (item.startswith(wire.MAGIC) or not self._after_gap):
            self._parser = self._parser or wire.ManifestParser()
        if self._parser is None:
            return [loss for record in self._records(item) if (loss := self._follow(*record))]
        if self._parser.take(item):
            self.tally.manifest, self._parser = self._parser.manifest, None
            self._sink = StreamSink(self.tally.manifest, self._stream)
            try:
                self._sink.prepare()
            except TransferError as error:
                raise NotATransferError(str(error)) from None
            self.began = True
        return []

    def _records(self, message: bytes) -> list[tuple[int, memoryview]]:
        try:
            records = list(wire.unpack_records(message))
        except TransferError:
            raise NotATransferError(wire.NO_FILES) from None
        for kind, body in records:
            if kind == Record.OPEN and body != wire.NUMBER.pack(0):
                raise NotATransferError(ONE_FILE_ONLY)
            if not Record.FOLDER <= kind <= Record.WITHDRAW:
                raise NotATransferError(wire.NO_FILES)
        return records

    def _follow(self, kind: int, body: memoryview) -> str | None:
        if kind == Record.DATA:
            return self._write(body)
        if kind == Record.DIGEST:
            self.tally.last_digest = self._digest.digest()
            self.verified = not self.lost and body == self.tally.last_digest
            self.is_complete = self.verified or not self._after_gap
            self._sink.settle()
            if not (self.verified or self._after_gap or self.lost):
                return "the stream arrived damaged: its SHA-256 differs"
        elif kind == Record.WITHDRAW:
            return f"the sender withdrew the file: {wire.cause_in(body)}"
        elif kind == Record.END:
            self.ended = True
        return None

    def _write(self, body: memoryview) -> str | None:
        (offset,), data = wire.split(wire.OFFSET, body)
        position = self.tally.done
        if offset < position:  # a gap has hidden the end of one file and the start of another
            raise NotATransferError(ONE_FILE_ONLY)
        self.began, self._after_gap = True, False
        self._sink.write(data)
        self._digest.update(data)
        self.lost += offset - position
        self.tally.done = offset + len(data)
        self.tally.carried += len(data)
        if offset == position:
            return None
        return f"missing {offset - position:,} bytes from byte {position:,} on"
