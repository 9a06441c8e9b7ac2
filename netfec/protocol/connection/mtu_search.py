"""Which packet size to use, and which to try next: the search of RFC 8899.

Sizes are those of IP packets. The search starts from the agreed size, falls to the least when that
meets a black hole, and goes up only as far as the data that is sent pays for the probes.
"""

import math
from typing import NamedTuple

from netfec.protocol.wire.limits import ETHERNET_MTU, MIN_MTU

PROBES = 3  # that fail before a larger size is given up: MAX_PROBES of the RFC
_COMMON = (ETHERNET_MTU, 1280)  # most paths end at one of these, so they are tried first
_RESOLUTION = 8
_OVERHEAD = 56  # about what each packet spends on headers
_LONGEST_PACKET = 0.005  # seconds on the link: a longer one adds more delay than it saves
_TOO_LONG = 8 * _LONGEST_PACKET  # well apart, so that a rate that wavers changes nothing
_MOST_ADDED_LOSS = 0.05  # if all the loss were from bit errors, and so grew with the size
_PACKETS_A_BUFFER = 32
_RAISE_AFTER = 600.0  # PMTU_RAISE_TIMER of the RFC
# A busy connection looks again sooner, when that costs no more than this share of its bytes.
_RAISE_SHARE, _SOONEST_RAISE = 0.002, 1.0


class Traffic(NamedTuple):
    sent: int  # bytes, since the connection began
    waiting: int
    capacity: float  # bytes a second
    loss: float


class MtuSearch:
    def __init__(self, agreed: int, peer_buffer: int, now: float) -> None:
        self.size = self._agreed = agreed
        self._fits_buffer = peer_buffer / _PACKETS_A_BUFFER or math.inf
        self._too_large = math.inf
        self._likely_the_end = True  # whether the path probably takes no more than `size`
        self._began_at, self._began_with = now, 0

    def on_passed(self, size: int) -> None:
        if size > self.size:
            self.size, self._likely_the_end = size, size in _COMMON

    def on_failed(self, size: int, known: int | None = None) -> None:
        """`known` is what the host says that the path takes."""
        self._too_large = min(self._too_large, size if known is None else known + 1)
        if self._too_large <= self.size:
            self.size, self._likely_the_end = max(known or 0, MIN_MTU), False

    def retreat(self, capacity: float) -> bool:
        """Give up jumbo packets, if the link has become far too slow for them."""
        if self.size <= max(self._agreed, ETHERNET_MTU, capacity * _TOO_LONG):
            return False
        self.size = self._agreed
        return True

    def renew(self, ceiling: int, sent: int, now: float) -> bool:
        """Forget what has failed, if it is time to see whether the path has grown."""
        paid = (sent - self._began_with) * _RAISE_SHARE >= PROBES * ceiling
        if now < self._began_at + (_SOONEST_RAISE if paid else _RAISE_AFTER):
            return False
        self._too_large, self._likely_the_end = math.inf, True
        self._began_at, self._began_with = now, sent
        return True

    def candidate(self, ceiling: int, traffic: Traffic) -> int | None:
        """The next size to try, if one is worth it. No size is above `ceiling`."""
        size, top = self.size, min(ceiling, self._suitable(ceiling, traffic))
        end = int(min(top, self._too_large - 1))
        if end == top:
            choice = top
        elif common := [each for each in _COMMON if size < each <= end]:
            choice = common[0]
        elif end - size < _RESOLUTION:
            return None
        else:
            choice = size + _RESOLUTION if self._likely_the_end else (size + end + 1) // 2
        volume = traffic.sent - self._began_with + traffic.waiting
        saving = volume * _OVERHEAD * (1 / size - 1 / end)
        return choice if saving >= PROBES * choice else None

    def _suitable(self, ceiling: int, traffic: Traffic) -> int:
        """The most that would do good on this link."""
        safe = self._agreed * (1 + _MOST_ADDED_LOSS / traffic.loss) if traffic.loss else math.inf
        most = min(traffic.capacity * _LONGEST_PACKET, safe, self._fits_buffer)
        return max([self._agreed, *(size for size in (ceiling, ETHERNET_MTU) if size <= most)])
