"""One block that is arriving."""

from netfec._native.block import Block, Symbols
from netfec.protocol.wire.feedback import AdvisoryState, BlockState
from netfec.protocol.wire.fields import MalformedError
from netfec.schemes.base import BlockReceiver, Scheme

# About what Python and the allocator spend on the objects of each.
_BLOCK_OBJECTS = 512
_DECODER_OBJECTS = 2048
_SOURCE_INDEX = 3  # bytes in which a block notes whether, and when, a source became known


class Incoming:
    """A block and, from its first symbols until it is complete, its decoder.

    `work` limits what one `absorb` does, in bytes added up. A decoder that has `paused` goes on
    with the next one, which need bring no symbols.
    """

    def __init__(self, number: int, scheme: Scheme, block: Block, work: int | None = None) -> None:
        self.block = block
        self.read = 0  # of its recovered sources, how many an unordered stream has read
        self._scheme = scheme
        self._work = work
        self._seed = number & 0xFFFF_FFFF
        self._receiver: BlockReceiver | None = None
        self._state: BlockState | None = None  # kept, since any ping asks for every block's
        self._bare = block.capacity * (block.symbol_size + _SOURCE_INDEX) + _BLOCK_OBJECTS
        self.memory = self._bare  # bytes claimed, with the decoder's

    @property
    def size(self) -> int:
        return self.block.capacity * self.block.symbol_size

    @property
    def decoding(self) -> bool:
        return self._receiver is not None

    @property
    def paused(self) -> bool:
        return self._receiver is not None and self._receiver.paused

    @property
    def skipped(self) -> int:
        """How many symbols at the end of the last batch a pause has left unread."""
        return 0 if self._receiver is None else self._receiver.skipped

    def absorb(self, symbols: Symbols, sealed: bool) -> None:
        if not self.block.extend(symbols.cover, sealed):
            raise MalformedError("a symbol contradicts its block's size")
        if not self.block.complete:
            receiver = self._receiver or self._new_receiver()
            receiver.absorb(symbols)
            self._receiver, self._state = receiver, None
            self.memory = self._bare + receiver.memory + _DECODER_OBJECTS
        if self.block.complete:
            self.drop_decoder()

    def drop_decoder(self) -> None:
        """Keep only the known sources. Feedback then asks again for what the decoder held."""
        self._receiver, self._state, self.memory = None, None, self._bare

    @property
    def state(self) -> BlockState | None:
        """What to feed back, or None once the block is complete."""
        if self._state is None and not self.block.complete:
            self._state = self._describe()
        return self._state

    def _new_receiver(self) -> BlockReceiver:
        receiver = self._scheme.receiver(self.block, self._seed)
        if self._work is not None:
            receiver.limit_work(self._work)
        return receiver

    def _describe(self) -> BlockState:
        if self._receiver is None:
            missing, report = self.block.count - self.block.known_count, b""
        else:
            missing, report = self._receiver.missing, self._receiver.report()
        kind = AdvisoryState if report and self._scheme.optional_reports else BlockState
        if self.block.sealed:
            return kind(True, max(missing, 1), report)
        return kind(False, max(0, self.block.count - missing), report)


def first_block(cover: int, sealed: bool, scheme: Scheme, capacity: int, symbol_size: int) -> Block:
    """The block for a first symbol. Its memory is touched only as symbols fill it."""
    if not 0 < cover <= capacity or not (sealed or scheme.open_blocks):
        raise MalformedError("the scheme has no such block")
    return Block.expecting(cover, symbol_size) if sealed else Block(capacity, symbol_size)
