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

_FRAME_SECONDS = 0.125  # a longer frame saves little in headers, and delays what follows
_LARGEST_MTU = 4096  # headers are then 1%


class LinePlan(NamedTuple):
    options: Options
    bytes_per_second: float
    one_way_packets: int | None = None

    def line(self, entropy: Callable[[int], bytes]) -> Line:
        size = self.options.datagram_size
        return Line(self.bytes_per_second, size, entropy, self.one_way_packets)


def plan_line(options: Options, baud: int) -> LinePlan:
    """The baud rate is the upper limit of `rate`. The rate control finds a modem's lower one."""
    rate = max(min(8 * baud / BITS_A_BYTE, options.rate or baud), 100)
    fitting = min(max(int(rate / 8 * _FRAME_SECONDS), MIN_MTU), _LARGEST_MTU)
    mtu = min(fitting, options.largest_mtu)
    return LinePlan(replace(options, rate=options.rate and rate, mtu=mtu, mtu_limit=mtu), rate / 8)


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
    return LinePlan(options, plan.bytes_per_second, packets), replace(declared, ber=0.0, loss=loss)
