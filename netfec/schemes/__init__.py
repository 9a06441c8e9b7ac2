"""The schemes, for callers who want to set their parameters. A name alone gives the defaults."""

from typing import TYPE_CHECKING

from netfec import lazy

if TYPE_CHECKING:
    from netfec.schemes.base import Scheme
    from netfec.schemes.delete_conquer import DeleteConquer
    from netfec.schemes.distance import Distance
    from netfec.schemes.fountain import Fountain
    from netfec.schemes.half_packet import HalfPacket
    from netfec.schemes.jrc import Jrc
    from netfec.schemes.lt import Lt
    from netfec.schemes.mds import Mds
    from netfec.schemes.quantized import Quantized
    from netfec.schemes.rectangular import Rectangular
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "base": "Scheme",
            "delete_conquer": "DeleteConquer",
            "distance": "Distance",
            "fountain": "Fountain",
            "half_packet": "HalfPacket",
            "jrc": "Jrc",
            "lt": "Lt",
            "mds": "Mds",
            "quantized": "Quantized",
            "rectangular": "Rectangular",
        },
    )

__all__ = [
    "DeleteConquer",
    "Distance",
    "Fountain",
    "HalfPacket",
    "Jrc",
    "Lt",
    "Mds",
    "Quantized",
    "Rectangular",
    "Scheme",
]
