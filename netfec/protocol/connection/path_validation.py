"""A server follows a client that moves, once that has echoed a token, as in RFC 9000, 8.2."""

from collections.abc import Callable

from netfec.protocol.wire.fields import FieldReader
from netfec.protocol.wire.frames import Frame

_TOKEN_SIZE = 8
FRAME_SIZE = 1 + _TOKEN_SIZE
RESPONSE_COPIES = 4  # the server may be unable to ask again


class PathValidation:
    def __init__(self, entropy: Callable[[int], bytes] | None) -> None:
        """Only a server has `entropy`."""
        self._entropy = entropy
        self.challenge = b""  # a frame that is repeated until it is answered
        self.response = b""  # and one that is owed

    def begin(self) -> bool:
        """The peer's address has changed. Says whether this end follows."""
        if self._entropy is not None:
            self.challenge = bytes([Frame.CHALLENGE]) + self._entropy(_TOKEN_SIZE)
        return self._entropy is not None

    def on_frame(self, frame: bytes) -> bool:
        """Whether it proves the new address."""
        if frame[0] == Frame.CHALLENGE:
            self.response = bytes([Frame.RESPONSE]) + FieldReader(frame, 1).take(_TOKEN_SIZE)
        elif self.challenge and frame[1:] == self.challenge[1:]:
            self.challenge = b""
            return True
        return False
