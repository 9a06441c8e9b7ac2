"""`delete-conquer`: an LT code over the sources that the receiver has not acknowledged.

A symbol's distance is the number of its neighbours that the receiver does not know. One that
arrives at distance 0 or 1 leaves them all known, so one bit acknowledges it. The sender deletes
those neighbours and rescales the degree distribution to the sources that remain. With many
receivers it deletes only what all have acknowledged.

Hashemi, Cassuto and Trachtenberg, "Fountain Codes with Nonuniform Selection Distributions through
Feedback", section IV.

Departures, since real feedback is late and may be lost. A parameter turns each off.
- `sources_first`: an LT symbol that leaves before any feedback is back is seldom acknowledged,
  and a source always is.
- `cumulative`: a report repeats its acknowledgements until a tag shows that they were heard.
- `elimination`: symbols count although peeling has stopped.
- `shifted`: with many receivers little is deleted, though each lacks few sources. Degrees are
  scaled up so that the receiver that lacks most sees the distribution that it would see alone.
- With `sources_first`, `elimination` and `shifted` together, each loss that a lone receiver has
  reported leads one symbol, so that none is redundant. Any further symbol is dense over what
  remains, since a sparse one would mostly miss the last unknown sources.
"""

from dataclasses import dataclass
from typing import ClassVar

from netfec._native.block import Block
from netfec._native.lt_deleting import DeletingEncoder
from netfec._native.lt_reporting import AcknowledgingDecoder
from netfec.codes.lt import require_flags
from netfec.errors import require_range
from netfec.schemes.base import BlockReceiver, BlockSender
from netfec.schemes.lt_family import FeedbackFountain, ReportingReceiver, SteeredSender


@dataclass(frozen=True, kw_only=True)
class DeleteConquer(FeedbackFountain):
    """Delete-and-Conquer. A symbol at distance 0 or 1 is acknowledged with probability `theta`.

    A new report is made after every `interval` symbols received.
    """

    name: ClassVar[str] = "delete-conquer"
    wire_parameters: ClassVar[dict[str, str]] = {**FeedbackFountain.wire_parameters, "theta": "d"}
    multicast: ClassVar[bool] = True

    c: float = 0.01
    delta: float = 1e-6
    theta: float = 1.0
    shifted: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("theta", self.theta, 0.0, 1.0)
        require_flags(shifted=self.shifted)

    def sender(self, block: Block, seed: int, receivers: int = 1) -> BlockSender:
        encoder = DeletingEncoder(
            block,
            seed,
            self._distribution,
            self.sources_first,
            receivers=receivers,
            shifted=self.shifted,
            dense=self._dense and self.shifted,
            aims=receivers == 1 and self.theta == 1,
        )
        return SteeredSender(encoder, block.count)

    def receiver(self, block: Block, seed: int) -> BlockReceiver:
        decoder = AcknowledgingDecoder(
            block,
            seed,
            self.elimination,
            interval=self.interval,
            cumulative=self.cumulative,
            theta=self.theta,
        )
        return ReportingReceiver(decoder, block, self.elimination)
