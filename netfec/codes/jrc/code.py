"""The public face of JRC: bytes to packets, and damaged packets back to bytes."""

from collections.abc import Mapping
from dataclasses import dataclass

from netfec._native.jrc_trellis import Trellis
from netfec.codes.jrc import framing
from netfec.codes.jrc.reconstruction import Reconstruction, SearchLimits
from netfec.errors import DecodeError, UsageError, require_range

# The search holds a node for every step, so longer data belongs under an outer erasure code.
MAX_SIZE = 1 << 16
_MAX_PHASES = 16
_MAX_SYMBOL_BITS = 8
_PACKETS_IN_A_PHASE = 64
# Enough for the longest data in symbols of one bit, on a path with few branches.
_DEFAULT_MEMORY = 64 << 20


@dataclass(frozen=True, kw_only=True)
class JrcCode:
    """Makes packets, of which any that are together worth more than `needed` give the data back.

    A packet with error rate e is worth about `renyi_rate(e)`. `phases` interleaves that many sets
    of 64 packets; `needed` must be 1 to 8 times `phases`. With `permutations`, packets 0 to
    `needed` - 1 are enough if they are clean, and so is each later run of `needed`. Both ends need
    the same parameters.
    """

    needed: int = 8
    phases: int = 1
    seed: int = 0
    permutations: bool = True

    def __post_init__(self) -> None:
        require_range("phases", self.phases, 1, _MAX_PHASES)
        require_range("needed", self.needed, self.phases, _MAX_SYMBOL_BITS * self.phases)
        require_range("seed", self.seed, 0, 2**32 - 1)
        if self.needed % self.phases:
            raise UsageError(f"needed must be a multiple of phases, {self.phases}")

    def encode(self, data: bytes, count: int) -> list[bytes]:
        """Packets 0 to `count` - 1 of up to 65,536 bytes of data."""
        data = bytes(memoryview(data))
        require_range("the size of the data", len(data), 0, MAX_SIZE)
        require_range("count", count, 1, _PACKETS_IN_A_PHASE * self.phases)
        return self._trellis.encode(framing.frame(data, self.needed), count)

    def decode(
        self,
        packets: Mapping[int, bytes],
        size: int,
        *,
        error_rates: float | Mapping[int, float] | None = None,
        max_width: int = 200,
        max_memory: int = _DEFAULT_MEMORY,
    ) -> bytes:
        """The `size` bytes of data, from packets by index. Other threads run meanwhile.

        Error rates that are not given, for all packets or by index, are estimated. The search
        visits at most `max_width` nodes for each step of the encoder, and keeps at most
        `max_memory` bytes of them. Raises DecodeError, which says how much information is missing,
        unless it finds data whose 64-bit checksum holds.
        """
        require_range("size", size, 0, MAX_SIZE)
        require_range("max_width", max_width, 4, 10**9)
        require_range("max_memory", max_memory, 1 << 16, 1 << 40)
        held = {index: bytes(memoryview(packet)) for index, packet in packets.items()}
        expected = framing.packet_size(size, self.needed)
        for index, packet in held.items():
            require_range("a packet's index", index, 0, _PACKETS_IN_A_PHASE * self.phases - 1)
            if len(packet) != expected:
                raise UsageError(
                    f"packet {index} has {len(packet)} bytes, but {size} bytes of data "
                    f"make packets of {expected}"
                )
        if not isinstance(error_rates, Mapping):
            error_rates = {} if error_rates is None else dict.fromkeys(held, error_rates)
        for rate in error_rates.values():
            require_range("an error rate", rate, 0.0, 0.5)
        if not held:
            raise DecodeError("all the information is missing: there are no packets")
        attempt = Reconstruction(self._trellis, held, size, error_rates)
        return attempt.run(SearchLimits(max_width, max_memory))

    @property
    def _trellis(self) -> Trellis:
        return Trellis(self.needed // self.phases, self.phases, self.seed, self.permutations)
