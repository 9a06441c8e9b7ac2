"""Every scheme that suits a link, run over it in the simulator, and which of them to use."""

import bisect
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from netfec.codes.bounds import MAX_LOSS
from netfec.errors import UsageError, require_range
from netfec.lab.link import Link
from netfec.lab.processor import ProcessorMeter
from netfec.lab.recording import Recording
from netfec.lab.simulator import Scenario, random_messages
from netfec.protocol.options import DeclaredLink, Options
from netfec.schemes.base import Scheme
from netfec.schemes.mds import Mds
from netfec.schemes.table import SCHEMES

MAX_RECEIVERS = 100  # beyond this, a comparison takes minutes
_MAX_BYTES = 1 << 30  # for all the receivers together
_LINK_SECONDS = 5  # long enough that the handshake and the last repair do not decide
_LEAST_SIZE = 1e6  # more than one block of every scheme that takes feedback
_SLOW_SECONDS = 60  # where that much takes longer, the job is what the link carries in this time
_FEWEST_BYTES = 8000  # several datagrams, however slow the link
_RECORDED_QUEUE = 1.0  # seconds: a cellular modem's buffer, which rides out a stall
_WORK = 30e6  # bytes through a receiver, for each scheme: about half a second of simulation
_SENDER_WORK = 2  # the sender costs as much as this many receivers
_MESSAGES = 1000  # each is a point on the curve of delivery
_GIVE_UP = 5  # times the bytes or the time that a perfect code would need
_NOISE = 0.05  # figures this close swap places from seed to seed
_TURN = 100_000  # bytes that one scheme sends before the next: long enough to warm the caches
_CPU_NOISE = 0.2  # closer figures may swap places on a real socket
_LEAST_CPU = 0.1  # seconds: less is mostly the cost of starting
_PACKET_BITS = 8 * Options.mtu


@dataclass(frozen=True, kw_only=True)
class Setting:
    """A link, the same in both directions but for its recordings, and how it is used.

    A direction with a recording ignores `rate`, which should be the forward recording's mean.
    """

    rate: float
    delay: float = 0.0
    loss: float = 0.0
    burst: float = 1.0
    ber: float = 0.0
    feedback_budget: float | None = None
    one_way: bool = False
    receivers: int = 1
    seed: int = 1
    turnaround: float | None = None
    recording: Recording | None = None
    back_recording: Recording | None = None

    def __post_init__(self) -> None:
        Options(rate=self.rate, feedback_budget=self.feedback_budget)
        require_range("receivers", self.receivers, 1, MAX_RECEIVERS)
        if self.one_way and self.feedback_budget is not None:
            raise UsageError("one-way has no feedback, so it takes no feedback budget")

    @property
    def links(self) -> tuple[Link, Link]:
        return self._link(self.recording), self._link(self.back_recording)

    def _link(self, recording: Recording | None) -> Link:
        """Its queue holds the link's delay, and however slow the link is, a few packets."""
        link = Link(
            rate=None if recording else self.rate,
            delay=self.delay,
            loss=self.loss,
            burst=self.burst,
            ber=self.ber,
            turnaround=self.turnaround,
            recording=recording,
        )
        least = _RECORDED_QUEUE if recording else Link.queue
        queue = max(least, self.delay, 8 * _PACKET_BITS / (link.mean_rate or self.rate))
        return replace(link, queue=queue + (self.turnaround or 0))

    @property
    def round_trip(self) -> float:
        return 2 * (self.delay + (self.turnaround or 0))

    @property
    def intact(self) -> float:
        """The share of full datagrams that arrive undamaged."""
        return (1 - self.loss) * (1 - self.ber) ** (8 * Options().datagram_size)

    @property
    def fitting_size(self) -> int:
        usable = self.intact if self.intact >= 1 - MAX_LOSS else 0.1
        goodput = self.rate / 8 * usable
        least = min(_LEAST_SIZE, max(_SLOW_SECONDS * goodput, _FEWEST_BYTES))
        # A recording is worth playing through, as far as the work allows.
        seconds = max(_LINK_SECONDS, self.recording.seconds if self.recording else 0)
        wanted = max(min(seconds, _SLOW_SECONDS) * goodput, least)
        affordable = _WORK * usable / (self.receivers + _SENDER_WORK)
        return int(float(f"{min(wanted, affordable):.2g}"))


