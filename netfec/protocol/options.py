"""What a user may set, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from netfec.codes.bounds import MAX_BURST, MAX_LOSS
from netfec.errors import UsageError, require_range
from netfec.protocol.wire.keys import KEY_SIZE
from netfec.protocol.wire.limits import IPV4_HEADERS, JUMBO_MTU, MAX_MTU, MIN_MTU
from netfec.schemes.base import Scheme
from netfec.schemes.table import DEFAULT, scheme_class

MAX_REPEAT = 255
MAX_RECEIVERS = 10_000
LARGEST_MESSAGE = 1 << 30
# A slow link may have several datagrams queued ahead of an answer, and lose a few of those.
_EXCHANGES_A_TIMEOUT = 12


class _Default(float):
    """A value that the user has not chosen."""


class _DefaultMtu(int):
    """A size to start from, which is no limit since the user has not chosen it."""


class Route(NamedTuple):
    """What a host knows of the way to a peer."""

    mtu: int | None = None
    ip_headers: int | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one end. docs/api.md explains each."""

    scheme: Scheme = field(default_factory=DEFAULT)
    rate: float | None = None
    feedback_budget: float | None = None
    key: bytes | None = field(default=None, repr=False)
    mtu: int = _DefaultMtu(1280)  # every IPv6 path carries it, and nearly every other
    timeout: float = _Default(30.0)
    ordered: bool = True
    protection: float = _Default(1.0)
    latency: float | None = None
    max_message_size: int = 16 << 20
    trace: Callable[[dict[str, Any]], None] | None = field(default=None, repr=False, compare=False)
    streams: bool = True  # whether the application would take any
    # What the driver knows of its socket:
    ip_headers: int = IPV4_HEADERS
    socket_buffer: int = 0
    route: Callable[[Any], Route] = field(default=lambda path: Route(), repr=False, compare=False)
    mtu_limit: int | None = None  # `largest_mtu`, once `mtu` has been fitted to a route

    def __post_init__(self) -> None:
        if self.rate is not None:
            require_range("rate", self.rate, 100.0, 1e12)
        if self.feedback_budget is not None:
            require_range("feedback_budget", self.feedback_budget, 100.0, 1e12)
        if self.key is not None and not (isinstance(self.key, bytes) and len(self.key) == KEY_SIZE):
            given = len(self.key) if isinstance(self.key, bytes) else type(self.key).__name__
            raise UsageError(
                f"key must be {KEY_SIZE} random bytes, not {given}: "
                "netfec.read_key and os.urandom give them"
            )
        if not isinstance(self.ordered, bool):
            raise UsageError(f"ordered must be True or False, not {self.ordered!r}")
        require_range("mtu", self.mtu, MIN_MTU, MAX_MTU)
        require_range("timeout", self.timeout, 0.01, math.inf)
        require_range("protection", self.protection, 0.0, 4.0)
        if self.latency is not None:
            require_range("latency", self.latency, 0.001, 3600.0)
        require_range("max_message_size", self.max_message_size, 1, LARGEST_MESSAGE)

    def timeout_for(self, exchange: float) -> float:
        """The default grows on a link where a datagram and its answer take `exchange` seconds."""
        if isinstance(self.timeout, _Default):
            return max(self.timeout, round(_EXCHANGES_A_TIMEOUT * exchange))
        return self.timeout

    @property
    def protection_chosen(self) -> bool:
        return not isinstance(self.protection, _Default)

    @property
    def datagram_size(self) -> int:
        return self.mtu - self.ip_headers

    @property
    def largest_mtu(self) -> int:
        """What a connection may grow to."""
        return self.mtu_limit or (JUMBO_MTU if isinstance(self.mtu, _DefaultMtu) else self.mtu)

    def towards(self, path: object) -> Self:
        """Fitted to what this host knows of the route to a peer."""
        route = self.route(path)
        mtu = max(MIN_MTU, min(self.mtu, route.mtu or self.mtu))
        headers = route.ip_headers or self.ip_headers
        return replace(self, mtu=mtu, mtu_limit=self.largest_mtu, ip_headers=headers)


@dataclass(frozen=True, kw_only=True)
class DeclaredLink:
    """What the sender of a one-way broadcast provides for."""

    loss: float = 0.01  # even a clean link drops the odd packet, and this costs about 3%
    burst: float = 1.0
    ber: float = 0.0
    failure: float = 1e-3
    repeat: int = 1

    def __post_init__(self) -> None:
        require_range("loss", self.loss, 0.0, MAX_LOSS)
        require_range("burst", self.burst, 1.0, MAX_BURST)
        require_range("ber", self.ber, 0.0, 0.5)
        require_range("failure", self.failure, 1e-12, 0.5)
        require_range("repeat", self.repeat, 1, MAX_REPEAT)


def _named(name: str | None) -> type[Scheme]:
    if not isinstance(name, str | None):
        raise UsageError(f"scheme must be a name or an object such as Mds(), not {name!r}")
    return DEFAULT if name is None else scheme_class(name)


def two_way_scheme(choice: str | Scheme | None) -> Scheme:
    scheme = choice if isinstance(choice, Scheme) else _named(choice)()
    if not scheme.two_way:
        raise UsageError(f"the scheme {scheme.name} is for one-way broadcast").about("one_way")
    return scheme


def group_scheme(choice: str | Scheme | None) -> Scheme:
    scheme = choice if isinstance(choice, Scheme) else _named(choice)()
    if not scheme.multicast:
        fits = "one receiver" if scheme.two_way else "a one-way broadcast"
        raise UsageError(
            f"the scheme {scheme.name} cannot take a group's feedback: it suits {fits}"
        )
    return scheme


def one_way_scheme(choice: str | Scheme | None) -> Scheme:
    scheme = choice if isinstance(choice, Scheme) else _named(choice).for_one_way()
    if not scheme.one_way:
        raise UsageError(f"the scheme {scheme.name} needs feedback, and a one-way link has none")
    return scheme
