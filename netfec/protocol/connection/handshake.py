"""HELLO and WELCOME: one round trip that agrees on terms, on keys and on the connection's id.

The server picks the id. So the client's first datagram under it proves that the WELCOME reached
the client's address, and only then does the server make a connection. When many handshakes are
half open, the server first asks for a cookie, which costs it no memory.
"""

import hmac
import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.errors import PeerError, PeerTimeoutError, UsageError
from netfec.protocol.congestion.pacing import RateLimiter
from netfec.protocol.congestion.path import RESOLUTION
from netfec.protocol.connection.agreement import Agreement, fitting, offer
from netfec.protocol.connection.connection import Connection
from netfec.protocol.connection.timing import TOGETHER, HandshakeTiming, hello_try
from netfec.protocol.options import Options
from netfec.protocol.session import states
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.reporting import AMPLIFICATION
from netfec.protocol.session.states import Event
from netfec.protocol.wire.datagram import (
    CRC_SIZE,
    ID_SIZE,
    LABEL_SIZE,
    Kind,
    label,
    with_crc,
    without_crc,
)
from netfec.protocol.wire.fields import FieldReader, MalformedError
from netfec.protocol.wire.keys import KEY_SIZE, Noise, WrongKeyError
from netfec.protocol.wire.terms import Extension, Terms
from netfec.protocol.wire.writer import Path

MAX_HALF_OPEN = 2048
COOKIES_FROM = 256
_COOKIE_SIZE = 16
_COOKIE_LIFE = 30.0
_WELCOME_OVERHEAD = LABEL_SIZE + 1 + CRC_SIZE
_RATE_SIZE = 4
# Seconds of a feedback budget that the first datagrams may take at once, so that a pair is timed.
_OPENING = 0.1
_PATIENT_GAPS = 12
_PROLOGUE = b"netfec 1"


class Refusal(IntEnum):
    BUSY = 1
    NEEDS_KEY = 2
    HAS_NO_KEY = 3
    WRONG_KEY = 4
    SCHEME = 5


_REFUSALS: dict[int, str] = {
    Refusal.BUSY: "it has as many connections as it allows; try again later",
    Refusal.NEEDS_KEY: "it needs a key, and we have none",
    Refusal.HAS_NO_KEY: "it has no key, and we have one",
    Refusal.WRONG_KEY: "the keys differ",
    Refusal.SCHEME: "it cannot take this scheme with these parameters and its mtu",
}


