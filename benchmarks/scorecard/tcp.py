"""The two ends of a modelled TCP flow, with perfect selective acknowledgements and no handshake.

Each transmission has a number of its own. An acknowledgement says only how many have arrived, and
the sender looks up which in the receiver's log. Any that one of those has passed is lost.
"""

import math
import struct
from collections import deque

from benchmarks.scorecard.controllers import Controller, Sample
from netfec._native.datagrams import Datagrams
from netfec.lab.network import Node

PAYLOAD = 1448
# A lane adds 28 bytes, which makes these 1500 and 52.
_SEGMENT, _ACK = struct.Struct("!II1464x"), struct.Struct("!I20x")
# As in Linux:
_ACK_DELAY, _LEAST_MARGIN, _LONGEST_TIMEOUT = 0.04, 0.2, 120.0
_PACING_SLACK = 0.002  # so that a turn which comes a tick late loses nothing


class TcpReceiver(Node):
    def __init__(self, name: str, peer: str) -> None:
        super().__init__(name)
        self.log: list[int] = []
        self.in_order = 0
        self._peer = peer
        self._early: set[int] = set()
        self._acked, self._ack_at = 0, math.inf

    def receive(self, now: float) -> None:
        for datagram, _ in self.inbound:
            number, segment = _SEGMENT.unpack(datagram)
            self.log.append(number)
            if segment >= self.in_order:
                self._early.add(segment)
            while self.in_order in self._early:
                self._early.remove(self.in_order)
                self.in_order += 1
        at_once = self._early or len(self.log) - self._acked >= 2
        self._ack_at = now if at_once else now + _ACK_DELAY

    def transmit(self, now: float, out: Datagrams) -> float:
        if now >= self._ack_at:
            self._acked, self._ack_at = len(self.log), math.inf
            out.append(_ACK.pack(self._acked), self._peer)
        return self._ack_at


class TcpSender(Node):
    def __init__(
        self, name: str, receiver: TcpReceiver, controller: Controller, segments: int, now: float
    ) -> None:
        super().__init__(name)
        self._receiver, self._controller, self._segments = receiver, controller, segments
        # Of each transmission in flight: its segment, its time, and the last delivery before it.
        self._flight: deque[tuple[int, float, int, float, float]] = deque()
        self._lost: deque[int] = deque()
        self._next_segment = self._sent = self._delivered = 0
        self._round_ends = self._recovery_ends = 0
        self._delivered_at = self._delivered_sent_at = self._send_at = now
        self._smooth = self._deviation = 0.0
        self._timeout, self._timeout_at = 1.0, math.inf
        self._probing = False

    def receive(self, now: float) -> None:
        count = max(_ACK.unpack(datagram)[0] for datagram, _ in self.inbound)
        oldest = self._sent - len(self._flight)
        # Any before the oldest came out of order, and was given up for lost.
        if not (
            numbers := sorted(n for n in self._receiver.log[self._delivered : count] if n >= oldest)
        ):
            return
        for number in numbers:
            while self._sent - len(self._flight) < number:
                if self._sent - len(self._flight) >= self._recovery_ends:
                    self._recovery_ends = self._sent
                    self._controller.on_loss()
                self._lost.append(self._flight.popleft()[0])
            _, sent_at, delivered, delivered_at, earlier_sent_at = self._flight.popleft()
        if starts_round := delivered >= self._round_ends:
            self._round_ends = count
        trip = now - sent_at
        rate = (count - delivered) / max(now - delivered_at, sent_at - earlier_sent_at)
        self._delivered, self._delivered_at, self._delivered_sent_at = count, now, sent_at
        self._time(trip, now)
        recovering = number < self._recovery_ends
        self._controller.on_ack(
            Sample(now, len(numbers), len(self._flight), trip, rate, starts_round, recovering)
        )

    def _time(self, trip: float, now: float) -> None:
        """RFC 6298."""
        if not self._smooth:
            self._smooth, self._deviation = trip, trip / 2
        self._deviation += (abs(trip - self._smooth) - self._deviation) / 4
        self._smooth += (trip - self._smooth) / 8
        self._timeout = self._smooth + max(4 * self._deviation, _LEAST_MARGIN)
        self._timeout_at = now + self._timeout if self._flight else math.inf
        self._probing = False

    def transmit(self, now: float, out: Datagrams) -> float:
        controller, flight = self._controller, self._flight
        if now >= self._timeout_at:
            # The answer to one more segment shows what was lost. The first is a tail loss probe.
            if self._probing:
                controller.on_timeout()
            self._probing, self._timeout = True, min(2 * self._timeout, _LONGEST_TIMEOUT)
            self._timeout_at = math.inf
            self._send(self._lost.popleft() if self._lost else flight[0][0], now, out)
        while len(flight) + 1 <= controller.window:
            if not self._lost and self._next_segment == self._segments:
                break
            if self._send_at > now:
                return min(self._send_at, self._timeout_at)
            self._send_at = max(self._send_at, now - _PACING_SLACK) + 1 / controller.pacing_rate
            if self._lost:
                self._send(self._lost.popleft(), now, out)
            else:
                self._send(self._next_segment, now, out)
                self._next_segment += 1
        return self._timeout_at

    def _send(self, segment: int, now: float, out: Datagrams) -> None:
        out.append(_SEGMENT.pack(self._sent, segment), self._receiver.name)
        self._flight.append(
            (segment, now, self._delivered, self._delivered_at, self._delivered_sent_at)
        )
        self._sent += 1
        self._timeout_at = min(self._timeout_at, now + self._timeout)
