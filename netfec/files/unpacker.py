"""Turns the sender's messages back into files, and verifies each. Runs on the worker."""

import hashlib
from collections import deque
from collections.abc import Callable

from netfec.errors import TransferError
from netfec.files import wire
from netfec.files.manifest import Manifest, shown
from netfec.files.sinks import Sink
from netfec.files.transfer import Tally
from netfec.files.wire import Record, malformed


class Unpacker:
    """A file is the bytes that the sink held, then those that arrive. Its digest covers all."""

    def __init__(
        self,
        manifest: Manifest,
        sink: Sink,
        check: Callable[[], None],
        limit: int = wire.NO_LIMIT,
        first: int = 0,
    ) -> None:
        """`limit` is the largest reply that can be sent, and `first` the first file to expect."""
        self.tally = Tally(manifest, first=first)
        self._lost: str | None = None  # after a gap, until the next file begins: its cause
        self._files = manifest.files
        self._sink = sink
        self._check = check
        self._limit = limit
        self._held: dict[int, int] = {}
        self._due = deque(range(first, len(self._files)))  # the first of these may be open
        self._is_open = False
        self._position = 0
        self._digest = hashlib.sha256()

    def prepare(self) -> bytes:
        """Get the sink ready, and return the offer."""
        self._held = self._sink.prepare()
        return wire.pack_offer(self._held, self.tally.manifest, self._limit)

    def take(self, message: bytes) -> None:
        for kind, body in wire.unpack_records(message):
            if self._lost is not None and not self._catch_up(kind, body, self._lost):
                continue
            if kind == Record.OPEN and not self._is_open:
                self._open(body)
            elif kind == Record.DATA and self._is_open:
                self._write(body)
            elif kind == Record.DIGEST and self._is_open:
                self._verify(body)
            elif kind == Record.WITHDRAW and self._is_open:
                self._sink.drop()
                self._fail(f"the sender withdrew {shown(self._name)}: {wire.cause_in(body)}")
            else:
                raise malformed(f"a record of kind {kind} is out of place")

    def end_round(self) -> list[int]:
        """The files that must come again. If there are none, all is stored."""
        if self._due:
            raise malformed(f"it ended without {self.missing()}")
        again = wire.widen_to_fit(self._sink.settle(), self.tally.manifest, self._limit)
        self.tally.start_again(again)
        self._due.extend(again)
        return again

    def skip_gap(self, cause: str) -> None:
        """Messages are lost. Go on with the next file that begins."""
        # What follows may be another file's, even at the very offset that is due.
        if self._is_open and len(self._files) > 1:
            self._sink.drop()
            self._lose(cause)
        self._lost = cause

    def give_up(self, cause: str) -> int:
        """Nothing more will come: store what is verified. Gives the first file not begun."""
        reached = self._due[0] + self._is_open if self._due else len(self._files)
        while self._due:
            self._lose(self._lost or cause)
        while again := self._sink.settle():
            self._due.extend(again)
            while self._due:
                self._lose(cause)
        return reached

    def missing(self) -> str:
        if not self._due:
            return "the end of the transfer"
        name, size, _, _ = self._files[self._due[0]]
        text = shown(name)
        if self._position:
            text += f" from byte {self._position:,}" + (f" of {size:,}" if size else " on")
        if others := len(self._due) - 1:
            text += f" and {others:,} more file{'s' * (others > 1)}"
        return text

    @property
    def _name(self) -> bytes:
        return self._files[self._due[0]].name

    def _catch_up(self, kind: int, body: memoryview, cause: str) -> bool:
        """Whether this record, the first since a gap or a later one, can be used."""
        if self._is_open:  # the only file, of which the gap may have taken nothing
            offset, size = wire.OFFSET.pack(self._position), self._files[0].size
            if kind == Record.DATA and body[: len(offset)] == offset:
                return True
            if kind == Record.DIGEST and body == self._digest.digest():
                return size in (None, self._position)
            self._sink.drop()
            self._lose(cause)
        if kind != Record.OPEN:
            return False
        (number,), _ = wire.split(wire.NUMBER, body)
        while self._due and self._due[0] < number:
            self._lose(cause)
        self._lost = None
        return True

    def _lose(self, cause: str) -> None:
        part = f" from byte {self._position:,}" if self._position else ""
        self._fail(f"missing {shown(self._name)}{part}: {cause}")

    def _fail(self, reason: str) -> None:
        self.tally.manifest.failed.setdefault(self._name, reason)
        self.tally.done += max(0, (self._files[self._due[0]].size or 0) - self._position)
        self._advance()

    def _advance(self) -> None:
        self._held.pop(self._due.popleft(), None)
        self._is_open = False
        self._position = 0

    def _open(self, body: memoryview) -> None:
        if not self._due or body != wire.NUMBER.pack(self._due[0]):
            raise malformed("a file is out of turn")
        self._is_open = True
        self._digest = hashlib.sha256()
        self._position = self._held.get(self._due[0], 0)
        self.tally.done += self._position
        for chunk in self._sink.open(self._due[0], self._position):
            self._check()
            self._digest.update(chunk)

    def _write(self, body: memoryview) -> None:
        (offset,), data = wire.split(wire.OFFSET, body)
        size = self._files[self._due[0]].size
        if offset > self._position or (size is not None and offset + len(data) > size):
            raise malformed("data leaves a hole, or passes the end of its file")
        self.tally.carried += len(data)
        if new := data[self._position - offset :]:
            self._sink.write(new)
            self._digest.update(new)
            self._position += len(new)
            self.tally.done += len(new)

    def _verify(self, claimed: memoryview) -> None:
        number = self._due[0]
        name, size, _, _ = self._files[number]
        if size not in (None, self._position):
            raise malformed(f"{shown(name)} ends early")
        digest = self.tally.last_digest = self._digest.digest()
        if claimed == digest:
            self._sink.accept(digest)
        elif self._held.get(number):
            self._sink.reject()
        else:
            self._sink.drop()
            reason = f"{shown(name)} arrived damaged: its SHA-256 differs"
            if not self._sink.keep_going:
                raise TransferError(reason)
            self.tally.manifest.failed.setdefault(name, reason)
            self._sink.refused = True
        self._advance()
