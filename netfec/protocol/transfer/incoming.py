"""One block that is arriving."""

from netfec._native.block import Block, Symbols
from netfec.protocol.wire.feedback import BlockState
from netfec.protocol.wire.fields import MalformedError
from netfec.schemes.base import BlockReceiver, Scheme


class Incoming:
    def __init__(self, number: int, scheme: Scheme, block: Block) -> None:
        self.block = block
        self.read = 0  # of its recovered sources, how many an unordered stream has read
        self._receiver: BlockReceiver | None = scheme.receiver(block, number & 0xFFFF_FFFF)

    @property
    def size(self) -> int:
        return self.block.capacity * self.block.symbol_size

    def absorb(self, symbols: Symbols, sealed: bool) -> None:
        if not self.block.extend(symbols.cover, sealed):
            raise MalformedError("a symbol contradicts its block's size")
        if self._receiver is not None:
            self._receiver.absorb(symbols)
            if self.block.complete:
                self._receiver = None

    @property
    def state(self) -> BlockState | None:
        """What to feed back, or None once the block is complete."""
        if self._receiver is None:
            return None
        missing, report = self._receiver.missing, self._receiver.report()
        if self.block.sealed:
            return BlockState(True, max(missing, 1), report)
        return BlockState(False, max(0, self.block.count - missing), report)


def first_block(cover: int, sealed: bool, scheme: Scheme, capacity: int, symbol_size: int) -> Block:
    """The block for a first symbol. Its memory is touched only as symbols fill it."""
    if not 0 < cover <= capacity or not (sealed or scheme.open_blocks):
        raise MalformedError("the scheme has no such block")
    return Block.expecting(cover, symbol_size) if sealed else Block(capacity, symbol_size)