@dataclass(frozen=True, kw_only=True)
class Trial:
    """How one scheme fared. If it has an `error`, it has no figures."""

    scheme: str
    error: str | None = None
    declared_link: DeclaredLink | None = None  # what it was told, if it ran with no feedback
    wire_cost: float = 0.0
    return_bytes: int = 0
    rounds: float | None = None  # of sending that a block took, on average
    arrivals: tuple[float, ...] = ()  # when every receiver had each message
    # Of all the ends, on this machine and without sockets. It alone varies from run to run.
    cpu_seconds: float = field(default=0.0, compare=False)

    @property
    def seconds(self) -> float:
        return self.arrivals[-1]

    def share_before(self, time: float) -> float:
        return bisect.bisect_left(self.arrivals, time) / len(self.arrivals)


@dataclass(frozen=True)
class Comparison:
    setting: Setting
    size: int
    trials: list[Trial]

    @property
    def delivered(self) -> list[Trial]:
        """The trials that succeeded, the fastest first."""
        return sorted((t for t in self.trials if t.error is None), key=lambda t: t.seconds)

    @property
    def midway(self) -> float:
        """When early recovery is read: between the first message of all and the first finish."""
        return (min(trial.arrivals[0] for trial in self.delivered) + self.delivered[0].seconds) / 2

    def recommend(self) -> tuple[Trial, str]:
        """The scheme to use and the reason. Some scheme must have delivered."""
        fastest, *others = self.delivered
        if not others:
            return fastest, "it alone delivered the data"
        close = self._about_the_fastest
        if len(close) == 1:
            ratio = others[0].seconds / fastest.seconds
            lag = f"{ratio - 1:.0%} longer" if ratio < 3 else f"{ratio:.0f} times as long"
            return fastest, f"it is the fastest, and {others[0].scheme} takes {lag}"
        cheapest = min(close, key=lambda trial: trial.wire_cost)
        for trial in close:
            if trial.scheme == Mds.name and trial.wire_cost <= (1 + _NOISE) * cheapest.wire_cost:
                return trial, "it is the default, and none is clearly faster or cheaper"
        return cheapest, f"of the {len(close)} that are about the fastest, it sends the least"

    @property
    def lighter(self) -> Trial | None:
        """A scheme that is about as fast as the recommended one, for clearly less CPU."""
        usual = self.recommend()[0].cpu_seconds
        lightest = min(self._about_the_fastest, key=lambda trial: trial.cpu_seconds)
        clear = usual >= _LEAST_CPU and lightest.cpu_seconds < (1 - _CPU_NOISE) * usual
        return lightest if clear else None

    @property
    def _about_the_fastest(self) -> list[Trial]:
        # One unlucky loss at the end costs a scheme with feedback a round trip.
        luck = 0.0 if self.setting.one_way else self.setting.round_trip
        most = (1 + _NOISE) * self.delivered[0].seconds + luck
        return [trial for trial in self.delivered if trial.seconds <= most]


