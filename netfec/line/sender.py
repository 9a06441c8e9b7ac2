"""The sending half of a line: new groups, and more packets of those that the receiver asks for."""

from collections import deque
from dataclasses import dataclass, field

from netfec.line.compaction import compact
from netfec.line.frames import (
    MAX_COUNT,
    MAX_PACKETS,
    PLAIN,
    SERIALS,
    Frame,
    Header,
    Kind,
    Request,
    pack_data,
)
from netfec.line.groups import CHECK_SIZE, coded_packets, plain_packets
from netfec.line.noise import FIRST_PACKETS

WINDOW = SERIALS // 2  # the groups that both ends remember
_WHOLE_EVERY = 16  # datagrams: one that is given up then takes few with it
# Lets a frame that has lost a few bytes end, where no ping would follow to do that.
_FILLER = bytes(4)


@dataclass(slots=True)
class _Group:
    header: Header  # of its last frame
    plain: list[bytes]
    ends: dict[int, float] = field(default_factory=dict)  # when each frame left, by first packet


class LineSender:
    def __init__(self, run: int, serial: int, one_way_packets: int | None) -> None:
        self.packets = one_way_packets or FIRST_PACKETS  # that a new group starts with
        self._kind = Kind.DATA if one_way_packets is None else Kind.ONE_WAY
        self._run, self._serial = run, serial
        self._groups: dict[int, _Group] = {}
        self._requests: deque[Request] = deque()
        self._previous: bytes | None = None
        self._answered = False  # until then, the receiver may have missed any datagram for good
        self._latest: _Group | None = None  # whose frame was made last

    @property
    def asked(self) -> bool:
        return bool(self._requests)

    @property
    def coded(self) -> bool:
        """Whether new groups start with more than their plain packets."""
        return self.packets > PLAIN

    def is_echo(self, header: Header) -> bool:
        """Some two-wire adapters hear what they send."""
        group = self._groups.get(header.serial)
        if group is None or header.run != self._run:
            return False
        return header.size == group.header.size and header.first in group.ends

    def new_frame(self, datagram: bytes, duplex: int) -> bytes:
        previous = self._previous if self._serial % _WHOLE_EVERY else None
        payload, compacted, checked = compact(datagram, previous)
        self._previous = datagram if self._answered else None
        serial, size = self._serial, len(payload) + CHECK_SIZE
        header = Header(self._kind, duplex, compacted, checked, self._run, serial, size)
        group = self._groups[serial] = _Group(header, plain_packets(payload, header))
        self._groups.pop((serial - WINDOW) % SERIALS, None)
        self._serial = (serial + 1) % SERIALS
        frame = self._frame(group, self.packets, duplex)
        return frame + _FILLER if self._kind is Kind.ONE_WAY and self.coded else frame

    def further_frame(self, duplex: int) -> bytes:
        """What was asked for first. A frame of no packets says that there are no more."""
        serial, packets = self._requests.popleft()
        group = self._groups.get(serial)
        left = 0 if group is None else MAX_PACKETS - group.header.first - group.header.packets
        if group is None or not left:
            self._previous = self._latest = None
            return Header(Kind.DATA, duplex, run=self._run, serial=serial, size=1, first=1).pack()
        return self._frame(group, min(packets, left, MAX_COUNT), duplex)

    def on_written(self, ends_at: float) -> None:
        """The last frame will have left the port by then."""
        if self._latest is not None:
            self._latest.ends[self._latest.header.first] = ends_at

    def on_status(self, status: Frame) -> float | None:
        """Returns when the frame that it answers left, if that is known."""
        header = status.header
        heard = self._groups.get(header.serial)
        if self._kind is Kind.ONE_WAY or header.run != self._run or not header.packets:
            return None
        self.packets, self._answered = max(header.packets, PLAIN), True
        if header.compact:
            self._previous = None
        if heard is None or (heard_to := heard.ends.get(header.first)) is None:
            return None
        # A line keeps its order, so what left after the frame that was heard is still on its way.
        waiting = {request.serial for request in self._requests}
        for request in status.requests:
            group = self._groups.get(request.serial)
            settled = group is None or max(group.ends.values()) <= heard_to
            if settled and request.serial not in waiting:
                self._requests.append(request)
                waiting.add(request.serial)
        return heard_to

    def _frame(self, group: _Group, count: int, duplex: int) -> bytes:
        first = group.header.first + group.header.packets
        group.header = header = group.header._replace(duplex=duplex, first=first, packets=count)
        self._latest = group
        if not header.words:
            return pack_data(header, group.plain, 0)
        return pack_data(header, *coded_packets(group.plain, first + count))
