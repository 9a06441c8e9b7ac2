"""Puts a block's symbols into datagrams, or into fragments if the path has shrunk since."""

import math

from netfec._native.datagrams import Datagrams
from netfec.protocol.congestion.rate_control import RateControl
from netfec.protocol.transfer.fragments import fitted
from netfec.protocol.transfer.outgoing import Outgoing
from netfec.protocol.transfer.tracks import Track
from netfec.protocol.wire.datagram import symbol_size
from netfec.protocol.wire.limits import MIN_MTU
from netfec.protocol.wire.sizing import WholeSymbol, sized_block
from netfec.protocol.wire.writer import DatagramWriter
from netfec.schemes.base import Scheme

_NEARLY_FULL = 0.75
_FRAGMENT_BURST = 0.002  # seconds of the link: what a timer cannot space


class SymbolWriter:
    def __init__(self, writer: DatagramWriter, scheme: Scheme, sized_blocks: bool) -> None:
        """`sized_blocks`: symbols say their block's symbol size, so that it may change."""
        self.symbols = self.repairs = 0
        self.large = 0  # symbols that a smaller path might drop
        self.held_until = -math.inf  # after fragments
        self.sized_blocks = sized_blocks
        self._writer, self._scheme = writer, scheme
        self.resize()

    def resize(self) -> None:
        """After the writer's datagram size has changed."""
        writer = self._writer
        self.fitting = symbol_size(self._scheme, writer.datagram_size, writer.sealer)
        self._large_size = min(MIN_MTU, _NEARLY_FULL * writer.packet_size)

    def write(
        self,
        track: Track,
        outgoing: Outgoing,
        limit: int,
        prompt: bool,
        control: RateControl,
        now: float,
        out: Datagrams,
    ) -> int:
        """Send up to `limit` symbols of one block, and return how many datagrams they took."""
        writer, sealer, block = self._writer, self._writer.sealer, outgoing.block
        first, before, repairs = sealer.next_number, writer.bytes_sent, outgoing.repairs
        if not outgoing.fragments:
            fits = block.symbol_size <= self.fitting
            symbols = outgoing.emit(limit if fits else 1, first)
            self.symbols += len(symbols)
            sealed, field = block.sealed and symbols.cover == block.count, outgoing.number
            if self.sized_blocks:
                field = sized_block(field, block.symbol_size, track.number)
            if fits:
                track.window.served(outgoing)
                sealer.prompt = prompt or not track.window.has_symbols
                sealer.symbols(out, writer.path, field, sealed, symbols)
            else:
                ((symbol_id, content),) = symbols
                sealer.prompt = prompt or not outgoing.due()
                whole = WholeSymbol(field, symbols.cover, sealed, sealer.prompt, symbol_id, content)
                outgoing.on_fragmented(*fitted(writer, whole, control.expected_loss()))
        if outgoing.fragments:
            self._write_fragments(outgoing, control.datagram_time, now, out)
            track.window.served(outgoing)
        datagrams = sealer.next_number - first
        self.repairs += outgoing.repairs - repairs
        self.large += datagrams * (writer.bytes_sent - before > datagrams * self._large_size)
        return datagrams

    def _write_fragments(self, outgoing: Outgoing, each: float, now: float, out: Datagrams) -> None:
        """They leave together, unless that has failed: a short queue always drops the same one."""
        count = len(outgoing.fragments)
        if outgoing.stuck:
            count = min(count, math.ceil(_FRAGMENT_BURST / each))
            self.held_until = now + count * each
        for body in outgoing.take_fragments(count, self._writer.sealer.next_number):
            self._writer.control(out, body)
