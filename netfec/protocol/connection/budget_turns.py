"""Under a feedback budget, the few messages of an end that mostly receives count as feedback.

They and the feedback take turns, so that neither can leave the other nothing.
"""

from collections.abc import Callable

from netfec._native.datagrams import Datagrams
from netfec.protocol.congestion.pacing import RateLimiter
from netfec.protocol.transfer.sender import Sender
from netfec.protocol.wire.writer import DatagramWriter

# An end that has taken this many times what it sent is a receiver: all it sends is feedback.
_RECEIVER_RATIO = 8
# So is one that has only answered its peer, in fewer bytes than this: the data may be yet to come.
_SHORT_ANSWERS = 1024


class BudgetTurns:
    def __init__(
        self, budget: RateLimiter, writer: DatagramWriter, sender: Sender, now: float
    ) -> None:
        self.spoke_first = False
        self.datas_turn = True
        self._budget, self._writer, self._sender = budget, writer, sender
        self._asked_at = now

    def is_receiver(self, sent: int, taken: int) -> bool:
        """By the bytes of its application."""
        return (not self.spoke_first and sent < _SHORT_ANSWERS) or _RECEIVER_RATIO * sent < taken

    def take(
        self,
        report: Callable[[float, Datagrams], float],
        send: Callable[[float, Datagrams, int], float],
        ask_after: float,
        now: float,
        out: Datagrams,
    ) -> float:
        """Returns when to go on. Data that has had no answer for `ask_after` gets a PING."""
        budget, writer = self._budget, self._writer
        if now < budget.free_at:
            return budget.free_at
        if not self.datas_turn:
            report(now, out)
        before = writer.bytes_sent
        sends_at = send(now, out, 1) if now >= budget.free_at else now
        if writer.bytes_sent > before or not self._sender.tracks.unconfirmed:
            self._asked_at = now
        elif now >= max(budget.free_at, self._asked_at + ask_after):
            self._sender.ping(now, out)
            self._asked_at = now
        budget.spend(writer.bytes_sent - before, now)
        self.datas_turn = writer.bytes_sent == before
        return min(report(now, out), max(sends_at, budget.free_at))
