"""The plug between the protocol and a scheme: a sender and a receiver for one block.

The protocol owns time, loss and the wire. It asks a block's sender for what the scheme sends
unasked (`scheduled`), and, if the scheme is rateless, for as many more symbols as the receiver's
`missing` and the measured loss call for. It carries the receiver's `report` back to `hear`. Any
symbol or report may be lost, late or repeated.
"""

import struct
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from netfec._native.block import Block, Symbols
from netfec.codes.base import MAX_BLOCK_SYMBOLS, BlockDecoder
from netfec.errors import UsageError, require_range
from netfec.schemes.envelope import Envelope, Salvager

# A report must fit a datagram at the smallest MTU, beside the rest of the feedback.
MAX_REPORT_SIZE = 384


class BadReportError(Exception):
    """A report is malformed, or names symbols that were never sent."""


@dataclass(frozen=True)
class Channel:
    """What the sender of a one-way broadcast declares about the link."""

    loss: float = 0.0
    burst: float = 1.0  # datagrams lost in a row, on average; 1 means independent loss
    ber: float = 0.0
    depth: int = 1  # blocks that take turns on the wire, a symbol each


class BlockSender(ABC):
    """Chooses the symbols of one block."""

    @property
    @abstractmethod
    def scheduled(self) -> int:
        """Symbols to send unasked: the rest of the first pass, or of a requested cycle."""

    @abstractmethod
    def emit(self, limit: int) -> Symbols:
        """The next 1 to `limit` symbols: the scheduled ones, then repair without end."""

    def emit_over(self, limit: int, cover: int) -> Symbols:
        """Repair for losses among the first `cover` sources, once nothing is scheduled.

        A scheme whose blocks grow leaves the later sources out, so their loss cannot hold it up.
        """
        return self.emit(limit)

    def skip(self, count: int) -> None:
        """Pass over the symbols that earlier passes of a broadcast have sent."""
        while count > 0:
            count -= len(self.emit(min(count, MAX_BLOCK_SYMBOLS)))

    def hear(self, receiver: int, report: bytes, settled: bool) -> None:
        """Take a receiver's newest report, or raise BadReportError and change nothing.

        `settled` says that every symbol emitted so far had arrived, or was lost for good, when
        the report was made. A receiver that has seen nothing of the block reports b"", and so
        does one with no room for an optional report.
        """
        if report:
            raise BadReportError("this scheme takes no reports")

    def release(self, receiver: int) -> None:  # noqa: B027
        """Stop caring for a receiver: it has the whole block, or it is gone."""


class BlockReceiver:
    """Decodes one block and says what to feed back. This base feeds back only `missing`."""

    def __init__(self, decoder: BlockDecoder) -> None:
        self._decoder = decoder

    def absorb(self, symbols: Symbols) -> None:
        self._decoder.absorb(symbols)

    @property
    def missing(self) -> int:
        """How many more symbols to ask for: 0 only if every source so far is known."""
        return self._decoder.missing

    @property
    def memory(self) -> int:
        """The bytes claimed beside the block, touched or not. Only `absorb` may raise it."""
        return self._decoder.claimed

    def limit_work(self, size: int) -> None:
        """Have each `absorb` pause once it has added up `size` bytes, and the next one go on.

        `missing` stays above 0 meanwhile. A decoder that works a little for each symbol, and not
        all at the end, ignores this.
        """

    @property
    def paused(self) -> bool:
        """Whether an `absorb` of no symbols would get further."""
        return False

    @property
    def skipped(self) -> int:
        """How many symbols at the end of the last batch a pause has left unread."""
        return 0

    def report(self) -> bytes:
        """The scheme's own feedback, at most MAX_REPORT_SIZE bytes. Each stands alone."""
        return b""


@dataclass(frozen=True, kw_only=True)
class Scheme(ABC):
    """A way to get a block across, with its parameters."""

    name: ClassVar[str]
    # The parameters that a receiver needs, and their struct formats on the wire.
    wire_parameters: ClassVar[dict[str, str]] = {}
    # Whether a block may gain sources after its first symbols have left.
    open_blocks: ClassVar[bool] = False
    # Whether extra symbols help whichever ones were lost. If not, `hear` schedules the repair.
    rateless: ClassVar[bool] = True
    # Where it works: on a connection, to a group that gives feedback, and with no feedback.
    two_way: ClassVar[bool] = True
    multicast: ClassVar[bool] = False
    one_way: ClassVar[bool] = False

    block_symbols: int = 128

    def __post_init__(self) -> None:
        require_range("block_symbols", self.block_symbols, 1, MAX_BLOCK_SYMBOLS)

    @property
    def longest_block(self) -> int:
        """The symbols that a block may have on a fast link that loses nothing."""
        return self.block_symbols

    @property
    def tag_size(self) -> int:
        """The most bytes that a coded symbol carries ahead of its payload."""
        return 0

    @property
    def optional_reports(self) -> bool:
        """Whether repair does well on `missing` alone, so that a report may be left out."""
        return False

    @abstractmethod
    def sender(self, block: Block, seed: int, receivers: int = 1) -> BlockSender:
        """The sender of a block whose sources are known, for receivers numbered from 0."""

    @abstractmethod
    def receiver(self, block: Block, seed: int) -> BlockReceiver:
        """The receiver that fills in `block`.

        Some sources may be known: short of memory, the protocol drops a receiver and starts anew.
        """

    @classmethod
    def for_one_way(cls) -> Self:
        """The defaults for a link with no feedback, where longer blocks need less redundancy."""
        return cls()

    def symbols_to_send(self, count: int, channel: Channel, failure: float) -> int:
        """How many symbols deliver `count` sources with no feedback, but for `failure`."""
        raise UsageError(f"the scheme {self.name} needs feedback")

    def envelope(self, channel: Channel, datagram_size: int) -> Envelope | None:
        """The wrapping that carries whole datagrams through bit errors, if the scheme has one."""
        return None

    @classmethod
    def salvager(cls) -> Salvager | None:
        """What opens this scheme's envelopes."""
        return None

    def pack(self) -> bytes:
        """The parameters as they go on the wire."""
        names, layout = self._layout()
        return layout.pack(*(getattr(self, name) for name in names))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """A scheme that can receive what `packed` describes. Raises UsageError if none can."""
        names, layout = cls._layout()
        if len(packed) != layout.size:
            raise UsageError(f"the parameters of {cls.name} take {layout.size} bytes")
        return cls(**dict(zip(names, layout.unpack(packed), strict=True)))

    @classmethod
    def _layout(cls) -> tuple[list[str], struct.Struct]:
        formats = {"block_symbols": "H", **cls.wire_parameters}
        return list(formats), struct.Struct("!" + "".join(formats.values()))