def compare(setting: Setting, size: int | None = None) -> Comparison:
    """Send the same `size` bytes with each scheme. By default the size suits the link."""
    links = setting.links
    size = setting.fitting_size if size is None else size
    require_range("size", size, 1, _MAX_BYTES // setting.receivers)
    messages = random_messages(size, max(size // _MESSAGES, 1000), setting.seed)
    kinds = [kind for kind in SCHEMES.values() if _applies(kind, setting)]
    runs = [_try(kind, setting, links, messages) for kind in kinds]
    # They take turns, so that a machine whose speed drifts slows them alike.
    trials = {trial.scheme: trial for turn in zip_longest(*runs) for trial in turn if trial}
    return Comparison(setting, size, [trials[kind.name] for kind in kinds])


def _applies(kind: type[Scheme], setting: Setting) -> bool:
    if kind.salvager() is not None:
        return setting.ber > 0
    if setting.one_way:
        return kind.one_way
    return kind.two_way if setting.receivers == 1 else kind.multicast


def _try(
    kind: type[Scheme], setting: Setting, links: tuple[Link, Link], messages: list[bytes]
) -> Iterator[Trial | None]:
    """Yields None after each turn, and at last the trial."""
    link, back = links
    salvages = kind.salvager() is not None
    usable = 1 - setting.loss if salvages else setting.intact
    if usable < 1 - MAX_LOSS:
        few = f"under {1 - MAX_LOSS:.0%} of packets arrive" if usable else "no packet arrives"
        yield Trial(scheme=kind.name, error=few + " intact" * (setting.ber > 0 and not salvages))
        return
    # The receivers must be patient for some round trips, and for some packets on a slow link.
    timeout = max(Options.timeout, 20 * (setting.round_trip + _PACKET_BITS / setting.rate) / usable)
    options, declared_link = Options(rate=setting.rate, timeout=timeout), None
    try:
        if setting.one_way or not kind.two_way:
            options, back = replace(options, scheme=kind.for_one_way()), Link(rate=0)
            declared_link = DeclaredLink(
                loss=1 - usable, burst=link.burst, ber=setting.ber * salvages
            )
        else:
            options = replace(options, scheme=kind(), feedback_budget=setting.feedback_budget)
            if setting.recording:  # a mean rate as its cap would waste the good moments
                options = replace(options, rate=None)
        each = [(link, back)] * setting.receivers
        scenario = Scenario(each, messages, options, declared_link, seed=setting.seed)
        trial = yield from _run(scenario, kind.name, setting, usable)
        yield replace(trial, declared_link=declared_link)
    except UsageError as error:  # the link is beyond what this scheme provides for
        yield Trial(scheme=kind.name, error=str(error))


def _run(
    scenario: Scenario, scheme: str, setting: Setting, usable: float
) -> Generator[None, None, Trial]:
    """Stop once all is sent and delivered, or once that is plainly too far off."""
    most_bytes = _GIVE_UP * (sum(map(len, scenario.messages)) + _LEAST_SIZE) / usable
    most_seconds = 8 * most_bytes / setting.rate + 100 * scenario.sender.endpoint.options.timeout
    # What a scheme loads for its first block does not count as its CPU.
    _send_up_to(scenario, Options.mtu, most_seconds)
    meter = ProcessorMeter([scenario.sender, *scenario.receivers])
    for sent in range(_TURN, int(most_bytes) + _TURN, _TURN):
        if not _send_up_to(scenario, sent, most_seconds):
            break
        yield
    outcome = scenario.run(0)
    if not outcome.delivered or outcome.sender is None:
        stopped = f"unfinished after {scenario.network.now:,.0f} s"
        return Trial(scheme=scheme, error=(scenario.done and outcome.error) or stopped)
    blocks = outcome.sender.blocks_delivered
    return Trial(
        scheme=scheme,
        wire_cost=outcome.wire_cost,
        return_bytes=outcome.return_bytes,
        rounds=outcome.sender.rounds / blocks if blocks else None,
        arrivals=tuple(map(max, zip(*(reader.times for reader in scenario.readers), strict=True))),
        cpu_seconds=meter.seconds,
    )


def _send_up_to(scenario: Scenario, sent: int, deadline: float) -> bool:
    """Run until more bytes than that have left, and say whether there is more to do."""
    network, forward = scenario.network, scenario.lanes[0][0]
    starts = [len(reader.messages) for reader in scenario.readers]
    in_time = network.run(lambda: scenario.done or forward.bytes > sent, deadline - network.now)
    for reader, start in zip(scenario.readers, starts, strict=True):
        # All schemes' receivers are held at once, so they share the messages that are right.
        for number in range(start, min(len(reader.messages), len(scenario.messages))):
            if reader.messages[number] == scenario.messages[number]:
                reader.messages[number] = scenario.messages[number]
    return in_time and not scenario.done
