"""What `lt`, `delete-conquer`, `distance` and `quantized` have in common."""

from dataclasses import dataclass
from typing import ClassVar

from netfec._native.block import Block, Symbols
from netfec._native.lt_decoder import LtDecoder
from netfec._native.lt_encoder import LtEncoder
from netfec._native.lt_labelling import LabellingEncoder
from netfec._native.lt_reporting import ReportingDecoder
from netfec._native.lt_steering import SteeredEncoder, bitmap_tag_size
from netfec.codes.lt import LtParameters, require_flags
from netfec.errors import require_range
from netfec.schemes.base import MAX_REPORT_SIZE, BadReportError, BlockReceiver, BlockSender, Scheme

# Binary symbols need about two beyond the rank, and asking for them now saves a round trip.
SPARE_SYMBOLS = 2
# Peeling alone finishes in an avalanche, a fifth or so past the rank. Asking for this share of
# the unknown sources gets there in a few rounds, without overshooting far.
PEELING_SHARE = 1 / 8


@dataclass(frozen=True, kw_only=True)
class LtFamily(LtParameters, Scheme):
    """The parameters of `LtCode`, for a block."""

    wire_parameters: ClassVar[dict[str, str]] = {"elimination": "?"}

    # The paper's size. Longer blocks waste fewer symbols, but have longer tags and decode later.
    block_symbols: int = 512

    def __post_init__(self) -> None:
        Scheme.__post_init__(self)
        LtParameters.__post_init__(self)


@dataclass(frozen=True, kw_only=True)
class FeedbackFountain(LtFamily):
    """An LT code that reports steer."""

    wire_parameters: ClassVar[dict[str, str]] = {
        **LtFamily.wire_parameters,
        "interval": "H",
        "cumulative": "?",
    }

    sources_first: bool = True
    interval: int = 1
    cumulative: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("interval", self.interval, 1, 0xFFFF)
        require_flags(cumulative=self.cumulative)

    @property
    def tag_size(self) -> int:
        return bitmap_tag_size(self.block_symbols)

    @property
    def optional_reports(self) -> bool:
        return self.elimination

    @property
    def _dense(self) -> bool:
        """Whether dense symbols suit: few sources are in doubt, and the receiver can solve."""
        return self.sources_first and self.elimination


@dataclass(frozen=True, kw_only=True)
class DistanceFountain(FeedbackFountain):
    """The paper's general form, with whole distances or with one bit for each."""

    _quantized: ClassVar[bool]
    _decoder: ClassVar[type[ReportingDecoder]]

    cautious: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flags(cautious=self.cautious)

    def sender(self, block: Block, seed: int, receivers: int = 1) -> BlockSender:
        encoder = LabellingEncoder(
            block,
            seed,
            self._distribution,
            self.sources_first,
            quantized=self._quantized,
            cautious=self.cautious,
            dense=self._dense and self.cautious,
        )
        return SteeredSender(encoder, block.count)

    def receiver(self, block: Block, seed: int) -> BlockReceiver:
        decoder = self._decoder(
            block, seed, self.elimination, interval=self.interval, cumulative=self.cumulative
        )
        return DistanceReceiver(decoder, block, self.elimination)


def with_spares(needed: int, unknown: int) -> int:
    """How many symbols to send for `needed` useful ones. A last source takes the first to come."""
    return needed + min(SPARE_SYMBOLS, unknown - 1)


class LtSender(BlockSender):
    def __init__(self, encoder: LtEncoder, first_pass: int) -> None:
        self._encoder = encoder
        self._first_pass = first_pass

    @property
    def scheduled(self) -> int:
        return max(0, self._first_pass - self._encoder.sent)

    def emit(self, limit: int) -> Symbols:
        return self._encoder.emit(min(limit, self.scheduled or limit))


class SteeredSender(LtSender):
    _encoder: SteeredEncoder
    _heard: tuple[int, bytes] | None = None  # every feedback repeats it until more symbols arrive

    def hear(self, receiver: int, report: bytes, settled: bool) -> None:
        if (receiver, report) == self._heard:
            return
        if len(report) > MAX_REPORT_SIZE or not self._encoder.hear(receiver, bytes(report)):
            raise BadReportError("the report is malformed, or names symbols that were never sent")
        self._heard = receiver, report

    def release(self, receiver: int) -> None:
        self._encoder.release(receiver)


class LtReceiver(BlockReceiver):
    _decoder: LtDecoder

    def __init__(self, decoder: LtDecoder, block: Block, elimination: bool) -> None:
        super().__init__(decoder)
        self._block = block
        self._elimination = elimination

    def limit_work(self, size: int) -> None:
        self._decoder.allowance = size

    @property
    def paused(self) -> bool:
        return self._decoder.paused

    @property
    def skipped(self) -> int:
        return self._decoder.skipped

    @property
    def missing(self) -> int:
        unknown = self._block.count - self._block.known_count
        if not unknown:
            return 0
        # A source that few symbols cover is a long wait: each fruitless round doubles the next.
        needed = self._decoder.missing + self._decoder.useless
        if not self._elimination:
            needed = max(needed, int(PEELING_SHARE * unknown))
        return min(with_spares(needed, unknown), self._block.count)


class ReportingReceiver(LtReceiver):
    _decoder: ReportingDecoder

    def report(self) -> bytes:
        return self._decoder.report(MAX_REPORT_SIZE)


class DistanceReceiver(ReportingReceiver):
    @property
    def missing(self) -> int:
        """An aimed symbol yields a source for certain, so only elimination needs spares."""
        unknown = self._block.count - self._block.known_count
        if self._elimination and self._decoder.missing < unknown:
            return super().missing
        return unknown and min(unknown + self._decoder.useless, self._block.count)
