"""The sender's wait for the offer: how far to run ahead of it, and when to give up.

A receiver answers the manifest before it writes anything, so a missing offer shows a peer that is
no receiver. No later wait has a limit: a full pipe or a long sync may take any time.
"""

import math
from time import monotonic

from netfec.errors import PeerTimeoutError
from netfec.files.manifest import Manifest
from netfec.protocol.session.base import Session

CHECK_EVERY = 0.025
_LONGEST_STEP = 0.25  # a longer one is a stall of our own loop, and not the peer's delay
_TIME_FOR_AN_ENTRY = 2e-4  # the receiver looks for each name on its disk before it answers


class OfferWait:
    def __init__(self, session: Session, manifest: Manifest) -> None:
        self._session = session
        self._grace = _TIME_FOR_AN_ENTRY * (len(manifest.files) + len(manifest.folders))
        self._began_at = self._checked_at = monotonic()
        self._manifest_end = math.inf  # in the connection's count of bytes sent
        self._progress = 0.0, 0
        self._waited = 0.0

    def on_manifest_queued(self) -> None:
        self._manifest_end = self._session.stats().bytes_sent

    def head_start(self) -> float:
        """The bytes that keep the link busy until the offer is due, or for up to a second.

        They are granted as time passes, because the first rate is only a guess.
        """
        stats = self._session.stats()
        so_far = monotonic() - self._began_at + 2 * CHECK_EVERY
        return stats.rate / 8 * max(2 * stats.round_trip, min(so_far, 1.0))

    def check(self) -> None:
        """Raise once the timeout has passed with neither the manifest nor an offer under way."""
        session, stats, now = self._session, self._session.stats(), monotonic()
        assert session.outbox is not None
        # What is in flight has the connection's own timeout. What the peer has no room for has not.
        in_flight = stats.bytes_sent - session.outbox.queue.size > stats.bytes_delivered
        carrying = in_flight and not session.flushed and stats.bytes_delivered < self._manifest_end
        progress = min(stats.bytes_delivered, self._manifest_end), stats.symbols_received
        if carrying or progress != self._progress:
            self._waited = 0.0
        else:
            self._waited += min(now - self._checked_at, _LONGEST_STEP)
        self._progress, self._checked_at = progress, now
        timeout = session.timeout
        if self._waited >= timeout + self._grace + stats.round_trip:
            raise PeerTimeoutError(
                f"{session.path} has not answered the list of files for {timeout:g} s: "
                "does it receive files?"
            ).about("timeout")