class Dialer(Actor):
    """The client's side. It is done when it has a `connection` or an `error`."""

    transitions = states.DIALER

    def __init__(
        self, options: Options, path: Path, entropy: Callable[[int], bytes], now: float
    ) -> None:
        super().__init__(path)
        self.identifier = entropy(ID_SIZE)
        self.connection: Connection | None = None
        self._options = options
        self._message = offer(options).pack()
        self._noise = None
        if options.key is not None:
            self._noise = Noise(options.key, _PROLOGUE + self.identifier, entropy(KEY_SIZE))
            self._message = self._noise.write(self._message)
        self._limiter = RateLimiter.for_feedback(options.feedback_budget, options.rate)
        self._cookie = bytes(_COOKIE_SIZE)
        self._sent_at: dict[int, float] = {}
        self._timing = HandshakeTiming()
        self._tries = self._attempts = 0
        self._began = self._due_at = now
        self._gives_up_at = now + options.timeout

    def transmit(self, now: float, out: Datagrams) -> float:
        if not self.done and now >= self._gives_up_at:
            self.fail(
                PeerTimeoutError(
                    f"no answer from {self.path} in {self._options.timeout:g} s: "
                    "is netfec listening there, and does the path carry UDP both ways?"
                )
            )
        if self.done:
            return math.inf
        if now >= self._due_at:
            _, copies, padding = hello_try(self._tries)
            size = len(self._hello(padding)) + self._options.ip_headers
            opening = 0.0 if self._attempts else _OPENING
            for _ in range(self._limiter.copies(size, copies, opening)):
                out.append(self._hello(padding), self.path)
                self._limiter.spend(size, now)
                self._sent_at[self._attempts % 256] = now
                self._attempts += 1
            while self._began + hello_try(self._tries).at <= now:
                self._tries += 1
            self._due_at = max(self._began + hello_try(self._tries).at, self._limiter.free_at)
        return min(self._due_at, self._gives_up_at)

    def hear(self, kind: int, reader: FieldReader, arrived_at: float, now: float) -> None:
        """A busy host reads answers together that the link had spread: so `arrived_at`."""
        if kind == Kind.TIMED_WELCOME:
            kind, self._timing.outward = Kind.WELCOME, int.from_bytes(reader.take(_RATE_SIZE))
        if self.done:
            if kind == Kind.WELCOME and self.connection is not None:
                self._time(reader.take(1)[0], reader.rest(), arrived_at)
                self.connection.revise_guess(self._timing.guess)
        elif kind == Kind.RETRY:
            cookie = reader.take(_COOKIE_SIZE)
            if cookie != self._cookie:
                self._cookie, self._due_at = cookie, max(now, self._limiter.free_at)
                self._began, self._tries = now, 0
        elif kind == Kind.REFUSE:
            reason = _REFUSALS.get(reader.take(1)[0], "its reason is unknown to this version")
            self.fail(PeerError(f"{self.path} refused the connection: {reason}"))
        else:
            self._welcomed(reader, arrived_at, now)

    def _hello(self, padding: int) -> bytes:
        fields = bytes([self._attempts % 256, self._noise is not None]) + self._cookie
        head = label(Kind.HELLO, self.identifier)
        if padding:
            head = label(Kind.PADDED_HELLO, self.identifier) + bytes([padding]) + bytes(padding)
        return with_crc(head + fields + self._message)

    def _time(self, attempt: int, message: bytes, arrived_at: float) -> None:
        if attempt not in self._sent_at:
            raise MalformedError("an answer to no HELLO")
        size = _WELCOME_OVERHEAD + len(message) + self._options.ip_headers
        sent_at = self._sent_at[attempt]
        arrived_at = max(arrived_at, sent_at)  # the wall clock may have jumped
        self._timing.on_arrival(attempt, size, arrived_at)
        self._timing.on_round_trip(arrived_at - sent_at)

    def _welcomed(self, reader: FieldReader, arrived_at: float, now: float) -> None:
        (attempt,), message = reader.take(1), reader.rest()
        self._time(attempt, message, arrived_at)
        try:
            reader = FieldReader(self._noise.read(message) if self._noise else message)
            identifier, terms = reader.take(ID_SIZE), fitting(Terms.parse(reader), self._options)
        except WrongKeyError:
            raise MalformedError("a WELCOME without our key") from None
        except UsageError as error:
            return self.fail(PeerError(f"{self.path} offers what we cannot take: {error}"))
        ciphers = self._noise.split() if self._noise else None
        agreement = Agreement.reach(self._options, terms, self.path, identifier, ciphers, True)
        agreement.limiter.free_at = self._limiter.free_at
        self.connection = agreement.connection(self._timing, None, now)
        self._on(Event.ESTABLISHED)
        return None


@dataclass(slots=True)
class _HalfOpen:
    agreement: Agreement
    greeting: tuple[bytes, Path]
    message: bytes
    welcomed_at: float
    heard_at: float
    timing: HandshakeTiming = field(default_factory=HandshakeTiming)


