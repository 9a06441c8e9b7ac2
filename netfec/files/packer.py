"""Turns the sender's files into messages. Runs on the worker."""

import contextlib
import hashlib
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping

from netfec.errors import TransferError
from netfec.files import wire
from netfec.files.manifest import Entry
from netfec.files.sources import Source
from netfec.files.transfer import Tally
from netfec.files.wire import Record, pack_record

# The most bytes sent before the receiver has said what it holds. They fill the first round trips of
# a fresh transfer (600 ms at 40 Mbit/s), and are all that a resumed one sends twice.
HEAD_START = 3_000_000

# A receiver can write only whole messages. So they start at what 9600 bit/s carries in seconds, and
# stay a small share of what has gone before, which is all that an interruption then wastes.
FIRST_MESSAGE_SIZE = 4096
_MESSAGE_SHARE = 8


class CannotWithdrawError(TransferError):
    """A file has failed, and the receiver is of a release that cannot go on without it."""


class Packer:
    def __init__(
        self, source: Source, check: Callable[[], None], limit: int, may_withdraw: bool = True
    ) -> None:
        """No message is larger than `limit`."""
        self._may_withdraw = may_withdraw
        self.tally = Tally(source.manifest)
        self._source = source
        self._check = check
        self._limit = limit
        self._held: Mapping[int, int] = {}
        self._head_start: float = HEAD_START
        self._offered = False
        self._news = threading.Condition()

    def set_head_start(self, size: float) -> None:
        """Wait for the offer after so many bytes, HEAD_START at most. Safe from any thread."""
        with self._news:
            self._head_start = min(size, HEAD_START)
            self._news.notify()

    def take_offer(self, held: Mapping[int, int]) -> None:
        """From now on, leave out the bytes that the receiver holds. Safe from any thread."""
        with self._news:
            self._held, self._offered = held, True
            self._news.notify()

    def messages(self, numbers: Iterable[int]) -> Generator[bytes, None, None]:
        """One round: these files, then the end. Small files share a message."""
        records: list[bytes] = []
        length, sent_up_to, size = 0, 0, self._message_size
        for number in numbers:
            is_stream = self.tally.manifest.files[number].size is None
            for record in self._records(number):
                if length + len(record) > self._limit:
                    yield b"".join(records)
                    records.clear()
                    length, sent_up_to, size = 0, self.tally.done, self._message_size
                if record:
                    records.append(record)
                    length += len(record)
                # Bytes left out count too, so the receiver hashes its copy while we hash ours.
                is_due = self.tally.done - sent_up_to >= wire.MESSAGE_SIZE
                if records and (is_stream or is_due or length >= size):
                    yield b"".join(records)
                    records.clear()
                    length, sent_up_to, size = 0, self.tally.done, self._message_size
        if records:
            yield b"".join(records)
        yield wire.END

    @property
    def _message_size(self) -> int:
        grown = max(FIRST_MESSAGE_SIZE, self.tally.carried // _MESSAGE_SHARE)
        return min(grown, wire.MESSAGE_SIZE, self._limit - wire.DATA_OVERHEAD)

    def _records(self, number: int) -> Iterator[bytes]:
        """The records of one file, with an empty one for each chunk that is left out."""
        yield pack_record(Record.OPEN, wire.NUMBER.pack(number))
        entry, began_at = self.tally.manifest.files[number], self.tally.done
        try:
            yield from self._content(number, entry)
        except TransferError as error:
            if entry.size is None:
                raise
            self.tally.manifest.failed[entry.name] = str(error)
            if not self._may_withdraw:
                raise CannotWithdrawError(str(error)) from error
            self.tally.done = began_at + entry.size
            cause = (
                getattr(error.__cause__, "strerror", None) or "it changed while it was being sent"
            )
            yield pack_record(Record.WITHDRAW, cause.encode()[: self._limit - wire.DATA_OVERHEAD])

    def _content(self, number: int, entry: Entry) -> Iterator[bytes]:
        digest = hashlib.sha256()
        offset = 0
        with contextlib.closing(self._source.read(entry, digest.digest)) as chunks:
            for chunk in chunks:
                self._check()
                digest.update(chunk)
                rest = memoryview(chunk)
                while rest:
                    if entry.size is not None and not self._offered:
                        self._keep_to_head_start()
                    self._check()
                    if (held := self._held.get(number, 0) - offset) > 0:
                        piece, record = rest[:held], b""
                    else:
                        piece = rest[: self._message_size]
                        record = pack_record(Record.DATA, wire.OFFSET.pack(offset), piece)
                        self.tally.carried += len(piece)
                    rest = rest[len(piece) :]
                    offset += len(piece)
                    self.tally.done += len(piece)
                    yield record
        self.tally.last_digest = digest.digest()
        yield pack_record(Record.DIGEST, digest.digest())

    def _keep_to_head_start(self) -> None:
        with self._news:
            self._news.wait_for(lambda: self._offered or self.tally.carried < self._head_start)
