"""What each end tells the other in the handshake."""

import struct
from enum import IntFlag
from typing import NamedTuple, Self

from netfec.errors import UsageError
from netfec.protocol.wire.fields import FieldReader, MalformedError
from netfec.protocol.wire.limits import IPV6_HEADERS, MIN_MTU
from netfec.schemes.base import Scheme
from netfec.schemes.table import pack_scheme, unpack_scheme

_LAYOUT = struct.Struct("!BHIII")
_UNORDERED = 1


class Extension(IntFlag):
    """What goes beyond the first release. Each holds only if both ends offer it."""

    NONE = 0
    CONFIRMED_CLOSE = 2  # the end that closed answers CLOSED with CLOSED
    FEEDBACK_ON_REQUEST = 4  # the sender times the feedback
    WITHDRAW = 8  # a file transfer goes on without a file that the sender withdraws
    PATH_MTU = 16  # probes, a symbol size for each block, and fragments
    STREAMS = 32  # byte streams, on tracks of their own
    KEY_UPDATE = 64  # each key is replaced before it wears out


KNOWN_EXTENSIONS = Extension(sum(Extension))


class Terms(NamedTuple):
    ordered: bool
    datagram_size: int
    max_message_size: int
    feedback_budget: int  # bit/s, or 0 for none
    socket_buffer: int  # bytes of datagrams that can wait for this end, or 0 if it does not know
    scheme: Scheme
    extensions: Extension = Extension.NONE

    @classmethod
    def parse(cls, reader: FieldReader) -> Self:
        """Raises MalformedError, or UsageError for a scheme that this version cannot receive."""
        flags, datagram_size, limit, budget, buffer = reader.fields(_LAYOUT)
        if datagram_size < MIN_MTU - IPV6_HEADERS or 0 < budget < 100:
            raise MalformedError("no version offers such terms")
        scheme = unpack_scheme(reader.rest())
        if not scheme.two_way:
            raise UsageError(f"the scheme {scheme.name} is for one-way broadcast")
        extensions = Extension(flags & KNOWN_EXTENSIONS)
        return cls(not flags & _UNORDERED, datagram_size, limit, budget, buffer, scheme, extensions)

    def pack(self) -> bytes:
        flags = self.extensions | (0 if self.ordered else _UNORDERED)
        numbers = (
            self.datagram_size,
            self.max_message_size,
            self.feedback_budget,
            self.socket_buffer,
        )
        return _LAYOUT.pack(flags, *numbers) + pack_scheme(self.scheme)

    def agreed_with(self, ours: Self) -> Self:
        """The peer's terms, cut down to what both ends take."""
        budgets = filter(None, (self.feedback_budget, ours.feedback_budget))
        return self._replace(
            ordered=self.ordered and ours.ordered,
            datagram_size=min(self.datagram_size, ours.datagram_size),
            max_message_size=min(self.max_message_size, ours.max_message_size),
            feedback_budget=min(budgets, default=0),
            extensions=self.extensions & ours.extensions,
        )
