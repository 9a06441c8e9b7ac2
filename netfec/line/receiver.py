"""The receiving half of a line: decodes groups, delivers them in order, and says what it lacks."""

from dataclasses import dataclass

from netfec.line.compaction import Compacted, expand
from netfec.line.frames import (
    MAX_COUNT,
    MAX_PACKETS,
    MAX_REQUESTS,
    PLAIN,
    SERIALS,
    Frame,
    Header,
    Kind,
    Request,
)
from netfec.line.groups import Decoded, PartialGroup
from netfec.line.noise import NoiseTracker
from netfec.line.sender import WINDOW


@dataclass(slots=True)
class _Slot:
    wanted: int  # further packets, or 0 once it is decoded or given up
    group: PartialGroup | None = None
    result: Compacted | None = None
    offered: int = 0  # the packets of those of its frames that were heard
    too_few: int = 0  # the most of those with which decoding has failed
    failures: int = 0


class LineReceiver:
    def __init__(self, full_size: int, width: int) -> None:
        """`width` bounds each search, in visits to nodes for each byte."""
        self.news = False  # whether a status would say anything new
        self.groups_salvaged = self.packets_salvaged = 0
        self.mishaps = 0  # frames that never came, or left their group undecoded
        self._width = width
        self._noise = NoiseTracker(full_size)
        self._heard: Header | None = None
        self._slots: dict[int, _Slot] = {}  # by serial, in order, from the first that is awaited
        self._next_serial = 0
        self._previous: bytes | None = None
        self._needs_whole = False
        self._started_with = 0  # packets, of the last new group

    @property
    def coded(self) -> bool:
        """Whether new groups come with more than their plain packets."""
        return self._started_with > PLAIN

    @property
    def discontent(self) -> bool:
        """Whether the sender has yet to do as the last status asked."""
        if self._heard is None or self._heard.kind == Kind.ONE_WAY:
            return False
        return bool(self._slots) or self._needs_whole or self._started_with != self._noise.packets

    def status(self) -> tuple[Header, list[Request]]:
        self.news = False
        if (heard := self._heard) is None:
            return Header(Kind.STATUS), []
        requests = [Request(serial, s.wanted) for serial, s in self._slots.items() if s.wanted]
        header = heard._replace(kind=Kind.STATUS, compact=self._needs_whole, checked=False)
        return header._replace(packets=self._noise.packets), requests[:MAX_REQUESTS]

    def on_frame(self, frame: Frame) -> list[bytes]:
        """The datagrams that are now in order."""
        header, asked_for = frame.header, self._noise.packets
        if self._heard is None or header.run != self._heard.run:
            self._heard = header
            self._restart(header.serial + (header.first > 0))
        if header.packets:
            self._heard = header
            if header.first == 0:
                self._open_slot(header)
        if (slot := self._slots.get(header.serial)) and slot.wanted:
            self._add(slot, frame)
        self.news |= self._noise.packets != asked_for
        datagrams = self._deliver(patient=header.kind == Kind.DATA)
        self.news &= self.discontent
        return datagrams

    def _restart(self, serial: int) -> None:
        self._slots.clear()
        self._next_serial, self._previous = serial % SERIALS, None

    def _open_slot(self, header: Header) -> None:
        """A line keeps its order, so the serials that were skipped are frames that were lost."""
        missed = (header.serial - self._next_serial) % SERIALS
        if missed >= WINDOW:
            self._restart(header.serial)
            missed = 0
        for serial in range(header.serial - missed, header.serial + 1):
            self._slots[serial % SERIALS] = _Slot(max(self._noise.packets, PLAIN + 1))
        self._next_serial, self._started_with = (header.serial + 1) % SERIALS, header.packets
        self.mishaps += missed
        self.news |= missed > 0

    def _add(self, slot: _Slot, frame: Frame) -> None:
        header = frame.header
        if not header.packets:
            slot.wanted = 0
            return
        if slot.group is None or slot.group.header.size != header.size:
            slot.group, slot.offered = PartialGroup(header), 0
        group = slot.group
        group.packets |= frame.packets
        group.last_word = frame.words[0] if frame.words else group.last_word
        slot.offered += header.packets
        if decoded := group.decode(self._width):
            flags = bool(group.header.compact), bool(group.header.checked)
            slot.result = Compacted(decoded.payload, *flags)
            self._learn(slot, group, decoded)
            slot.wanted, slot.group = 0, None
        else:
            # What the estimate cannot explain is met by doubling, so that few rounds are needed.
            lacking = self._noise.expected(frame) - len(group.packets)
            slot.wanted = min(max(lacking, 1 << slot.failures), MAX_COUNT)
            slot.too_few, slot.failures = slot.offered, min(slot.failures + 1, MAX_PACKETS)
            self.news, self.mishaps = True, self.mishaps + 1

    def _learn(self, slot: _Slot, group: PartialGroup, decoded: Decoded) -> None:
        missing = slot.offered - len(group.packets)
        bounds = range(slot.too_few + 1, slot.offered + 1)
        self._noise.on_decoded(group.header.packet_size, decoded.errors.values(), missing, bounds)
        if len(decoded.errors) > PLAIN:
            self.groups_salvaged += 1
            self.packets_salvaged += len(decoded.errors)

    def _deliver(self, patient: bool) -> list[bytes]:
        datagrams, slots = [], self._slots
        while slots:
            serial, slot = next(iter(slots.items()))
            if slot.wanted and patient and len(slots) < WINDOW:
                break
            del slots[serial]
            self._previous = slot.result and expand(slot.result, self._previous)
            if self._previous is not None:
                datagrams.append(self._previous)
            needs_whole = slot.result is not None and self._previous is None
            self.news |= needs_whole and not self._needs_whole
            self._needs_whole = needs_whole
        return datagrams
