"""The model of a bad link that the simulator, the UDP relay and the IP-level link all share."""

import math
from dataclasses import dataclass

from netfec._native.lane import Channel, Lane
from netfec.errors import UsageError, require_range
from netfec.lab.recording import Recording

__all__ = ["PROFILES", "Lane", "Link", "lane_pair"]

LONGEST_WAIT = 86_400.0  # a day: beyond the round trip to any planet


@dataclass(frozen=True, kw_only=True)
class Link:
    """One direction of a link. Times are in seconds, and chances are fractions from 0 to 1.

    A packet waits in the queue, takes its time on the wire, and only then may be lost or damaged:
    as on a radio, a lost packet has used the link.

    Attributes:
        rate: Bit/s of IP packets. None is unlimited, and 0 carries nothing.
        delay: The time from one end to the other.
        loss: The share of packets that are lost.
        burst: The mean length of a run of losses, by a Gilbert chain. At 1, losses are independent.
        queue: The longest wait for the wire. A packet that would wait longer is dropped. With
            `turnaround` or `recording` it is in bytes: what this long carries at the mean rate.
        jitter: Each packet is up to this much later, so packets may pass one another.
        duplicate: The share of packets that arrive twice.
        ber: The chance that a bit of UDP payload flips, or a range to draw it from for each packet.
        mtu: The largest IP packet. A larger one vanishes without a word.
        turnaround: Makes the link half duplex: both directions share one channel, first come first
            served. Keying up takes this long, after the other side spoke or the channel idled.
        recording: Takes the place of `rate`. It plays from the first packet in either direction.
    """

    rate: float | None = None
    delay: float = 0.0
    loss: float = 0.0
    burst: float = 1.0
    queue: float = 0.1
    jitter: float = 0.0
    duplicate: float = 0.0
    ber: float | tuple[float, float] = 0.0
    mtu: int | None = None
    turnaround: float | None = None
    recording: Recording | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            require_range("rate", self.rate, 0.0, math.inf)
        for name in ("delay", "queue", "jitter"):
            require_range(name, getattr(self, name), 0.0, LONGEST_WAIT)
        for name in ("loss", "duplicate"):
            require_range(name, getattr(self, name), 0.0, 1.0)
        require_range("burst", self.burst, 1.0, math.inf)
        rates = self.ber if isinstance(self.ber, tuple) else (self.ber, self.ber)
        for ber in rates:
            require_range("ber", ber, 0.0, 1.0)
        if len(rates) != 2 or rates[0] > rates[1]:
            raise UsageError(f"a range of ber is a pair, the lower first, not {self.ber!r}")
        if self.mtu is not None:
            require_range("mtu", self.mtu, 68, 65_535)  # the least and the most that IPv4 allows
        if self.turnaround is not None:
            require_range("turnaround", self.turnaround, 0.0, LONGEST_WAIT)
        if self.recording is not None:
            if not isinstance(self.recording, Recording):
                raise UsageError(f"recording must be Recording.read(FILE), not {self.recording!r}")
            for name in ("rate", "turnaround"):
                if getattr(self, name) is not None:
                    raise UsageError(f"a recording says when packets cross, so it takes no {name}")

    @property
    def mean_rate(self) -> float | None:
        """The rate, or the recording's mean."""
        return self.rate if self.recording is None else self.recording.rate


def lane_pair(forward: Link, back: Link, seeds: tuple[int, int]) -> tuple[Lane, Lane]:
    """The two directions of one link at work."""
    both_carry = forward.rate != 0 and back.rate != 0
    if both_carry and (forward.turnaround is None) != (back.turnaround is None):
        raise UsageError("a half-duplex link needs a turnaround in both directions, if only of 0")
    channel = Channel()
    return Lane(forward, seeds[0], channel), Lane(back, seeds[1], channel)


def _both_ways(link: Link) -> tuple[Link, Link]:
    return link, link


PROFILES: dict[str, tuple[Link, Link]] = {
    "clean": _both_ways(Link(rate=100e6, delay=0.025)),
    "lossy": _both_ways(Link(rate=100e6, delay=0.025, loss=0.10)),
    "awful": _both_ways(Link(rate=20e6, delay=0.05, loss=0.30)),
    "bursty": _both_ways(Link(rate=50e6, delay=0.02, loss=0.05, burst=20)),
    "satellite": (
        Link(rate=20e6, delay=0.3, loss=0.05, queue=0.3),
        Link(rate=1e6, delay=0.3, loss=0.05, queue=0.3),
    ),
    "thin-return": (
        Link(rate=50e6, delay=0.025, loss=0.05),
        Link(rate=9600, delay=0.025, loss=0.05, queue=0.5),
    ),
    "one-way": (Link(rate=50e6, delay=0.025, loss=0.10), Link(rate=0)),
    "noisy": (Link(rate=5e6, delay=0.025, loss=0.02, ber=1e-3), Link(rate=0)),
    "radio-57600": _both_ways(Link(rate=57600, delay=0.005, loss=0.10, queue=1, turnaround=0.02)),
    "radio-9600": _both_ways(Link(rate=9600, delay=0.005, loss=0.05, queue=8, turnaround=0.15)),
    "radio-1200": _both_ways(Link(rate=1200, delay=0.005, loss=0.05, queue=60, turnaround=0.3)),
    "modem-9600": _both_ways(Link(rate=9600, delay=0.05, loss=0.05, queue=4)),
    "satphone": (
        Link(rate=88e3, delay=0.4, loss=0.02, queue=2),
        Link(rate=22e3, delay=0.4, loss=0.02, queue=2),
    ),
}
"""The links that the benchmarks run on, each as (forward, back)."""
