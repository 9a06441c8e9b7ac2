"""The sizes and intervals of a one-way sender, as its rate dictates them.

A receiver cannot tell a slow datagram from a lost one, and one of release 1.0.0 gives up after
30 s. So no datagram and no pause may take more than a fraction of that.
"""

import math

from netfec.protocol.broadcast.liveness import KEEP_ALIVE
from netfec.protocol.options import Options

_LONGEST_DATAGRAM = 6.0  # seconds: three in a row may be lost within that timeout
_LONGEST_PAUSE = 5.0
_SMALLEST_PACKET = 256  # bytes; a quarter of it is headers
_FRAME_SHARE = 0.1  # of the rate, for keep-alives
_NEWS_EVERY = 0.25
_LAST_COPIES = 8  # of END or ABORT, which a worse link than declared needs most
_LAST_SECONDS = 1.0  # that those may take, unless the declared link needs more


def packet_size(options: Options, rate: float, packets: int = 1) -> int:
    """The UDP payload, if a datagram takes so many packets. `rate` is in bytes a second."""
    fitting = max(_SMALLEST_PACKET, int(rate * _LONGEST_DATAGRAM / packets))
    return min(options.mtu, fitting) - options.ip_headers


class Cadence:
    def __init__(self, timeout: float, frame_seconds: float, datagram_seconds: float) -> None:
        """Given how long a PROGRESS and a full datagram take on the wire."""
        # A longer timeout than the default asks for less idle traffic.
        wished = min(timeout / 20, KEEP_ALIVE * max(1, timeout / Options.timeout))
        affordable = min(max(wished, frame_seconds / _FRAME_SHARE), _LONGEST_PAUSE)
        self._frame_seconds, self._datagram_seconds = frame_seconds, datagram_seconds
        self.choose(affordable)
        self._usual = self.keep_alive
        self.news_every = max(_NEWS_EVERY, 2 * frame_seconds / _FRAME_SHARE)
        self.least_copies = max(2, min(_LAST_COPIES, int(_LAST_SECONDS / frame_seconds)))

    def choose(self, keep_alive: float) -> None:
        self.keep_alive = max(keep_alive, 2 * self._frame_seconds)
        self.announced = math.ceil(max(self.keep_alive, self._datagram_seconds))

    def pause(self, since_news: float) -> float:
        """A long interval is reached by steps: data may wait for a PROGRESS that was lost."""
        return min(self.keep_alive, max(self._usual, 2 * since_news))
