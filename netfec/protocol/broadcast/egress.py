"""Paces a one-way sender's packets out, and takes back those that this host could not send.

While the way out is shut, for want of a route or of the next hop's address, everything waits and
one packet at a time tries it. If that lasts, packets are dropped as a dead link would drop them,
so that a feed stays current and goes on when the way opens. The sender is told what that has cost.
"""

import logging
import math
from collections import deque
from collections.abc import Callable

from netfec._native.datagrams import Datagrams
from netfec.errors import NetfecError
from netfec.protocol.congestion.pacing import QUANTUM, Pacer
from netfec.protocol.wire.writer import Path

RESOLVING = 3.0  # how long Linux asks for a neighbour's address before it gives up
MAX_BATCH = 384  # packets: few enough to leave the loop responsive
_LONGEST_RETRY = 0.5
_log = logging.getLogger("netfec")


class Egress:
    def __init__(self, rate: float, mtu: int, ip_headers: int, patience: float, now: float) -> None:
        """`rate` is in bytes a second, and `patience` is how long packets may be held."""
        self.packets: deque[bytes] = deque()
        self.expendable: deque[bytes] = deque(maxlen=MAX_BATCH)  # whose loss costs no data
        self.datagrams = self.bytes = 0
        self.sent_at = now
        self.obstacle: NetfecError | None = None  # why the way is shut
        self.shortfall: NetfecError | None = None  # why data was dropped
        self.dropping = False
        self._rate, self._ip_headers, self._patience = rate, ip_headers, patience
        self._pacer = Pacer(mtu, now)
        self._batch: list[bytes] = []  # of the last turn
        self._returned: list[bytes] = []
        self._shut_at = math.inf
        self._retry_at = -math.inf
        self._worked = self._refused = self._warned = False

    @property
    def pending(self) -> bool:
        """Whether anything has yet to leave, or to be known to have left."""
        return bool(self.packets or self._batch)

    @property
    def open(self) -> bool:
        return self._worked and not self._warned

    def take_back(self, error: NetfecError, packet: bytes | None) -> None:
        """The host refused a packet of the last turn, or else holds them all and may drop them."""
        self.obstacle, self._refused = error, packet is not None
        self._returned = self._batch[:] if packet is None else [*self._returned, packet]

    def settle(self, now: float) -> None:
        """Begin a turn, by what has become of the last one's packets."""
        batch, returned, self._batch, self._returned = self._batch, self._returned, [], []
        if len(returned) < len(batch):
            if self._warned:
                _log.warning("sending works again, after %.0f s", now - self._shut_at)
            self._worked, self._shut_at, self._warned, self.dropping = True, math.inf, False, False
        if not returned:
            self.obstacle = None if batch else self.obstacle
            return
        self._shut_at = min(self._shut_at, now)
        shut_for = now - self._shut_at
        self.dropping = shut_for >= self._patience
        if self._worked and not self._warned and shut_for >= min(RESOLVING, self._patience):
            self._warned = True
            _log.warning("%s", self.obstacle)
        if not self.dropping:
            self.packets.extendleft(reversed(returned))
            self._retry_at = now + min(max(shut_for / 4, QUANTUM), _LONGEST_RETRY)
        elif any(packet not in self.expendable for packet in returned):
            self.shortfall = self.obstacle

    def hopeless(self, now: float) -> bool:
        """A way that has never been open is a mistake in the set-up, and no outage."""
        if self._worked or self.obstacle is None:
            return False
        return self._refused or self.dropping or now >= self._shut_at + RESOLVING

    def send(self, now: float, out: Datagrams, path: Path, refill: Callable[[], float]) -> float:
        """`refill` adds packets, or returns when it may have some. Returns when to go on."""
        if now < self._retry_at:
            return self._retry_at
        most = 1 if self.obstacle and not self.dropping else MAX_BATCH
        for _ in range(min(self._pacer.allowance(now, self._rate), most)):
            if not self.packets and (idle_until := refill()) > now:
                return now if self._batch else idle_until  # a further turn settles them
            packet = self.packets.popleft()
            out.append(packet, path)
            self._batch.append(packet)
            size = len(packet) + self._ip_headers
            self._pacer.spend(size)
            self.datagrams += 1
            self.bytes += size
            self.sent_at = now
        return now if self._batch and not self.packets else max(now, self._pacer.ready_at)