class Acceptor:
    """The server's side. It lists each half-open handshake's opener in `openers`."""

    def __init__(
        self, options: Options, openers: dict[int, Opener], entropy: Callable[[int], bytes]
    ) -> None:
        self.refused = 0
        self._options = options
        offer(options)  # refuses a scheme that does not fit the mtu
        self._openers = openers
        self._entropy = entropy
        self._secret = entropy(32)
        self._by_greeting: OrderedDict[tuple[bytes, Path], _HalfOpen] = OrderedDict()
        self._by_opener: dict[Opener, _HalfOpen] = {}

    def __len__(self) -> int:
        return len(self._by_greeting)

    def answer(
        self, hello: bytes, path: Path, busy: bool, arrived_at: float, now: float
    ) -> list[bytes]:
        """The datagrams that answer a HELLO."""
        self.expire(now)
        client, reader = hello[1:LABEL_SIZE], FieldReader(without_crc(hello), LABEL_SIZE)
        if hello[0] == Kind.PADDED_HELLO:
            reader.take(reader.take(1)[0])
        (attempt, keyed), cookie, message = reader.take(2), reader.take(_COOKIE_SIZE), reader.rest()
        half_open = self._by_greeting.get((client, path))
        if half_open is None:
            if len(self) >= COOKIES_FROM:
                cookies = [self._cookie(client, path, now - age) for age in (0, _COOKIE_LIFE)]
                if not any(hmac.compare_digest(cookie, each) for each in cookies):
                    return [with_crc(label(Kind.RETRY, client) + cookies[0])]
            outcome = Refusal.BUSY if busy else self._greet(client, keyed, message, path, now)
            if isinstance(outcome, Refusal):
                self.refused += 1
                return [with_crc(label(Kind.REFUSE, client) + bytes([outcome]))]
            half_open = outcome
        # On a very slow link, the client's data waits behind all its HELLOs.
        half_open.heard_at = now
        self._by_greeting.move_to_end((client, path))
        limiter, headers = half_open.agreement.limiter, half_open.agreement.options.ip_headers
        received = len(hello) + headers
        timing = half_open.timing
        timing.on_arrival(attempt, received, arrived_at)
        # Where the first HELLOs came slowly, their answers are probably still on their way.
        soon = timing.paired and now < half_open.welcomed_at + _PATIENT_GAPS * (
            timing.gap - RESOLUTION
        )
        slack = _OPENING if now < half_open.welcomed_at + RESOLUTION else limiter.slack
        if now < limiter.free_at - slack or (attempt >= TOGETHER and soon):
            return []
        # A link that has lost HELLOs will lose answers too, and a quick one can afford more.
        again = attempt >= TOGETHER and timing.gap < RESOLUTION
        again |= hello[0] == Kind.PADDED_HELLO and not timing.paired
        head = label(Kind.WELCOME, client)
        if timing.inward and Extension.FEEDBACK_ON_REQUEST in half_open.agreement.terms.extensions:
            head = label(Kind.TIMED_WELCOME, client) + int(timing.inward).to_bytes(_RATE_SIZE)
        size = len(head) + 1 + len(half_open.message) + CRC_SIZE + headers
        most = limiter.copies(size, max(AMPLIFICATION * received // size, 1))
        attempts = [attempt] * (most if again else min(most, timing.sent_for_each))
        if attempt < TOGETHER:  # these left together, so the client can time any two answers
            attempts = list(range(attempt, -1, -1))[: len(attempts)]
        limiter.spend(len(attempts) * size, now)
        return [with_crc(head + bytes([each]) + half_open.message) for each in attempts]

    def complete(self, opener: Opener, now: float) -> Connection:
        """The connection whose first datagram this opener has taken."""
        half_open = self._by_opener.pop(opener)
        del self._by_greeting[half_open.greeting]
        half_open.timing.on_round_trip(now - half_open.welcomed_at, opener.size)
        return half_open.agreement.connection(half_open.timing, self._entropy, now)

    def expire(self, now: float) -> float:
        """Forget the handshakes that were never completed, and return when the next will be."""
        while self._by_greeting:
            oldest = next(iter(self._by_greeting.values()))
            expiry = oldest.heard_at + self._options.timeout_for(oldest.timing.datagram_time)
            if now < expiry and len(self) < MAX_HALF_OPEN:
                return expiry
            opener = oldest.agreement.opener
            del self._by_greeting[oldest.greeting], self._by_opener[opener]
            del self._openers[opener.label]
        return math.inf

    def _greet(
        self, client: bytes, keyed: int, message: bytes, path: Path, now: float
    ) -> _HalfOpen | Refusal:
        key = self._options.key
        if bool(keyed) != (key is not None):
            return Refusal.HAS_NO_KEY if keyed else Refusal.NEEDS_KEY
        noise = None if key is None else Noise(key, _PROLOGUE + client, self._entropy(KEY_SIZE))
        identifier = self._entropy(ID_SIZE)
        while int.from_bytes(label(Kind.FROM_CLIENT, identifier)) in self._openers:
            identifier = self._entropy(ID_SIZE)
        try:
            terms = Terms.parse(FieldReader(noise.read(message) if noise else message))
            options = self._options.towards(path)
            fitting(terms, options)
            reply = identifier + offer(options).pack()
            reply = noise.write(reply) if noise else reply
        except WrongKeyError:
            return Refusal.WRONG_KEY
        except UsageError:
            return Refusal.SCHEME
        ciphers = noise.split() if noise else None
        agreement = Agreement.reach(options, terms, path, identifier, ciphers, False)
        half_open = _HalfOpen(agreement, (client, path), reply, now, now)
        self._by_greeting[client, path] = self._by_opener[agreement.opener] = half_open
        self._openers[agreement.opener.label] = agreement.opener
        return half_open

    def _cookie(self, client: bytes, path: Path, time: float) -> bytes:
        subject = client + f"{time // _COOKIE_LIFE} {path}".encode()
        return hmac.digest(self._secret, subject, "sha256")[:_COOKIE_SIZE]
