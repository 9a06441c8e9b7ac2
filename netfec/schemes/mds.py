"""`mds`, the default: the sources, then MDS parity, then a random linear fountain.

Any k symbols of an MDS code give back its k sources, so the receiver only has to say how many it
lacks, and one repair symbol serves every receiver whichever symbol each has lost. When the parity
runs out, random combinations over the same field continue without end.

The idea is from Lázaro Blasco, Garrammone and Liva, "Parallel Concatenation of Non-Binary Linear
Random Fountain Codes with Maximum Distance Separable Codes". We depart from it in two ways. The MDS
code is a systematic Cauchy code, not a Vandermonde one, so a clean link needs no decoding and the
decoder solves only for what is missing. And a parity symbol does not depend on the block's final
size, so a block may stay open: a small message leaves at once and is protected together with its
neighbours.
"""

from dataclasses import dataclass
from typing import ClassVar

from netfec.schemes.linear import LinearScheme


@dataclass(frozen=True, kw_only=True)
class Mds(LinearScheme):
    """MDS parity and then a fountain, over GF(`field`): 2, 16 or 256.

    A block of k sources has `field` - k parity symbols, at least one and at most `parity`.
    """

    name: ClassVar[str] = "mds"
    open_blocks: ClassVar[bool] = True

    @property
    def longest_block(self) -> int:
        """A length that the user has chosen stays."""
        return (
            4 * self.block_symbols
            if self.block_symbols == Mds.block_symbols
            else self.block_symbols
        )
