"""`distance`: the receiver reports each symbol's distance, and the sender aims at what is unknown.

A symbol's distance is the number of its neighbours that the receiver does not know. From the
distances the sender labels each source with q, the chance that it is decoded. Sources with q below
a half form the set U, and the rest D. A symbol is one source from U and the others from D, so it
most likely yields a source the moment that it arrives.

Hashemi, Cassuto and Trachtenberg, "Fountain Codes with Nonuniform Selection Distributions through
Feedback", sections III-A and III-B: the All-Distance codes.

Where the paper is silent: distances are taken when the report is made, the degree is at most
|D| + 1, and while D or U is empty the symbols are plain LT, so that a wrong label cannot stall it.

Departures, since real feedback is late and may be lost. A parameter turns each off.
- `sources_first`: the first report then labels the whole block.
- `cumulative`: a report repeats its distances until a tag shows that they were heard.
- `cautious`: a source joins D only when feedback proves it decoded, and U is served in turn. A
  wrong guess costs round trips, and random draws repeat themselves while feedback is on its way.
- `elimination`: symbols that left before the first report count too.
- With `sources_first`, `cautious` and `elimination` together, each reported loss is aimed at once.
  Any further symbol is dense over U, since an aim that no report guides is mostly wasted.
"""

from dataclasses import dataclass
from typing import ClassVar

from netfec._native.lt_reporting import DistanceDecoder
from netfec.schemes.lt_family import DistanceFountain


@dataclass(frozen=True, kw_only=True)
class Distance(DistanceFountain):
    """All-Distance. A new report is made after every `interval` symbols received: the paper's s."""

    name: ClassVar[str] = "distance"
    _quantized = False
    _decoder = DistanceDecoder
