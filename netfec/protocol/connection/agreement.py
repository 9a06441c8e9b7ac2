"""From the terms of both ends to the connection that results."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

from netfec._native.framing import Opener, Sealer
from netfec.errors import UsageError
from netfec.protocol.congestion.pacing import TYPICAL_FEEDBACK, RateLimiter
from netfec.protocol.connection.connection import Connection
from netfec.protocol.connection.timing import HandshakeTiming
from netfec.protocol.options import Options
from netfec.protocol.wire import keys, limits
from netfec.protocol.wire.datagram import LABEL_SIZE, SYMBOL_HEADER, Kind, label
from netfec.protocol.wire.limits import MIN_SYMBOL_SIZE
from netfec.protocol.wire.terms import KNOWN_EXTENSIONS, Extension, Terms
from netfec.protocol.wire.writer import DatagramWriter, Path

_NUMBER_SIZE = 4
_MOST_OVERHEAD = LABEL_SIZE + _NUMBER_SIZE + SYMBOL_HEADER + 16


def offer(options: Options) -> Terms:
    """This end's terms. Raises UsageError if its scheme does not fit its mtu."""
    budget = int(min(options.feedback_budget or 0, 0xFFFF_FFFF))
    size, limit = options.datagram_size, options.max_message_size
    terms = Terms(options.ordered, size, limit, budget, options.socket_buffer, options.scheme)
    extensions = KNOWN_EXTENSIONS if options.streams else KNOWN_EXTENSIONS & ~Extension.STREAMS
    return fitting(terms._replace(extensions=extensions), options)


def fitting(terms: Terms, options: Options) -> Terms:
    """These terms, or UsageError if either end's scheme leaves no room in the datagrams."""
    room = min(terms.datagram_size, options.datagram_size) - _MOST_OVERHEAD
    for scheme in (terms.scheme, options.scheme):
        if room - scheme.tag_size < MIN_SYMBOL_SIZE:
            raise UsageError(f"the blocks of {scheme.name} are too long for so small an mtu")
    return terms


class Agreement(NamedTuple):
    """A finished handshake, as one end sees it."""

    options: Options
    terms: Terms
    path: Path
    sealer: Sealer
    opener: Opener
    limiter: RateLimiter

    @classmethod
    def reach(
        cls,
        options: Options,
        peer: Terms,
        path: Path,
        identifier: bytes,
        derivations: tuple[keys.Derivation, keys.Derivation] | None,
        client: bool,
    ) -> Self:
        """`derivations` give the keys from the client and from the server."""
        terms, order = peer.agreed_with(offer(options)), 1 if client else -1
        out, back = (Kind.FROM_CLIENT, Kind.FROM_SERVER)[::order]
        sealing = opening = None
        if derivations is not None:
            ours, theirs = derivations[::order]
            if Extension.KEY_UPDATE in terms.extensions:
                sealing, opening = keys.updating_keys(ours), keys.updating_keys(theirs)
            else:
                sealing = keys.lasting_key_with_warning(ours, options.largest_mtu, path)
                opening = keys.lasting_key(theirs)
        sealer = Sealer(label(out, identifier), _NUMBER_SIZE, sealing, limits.FIRST_NUMBER)
        opener = Opener(label(back, identifier), _NUMBER_SIZE, opening, limits.FIRST_NUMBER)
        limiter = RateLimiter.for_feedback(terms.feedback_budget, options.rate)
        return cls(options, terms, path, sealer, opener, limiter)

    def connection(
        self, timing: HandshakeTiming, entropy: Callable[[int], bytes] | None, now: float
    ) -> Connection:
        terms, options = self.terms, replace(self.options, ordered=self.terms.ordered)
        writer = DatagramWriter(self.sealer, self.path, terms.datagram_size, options.ip_headers)
        gap = TYPICAL_FEEDBACK / RateLimiter(terms.feedback_budget).bytes_per_second
        guess = timing.guess._replace(feedback_gap=gap, peer_buffer=terms.socket_buffer)
        return Connection(options, writer, self.opener, terms, self.limiter, guess, entropy, now)
