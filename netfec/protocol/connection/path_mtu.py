"""One end's part in the extension for the path MTU: it probes its own direction, and answers."""

import math

from netfec._native.datagrams import Datagrams
from netfec.protocol.congestion.pacing import RateLimiter
from netfec.protocol.connection.mtu_probes import MtuProber
from netfec.protocol.options import Options
from netfec.protocol.transfer.receiver import Receiver
from netfec.protocol.transfer.sender import Sender
from netfec.protocol.wire.datagram import symbol_size
from netfec.protocol.wire.frames import Frame
from netfec.protocol.wire.limits import MIN_MTU
from netfec.protocol.wire.sizing import ProbeAnswer, parse_probe
from netfec.protocol.wire.terms import Terms
from netfec.protocol.wire.writer import DatagramWriter


class PathMtu:
    def __init__(
        self,
        options: Options,
        terms: Terms,
        writer: DatagramWriter,
        sender: Sender,
        receiver: Receiver,
        now: float,
    ) -> None:
        limit = options.largest_mtu - writer.ip_headers
        receiver.window.expect_sized_blocks(symbol_size(terms.scheme, limit, writer.sealer))
        self._prober = MtuProber(options, writer, sender, terms.socket_buffer, now)
        self._writer, self._receiver = writer, receiver
        self._agreed = writer.packet_size
        self._around_symbol = writer.packet_size - receiver.window.symbol_size
        self._answer = ProbeAnswer(-1, 0, 0, limit)
        self._asked = False

    @property
    def too_small(self) -> bool:
        return self._prober.too_small

    @property
    def checking(self) -> bool:
        return self._prober.checking

    @property
    def largest_feedback(self) -> int:
        """An end that only receives never probes, so it goes by the peer's size and its pings."""
        if self._receiver.repeating:
            return MIN_MTU
        peers = self._receiver.window.symbol_size + self._around_symbol
        return max(min(self._agreed, self._writer.packet_size, peers), MIN_MTU)

    def on_frame(self, frame: bytes, now: float) -> None:
        if frame[0] == Frame.PROBED:
            self._prober.on_answer(frame, now)
            return
        trial, padded = parse_probe(frame)
        known, bare, large, limit = self._answer
        if trial != known:
            bare = large = 0
        self._answer = ProbeAnswer(trial, bare + (not padded), large + padded, limit)
        self._asked |= not padded
        self._receiver.uncounted += padded

    def on_refused(self, datagram_size: int, route_mtu: int | None, now: float) -> bool:
        """This host would not send a datagram. Says whether a smaller one may do."""
        size = datagram_size + self._writer.ip_headers
        if size <= MIN_MTU or (route_mtu or MIN_MTU) < MIN_MTU:
            return False
        self._prober.on_refused(size, route_mtu, now)
        return True

    def transmit(
        self, now: float, heard_at: float, limiter: RateLimiter, budgeted: bool, out: Datagrams
    ) -> float:
        """Answers count as feedback. If this end is `budgeted`, so does all else that it sends."""
        writer = self._writer
        if self._asked and now >= limiter.free_at:
            size = writer.size_of(frame := self._answer.pack())
            writer.control(out, frame, copies := limiter.copies(size, self._receiver.copies))
            limiter.spend(copies * size, now)
            self._asked = False
        if budgeted and now < limiter.free_at:
            return limiter.free_at
        before = writer.bytes_sent
        deadline = self._prober.transmit(now, heard_at, out)
        if budgeted and writer.bytes_sent > before:
            limiter.spend(writer.bytes_sent - before, now)
        return min(deadline, limiter.free_at if self._asked else math.inf)
