"""Recognises new broadcasts among the datagrams that no session claims."""

import logging
import math
from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar
from weakref import WeakSet

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener, sort
from netfec.errors import PeerError, UsageError
from netfec.protocol.broadcast.group_member import GroupMember
from netfec.protocol.broadcast.liveness import KEEP_ALIVE
from netfec.protocol.broadcast.one_way_receiver import Bookmark, OneWayReceiver
from netfec.protocol.broadcast.salvage import Salvage
from netfec.protocol.broadcast.spool import SpoolFactory
from netfec.protocol.options import Options
from netfec.protocol.wire.datagram import without_crc
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.preamble import Preamble, Prefix
from netfec.protocol.wire.writer import Path

MAX_BROADCASTS = 32
_STALE = 3  # keep-alives: a broadcast this silent gives up its place to a new one
_REMEMBERED = 1 << 16  # past broadcasts, whose late or replayed datagrams are ignored
_WARN_EVERY = 10.0  # of different broadcasts, so that a flood of them cannot fill the log
_TURNED_AWAY = 1024  # broadcasts that we remember having seen, and as many having warned of
_log = logging.getLogger("netfec")
_Value = TypeVar("_Value")

BroadcastReceiver = OneWayReceiver | GroupMember


def first_opener(prefix: Prefix, key: bytes | None, datagram: bytes, path: Path) -> Opener:
    """An opener that has taken this datagram. Raises MalformedError if it is not sound."""
    opener, batch = prefix.opener(key), Datagrams()
    batch.append(datagram, path)
    sort(batch, {opener.label: opener})
    if not opener.datagrams:
        raise MalformedError("the check does not hold")
    return opener


class BroadcastAcceptor:
    def __init__(
        self,
        options: Options,
        make_spool: SpoolFactory,
        salvage: Salvage,
        entropy: Callable[[int], bytes],
    ) -> None:
        self.refused = 0
        self.watchers: list[Callable[[OneWayReceiver], None]] = []  # of every receiver's health
        self._options = options
        self._make_spool = make_spool
        self._salvage = salvage
        self._entropy = entropy
        self._receivers: WeakSet[BroadcastReceiver] = WeakSet()
        self._known: OrderedDict[bytes, Bookmark | None] = OrderedDict()
        self._warned_at = -math.inf
        self._unreadable: OrderedDict[bytes, None] = OrderedDict()
        self._warned: OrderedDict[bytes, None] = OrderedDict()

    def accept(self, datagram: bytes, path: Path, now: float) -> BroadcastReceiver | None:
        """The session for a broadcast of which this is the first sound datagram, or the first
        new one since an earlier session left a bookmark."""
        prefix = Prefix.parse(datagram)
        bookmark = self._known.get(prefix.identity)
        if prefix.identity in self._known and (
            bookmark is None or prefix.number(datagram) <= bookmark.datagram
        ):
            return None
        try:
            opener, preamble = self._open(prefix, datagram, path), Preamble.parse(prefix.content)
            receiver = self._receiver(preamble, opener, bookmark, now)
            self._make_place(now)
        except UsageError as error:
            self._turn_away(prefix, path, now, str(error))
            return None
        self.remember(prefix.whole, None)
        self._receivers.add(receiver)
        return receiver

    def remember(self, prefix: bytes, bookmark: Bookmark | None) -> None:
        """Note where a broadcast may be taken up again, or that it may not."""
        _note(self._known, Prefix.parse(prefix).identity, bookmark, _REMEMBERED)

    def _receiver(
        self, preamble: Preamble, opener: Opener, bookmark: Bookmark | None, now: float
    ) -> BroadcastReceiver:
        if not preamble.passes:
            return GroupMember(self._options, preamble, opener, self._entropy, now)
        receiver = OneWayReceiver(
            self._options, preamble, opener, self._make_spool, self._salvage, now, bookmark
        )
        receiver.watchers += self.watchers
        return receiver

    def _open(self, prefix: Prefix, datagram: bytes, path: Path) -> Opener:
        key = self._options.key
        if not prefix.keyed:
            without_crc(datagram)
        if prefix.keyed != (key is not None):
            raise UsageError("it has a key, and we have none" if prefix.keyed else "it has no key")
        try:
            return first_opener(prefix, key, datagram, path)
        except MalformedError:
            raise UsageError("its key probably differs from ours") from None

    def _make_place(self, now: float) -> None:
        live = [receiver for receiver in self._receivers if not receiver.done]
        if len(live) >= MAX_BROADCASTS:
            quietest = min(live, key=_stale_at)
            if now < _stale_at(quietest):
                raise UsageError(f"{MAX_BROADCASTS} others are under way")
            quietest.fail(PeerError(f"{quietest.path} fell silent while other broadcasts waited"))

    def _turn_away(self, prefix: Prefix, path: Path, now: float, reason: str) -> None:
        """Warn once of each broadcast, at its second datagram: one alone may be junk."""
        self.refused += 1
        if prefix.identity in self._warned:
            self._warned.move_to_end(prefix.identity)
        elif prefix.identity in self._unreadable and now >= self._warned_at + _WARN_EVERY:
            self._warned_at = now
            _note(self._warned, prefix.identity, None, _TURNED_AWAY)
            _log.warning("cannot take the broadcast from %s: %s", path, reason)
        _note(self._unreadable, prefix.identity, None, _TURNED_AWAY)


def _stale_at(receiver: BroadcastReceiver) -> float:
    interval = receiver.keep_alive if isinstance(receiver, OneWayReceiver) else KEEP_ALIVE
    return receiver.heard_at + _STALE * interval


def _note(recent: OrderedDict[bytes, _Value], prefix: bytes, value: _Value, most: int) -> None:
    recent[prefix] = value
    recent.move_to_end(prefix)
    if len(recent) > most:
        recent.popitem(last=False)
