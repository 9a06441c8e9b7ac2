"""The window that TCP CUBIC (RFC 9438) would have on this path.

Flows like it fill whatever queue there is, and a sender that only backed away from queues would
starve beside them. So netfec always allows itself this much in flight. On a link with random loss
the window stays too small to matter.
"""

_SCALE = 0.4  # C, in datagrams a second cubed
_DECREASE = 0.7  # beta
_RENO_INCREASE = 3 * (1 - _DECREASE) / (1 + _DECREASE)  # datagrams a round trip


class CubicWindow:
    def __init__(self, datagram_size: int) -> None:
        self.size = 0.0
        self.cut_at = float("-inf")
        self._datagram = datagram_size
        self._plateau = 0.0
        self._age = 0.0  # since the plateau is due; negative before it

    def on_loss(self, in_flight: float, round_trip: float, now: float) -> None:
        if now - self.cut_at > 1.5 * round_trip:
            self.cut_at, self._plateau, self.size = now, in_flight, _DECREASE * in_flight
            self._age = -(((in_flight - self.size) / self._datagram / _SCALE) ** (1 / 3))

    def grow(self, in_flight: float, round_trip: float, elapsed: float) -> None:
        """Count time in which the window was what held the sender back."""
        if not self._plateau:
            self.size = self._plateau = in_flight
        self._age += elapsed
        cubic = self._plateau + _SCALE * self._age**3 * self._datagram
        self.size = max(cubic, self.size + _RENO_INCREASE * self._datagram * elapsed / round_trip)
