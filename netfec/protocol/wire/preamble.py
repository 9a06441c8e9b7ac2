"""What every datagram of a broadcast says about it, so that a receiver can join at any point."""

import struct
from collections.abc import Callable
from typing import NamedTuple, Self

from netfec._native.framing import Opener, Sealer
from netfec.errors import UsageError
from netfec.protocol.wire import limits
from netfec.protocol.wire.datagram import ID_SIZE, LABEL_SIZE, Kind, label, symbol_size
from netfec.protocol.wire.fields import FieldReader, MalformedError
from netfec.protocol.wire.keys import GENERATION_SIZE, broadcast_keys
from netfec.protocol.wire.limits import MIN_SYMBOL_SIZE
from netfec.schemes.base import Scheme
from netfec.schemes.table import pack_scheme, unpack_scheme

_SALT_SIZE = 10  # with the id, 128 random bits behind each key
_KEYED = 0x80  # in the length byte
_NUMBER_SIZE = 6  # a late joiner cannot know how often a shorter number has wrapped
_LAYOUT = struct.Struct("!BH")


def new_sealer(
    kind: Kind, content: bytes, key: bytes | None, entropy: Callable[[int], bytes]
) -> Sealer:
    salt = b"" if key is None else entropy(_SALT_SIZE)
    length = len(content) | (0 if key is None else _KEYED)
    prefix = label(kind, entropy(ID_SIZE)) + bytes([length]) + content + salt
    return Sealer(prefix, _NUMBER_SIZE, broadcast_keys(key, prefix), limits.FIRST_NUMBER)


class Prefix(NamedTuple):
    """The start of a datagram from a broadcaster or a member, before it has been checked."""

    whole: bytes
    content: bytes
    keyed: bool

    @classmethod
    def parse(cls, datagram: bytes) -> Self:
        reader = FieldReader(datagram, LABEL_SIZE)
        keyed, length = divmod(reader.take(1)[0], _KEYED)
        content, salt = reader.take(length), reader.take(keyed * _SALT_SIZE)
        return cls(datagram[: LABEL_SIZE + 1 + length + len(salt)], content, bool(keyed))

    @property
    def identity(self) -> bytes:
        """The part that stays the same when the sender updates its key."""
        return self.whole[:-GENERATION_SIZE] if self.keyed else self.whole

    def number(self, datagram: bytes) -> int:
        return int.from_bytes(FieldReader(datagram, len(self.whole)).take(_NUMBER_SIZE))

    def opener(self, key: bytes | None) -> Opener:
        return Opener(
            self.whole, _NUMBER_SIZE, broadcast_keys(key, self.whole), limits.FIRST_NUMBER
        )


class Preamble(NamedTuple):
    passes: int  # 0 for a group that gives feedback
    symbol_size: int
    scheme: Scheme

    @classmethod
    def parse(cls, content: bytes) -> Self:
        """Raises MalformedError, or UsageError for a scheme that this version cannot receive."""
        reader = FieldReader(content)
        passes, size = reader.fields(_LAYOUT)
        scheme = unpack_scheme(reader.rest())
        if size < MIN_SYMBOL_SIZE or not (scheme.one_way if passes else scheme.multicast):
            raise MalformedError("no version sends such a broadcast")
        return cls(passes, size, scheme)

    def pack(self) -> bytes:
        return _LAYOUT.pack(self.passes, self.symbol_size) + pack_scheme(self.scheme)


def start_broadcast(
    scheme: Scheme,
    passes: int,
    datagram_size: int,
    key: bytes | None,
    entropy: Callable[[int], bytes],
) -> tuple[Sealer, int]:
    """A broadcaster's sealer, and the size of the symbols that fill its datagrams."""
    sizing = new_sealer(Kind.BROADCAST, Preamble(passes, 0, scheme).pack(), key, bytes)
    size = symbol_size(scheme, datagram_size, sizing)
    if size < MIN_SYMBOL_SIZE:
        raise UsageError(f"the blocks of {scheme.name} are too long for so small an mtu")
    return new_sealer(Kind.BROADCAST, Preamble(passes, size, scheme).pack(), key, entropy), size
