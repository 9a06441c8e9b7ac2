"""Lets a steady flow of datagrams gather in the socket, since waking costs more than reading."""

import math

_STEADY_RATE = 1000  # datagrams a second: a slower flow would gain little, and is never delayed
_PROOF, _MEMORY = 64, 128  # datagrams above that rate
_BUFFER_SHARE = 1 / 4  # the kernel may charge twice a datagram's size, and timers may be late
_SMOOTHING = 0.05  # seconds


class ReadPause:
    def __init__(self) -> None:
        self.on = False
        self._surplus = self._byte_rate = 0.0
        self._read_at = -math.inf

    def steady(self, datagrams: int, size: int, now: float) -> bool:
        """Note what one turn has read."""
        elapsed, self._read_at = min(now - self._read_at, 1.0), now
        self._surplus = min(max(self._surplus - elapsed * _STEADY_RATE, 0) + datagrams, _MEMORY)
        self._byte_rate = self._byte_rate * math.exp(-elapsed / _SMOOTHING) + size / _SMOOTHING
        return self._surplus >= _PROOF

    def length(self, permitted: float, socket_buffer: int) -> float:
        return min(permitted, _BUFFER_SHARE * socket_buffer / (self._byte_rate + 1))
