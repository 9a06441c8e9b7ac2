"""Joins sources back into messages, and holds them for the application."""

from collections import deque
from typing import NoReturn

from netfec._native.block import Block
from netfec._native.joiner import Joiner, TooLongError
from netfec.errors import GapError, PeerError

_ENOUGH = 4 << 20
_MESSAGE_OVERHEAD = 64  # about what Python spends on holding one


class Inbox:
    """Sources may be read in any order: a message is delivered as soon as it is whole."""

    def __init__(self, max_message_size: int) -> None:
        self.items: deque[bytes | GapError] = deque()
        self.messages = self.bytes = self.bytes_taken = self.gaps = 0
        self._limit = max_message_size
        self._broken = False
        self._joiner = Joiner(max_message_size)

    @property
    def full(self) -> bool:
        """Also true for good after a PeerError, so that nothing is delivered past the hole."""
        held = self.bytes - self.bytes_taken + _MESSAGE_OVERHEAD * len(self.items)
        return held >= _ENOUGH or self._broken

    def read(self, block: Block, number: int, first: int, count: int) -> None:
        """Take consecutive sources of a block. Raises PeerError if they make no messages."""
        messages: list[bytes] = []
        try:
            self._joiner.read(block, number, first, count, messages)
        except TooLongError:
            self._refuse(f"sent a message over max_message_size, {self._limit} bytes")
        except ValueError as error:
            self._refuse(f"broke the protocol: {error}")
        finally:
            if messages:
                self.items.extend(messages)
                self.messages += len(messages)
                self.bytes += sum(map(len, messages))

    def report_gap(self, description: str) -> None:
        """Tell of lost data, unless the last thing told was a gap as well."""
        if not self.items or not isinstance(self.items[-1], GapError):
            self.items.append(GapError(description))
            self.gaps += 1

    def forget(self, cursor: int) -> None:
        """Drop the pieces that can no longer be completed: all before `cursor` has been read."""
        self._joiner.forget(cursor)

    def _refuse(self, reason: str) -> NoReturn:
        self._broken = True
        raise PeerError(f"the peer {reason}") from None
