"""The codes themselves, with no networking: bytes in, bytes out."""

from typing import TYPE_CHECKING

from netfec import lazy

if TYPE_CHECKING:
    from netfec.codes.base import Code, Decoder, Symbol
    from netfec.codes.bounds import failure_bounds, multicast_failure, symbols_needed
    from netfec.codes.half_packet import HalfPacketCode
    from netfec.codes.jrc import JrcCode, pareto_coefficient, renyi_rate
    from netfec.codes.linear import FountainCode, MdsCode
    from netfec.codes.lt import LtCode
    from netfec.codes.rectangular import RectangularCode, minimum_repair_set
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "base": "Code Decoder Symbol",
            "bounds": "failure_bounds multicast_failure symbols_needed",
            "half_packet": "HalfPacketCode",
            "jrc": "JrcCode pareto_coefficient renyi_rate",
            "linear": "FountainCode MdsCode",
            "lt": "LtCode",
            "rectangular": "RectangularCode minimum_repair_set",
        },
    )

__all__ = [
    "Code",
    "Decoder",
    "FountainCode",
    "HalfPacketCode",
    "JrcCode",
    "LtCode",
    "MdsCode",
    "RectangularCode",
    "Symbol",
    "failure_bounds",
    "minimum_repair_set",
    "multicast_failure",
    "pareto_coefficient",
    "renyi_rate",
    "symbols_needed",
]
