"""Fits the protocol to a serial line: its rate, its datagrams, and a one-way line's redundancy."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from netfec.errors import require_range
from netfec.line.frames import PLAIN
from netfec.line.line import BITS_A_BYTE, Line
from netfec.line.noise import MAX_BER, one_way_plan
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.wire.limits import MIN_MTU

# A longer frame saves on headers, and delays what follows. Each size, and the seconds that it may
# take: headers are 10% of the least that the protocol has, 4% of the first and 1% of the second.
_SIZES = ((1280, 2.0), (4096, 0.125))


class LinePlan(NamedTuple):
    options: Options
    bytes_per_second: float
    trickle: bool
    one_way_packets: int | None = None

    def line(self, entropy: Callable[[int], bytes]) -> Line:
        size = self.options.datagram_size
        return Line(self.bytes_per_second, size, entropy, self.one_way_packets, self.trickle)


def plan_line(options: Options, baud: int) -> LinePlan:
    """The baud rate is the upper limit of `rate`. The rate control finds a modem's lower one."""
    rate = max(min(8 * baud / BITS_A_BYTE, options.rate or baud), 100)
    fitting = max(MIN_MTU, *(min(size, int(rate / 8 * seconds)) for size, seconds in _SIZES))
    mtu = min(fitting, options.largest_mtu)
    # The line mends its own losses, so repair ahead of feedback would only hold it up.
    protection = options.protection if options.protection_chosen else 0.0
    limit = options.rate and rate  # the protocol would take it for the truth, and flood a modem
    fitted = replace(options, rate=limit, mtu=mtu, mtu_limit=mtu, protection=protection)
    return LinePlan(fitted, rate / 8, trickle=rate < 8 * baud / BITS_A_BYTE)


def plan_one_way(
    options: Options, baud: int, declared: DeclaredLink, coded: bool = False
) -> tuple[LinePlan, DeclaredLink]:
    """The line mends the bits, so the link that the protocol is left with only loses datagrams."""
    require_range("ber", declared.ber, 0.0, MAX_BER)
    plan, packets, failing = plan_line(options, baud), PLAIN, 0.0
    if declared.ber or coded:
        packets, failing = one_way_plan(declared.ber)
    loss = 1 - (1 - declared.loss) * (1 - failing)
    rate = max(8 * plan.bytes_per_second * PLAIN / packets, 100)
    options = replace(plan.options, rate=rate)
    plan = plan._replace(options=options, one_way_packets=packets)
    return plan, replace(declared, ber=0.0, loss=loss)
