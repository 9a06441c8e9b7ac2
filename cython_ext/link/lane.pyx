"""One direction of a bad link at work: the packets on their way, and what befalls each."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY, floor, log1p
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from netfec._native.generator cimport draw_fraction

from array import array
from collections import deque
from heapq import heappop, heappush

cdef enum:
    IP_UDP_HEADERS = 28
    PLAIN_IPV4 = 0x45  # the first byte of an IPv4 header without options
    PROTOCOL_AT = 9
    UDP = 17
    # Bounds memory where the rate does not. It holds 2.5 s of a gigabit link.
    MOST_IN_FLIGHT = 1 << 18
    SLOT_BYTES = 1500
    DELAYS_A_SECOND = 100


@cython.final
cdef class Channel:
    """What the two lanes of a link share: the air, if half duplex, and the recordings' start."""

    cdef double busy_until, began
    cdef int lanes, speaker

    def __init__(self):
        self.busy_until = -INFINITY
        self.began = INFINITY


@cython.final
cdef class Replay:
    """A place in a recording. Its times are in seconds since the recording began."""

    cdef const double[::1] slots, delays
    cdef int64_t slot
    cdef Py_ssize_t room  # the bytes that are left of that slot

    def __init__(self, recording):
        self.slots = array("d", recording.slots)
        self.delays = array("d", recording.delays or [0])
        self.room = SLOT_BYTES

    cdef double time_of(self, int64_t slot) noexcept:
        cdef int64_t count = self.slots.shape[0]
        return (slot // count * self.slots[count - 1] + self.slots[slot % count]) / 1e3

    cdef int64_t first_free(self, double time) noexcept:
        """The first slot from `time` on, by leaps that double, since a link may idle for days."""
        cdef int64_t slot = self.slot, leap
        while self.time_of(slot) < time:
            leap = 1
            while self.time_of(slot + 2 * leap) < time:
                leap *= 2
            slot += leap
        return slot

    cdef double cross(self, Py_ssize_t size, double time) noexcept:
        """Use up slots for a packet, and return when the last of it has left."""
        cdef int64_t slot = self.first_free(time)
        if slot != self.slot:
            self.slot, self.room = slot, SLOT_BYTES
        self.room -= size
        while self.room < 0:
            self.slot += 1
            self.room += SLOT_BYTES
        return self.time_of(self.slot)

    cdef double delay_at(self, double time) noexcept:
        return self.delays[<int64_t>(max(time, 0) * DELAYS_A_SECOND) % self.delays.shape[0]] / 1e3


@cython.final
cdef class Lane:
    """Carries packets as a Link says. It reads no clock, and a seed fixes all that it does.

    `packets` and `bytes` count what was offered, as IP packets. Of those, `overflowed` met a full
    queue, `lost` vanished for any other reason, and `damaged` had bits flipped. While `cut` is
    true every new packet is lost; those already on their way arrive. The two lanes of a link
    are given the same `channel`.
    """

    cdef readonly object link
    cdef public bint cut
    cdef readonly uint64_t packets, bytes, lost, overflowed, damaged
    cdef double rate, delay, loss, queue, jitter, duplicate, lowest_ber, highest_ber, mtu
    cdef double loss_after_loss, loss_after_arrival, busy_until
    cdef bint last_was_lost
    cdef uint64_t random, serial
    cdef list in_flight  # a heap of (due, serial, packet, label)
    cdef Channel channel
    cdef Replay replay
    cdef int side
    cdef bint half_duplex
    cdef double turnaround, last_due
    cdef object waiting  # of (when it has left, size), where the queue is in bytes
    cdef Py_ssize_t waiting_bytes

    def __init__(self, link, seed, Channel channel=None):
        self.channel = channel or Channel()
        self.channel.lanes += 1
        self.side = self.channel.lanes
        self.waiting = deque()
        self.random = seed % (1 << 64)
        self.busy_until = self.last_due = -INFINITY
        self.in_flight = []
        self.change(link)

    def change(self, link):
        """Treat packets from now on as `link` says. Those on their way keep their times."""
        cdef double burst_ends
        if link.recording is None:
            self.replay = None
        elif self.replay is None or link.recording is not self.link.recording:
            self.replay = Replay(link.recording)
        self.link = link
        self.rate = INFINITY if link.mean_rate is None else link.mean_rate
        self.half_duplex, self.turnaround = link.turnaround is not None, link.turnaround or 0
        self.mtu = INFINITY if link.mtu is None else link.mtu
        self.delay, self.queue, self.jitter = link.delay, link.queue, link.jitter
        self.loss, self.duplicate = link.loss, link.duplicate
        ber = link.ber
        self.lowest_ber, self.highest_ber = ber if isinstance(ber, tuple) else (ber, ber)
        self.loss_after_loss = self.loss_after_arrival = self.loss
        if link.burst > 1 and 0 < self.loss < 1:
            # Where bursts this short cannot add up to the loss, they grow until they do.
            burst_ends = min(1 / link.burst, (1 - self.loss) / self.loss)
            self.loss_after_loss = 1 - burst_ends
            self.loss_after_arrival = burst_ends * self.loss / (1 - self.loss)

    @property
    def counters(self):
        """The five counters by name."""
        names = "packets", "bytes", "lost", "overflowed", "damaged"
        return {name: getattr(self, name) for name in names}

    @property
    def next_due(self):
        """When the next packet arrives, or infinity."""
        return self.in_flight[0][0] if self.in_flight else INFINITY

    def probe(self, double now):
        """How much later than the link's `delay` an empty packet would arrive, if offered now.

        It is None if the packet would be dropped. Nothing is sent, and no counter changes.
        """
        cdef double time = max(self.busy_until, now), began = min(self.channel.began, now)
        if self.cut or self.rate == 0 or self.is_full(now):
            return None
        if self.half_duplex:
            return self.keyed_up(now) - now
        if self.replay is not None:
            time = self.replay.time_of(self.replay.first_free(now - began))
            time = max(began + time + self.replay.delay_at(time), self.last_due - self.delay)
        return time - now

    def send(self, bytes packet not None, double now, label=None):
        """Offer a UDP payload. `receive_labelled` gives `label` back with it."""
        if self.survives(len(packet) + IP_UDP_HEADERS, now):
            self.launch(self.damage(packet, 0), label)

    def send_ip(self, bytes packet not None, double now):
        """Offer a whole IP packet. Only a UDP payload takes damage; its checksum stays as sent."""
        if not self.survives(len(packet), now):
            return
        if len(packet) > IP_UDP_HEADERS and packet[0] == PLAIN_IPV4 and packet[PROTOCOL_AT] == UDP:
            packet = self.damage(packet, IP_UDP_HEADERS)
        self.launch(packet, None)

    def receive(self, double now):
        """Take the packets that have arrived by `now`, in order of arrival."""
        arrived = []
        while self.has_due(now):
            arrived.append(heappop(self.in_flight)[2])
        return arrived

    def receive_labelled(self, double now):
        """As `receive`, but each as (packet, label)."""
        arrived = []
        while self.has_due(now):
            arrived.append(heappop(self.in_flight)[2:])
        return arrived

    cdef bint has_due(self, double now) except -1:
        return len(self.in_flight) > 0 and <double>self.in_flight[0][0] <= now

    cdef bint happens(self, double chance) noexcept:
        return chance > 0 and draw_fraction(&self.random) < chance

    cdef bint survives(self, Py_ssize_t size, double now) except -1:
        self.packets += 1
        self.bytes += size
        self.channel.began = min(self.channel.began, now)
        if self.cut or self.rate == 0 or size > self.mtu:
            self.lost += 1
            return False
        if self.is_full(now) or len(self.in_flight) >= MOST_IN_FLIGHT:
            self.overflowed += 1
            return False
        self.transmit(size, now)
        self.last_was_lost = self.happens(
            self.loss_after_loss if self.last_was_lost else self.loss_after_arrival
        )
        self.lost += self.last_was_lost
        return not self.last_was_lost

    cdef bint is_full(self, double now) except -1:
        if self.replay is None and not self.half_duplex:
            return self.busy_until - now > self.queue
        # A radio's buffer holds so many bytes, however long they have to wait.
        while self.waiting and <double>self.waiting[0][0] <= now:
            self.waiting_bytes -= <Py_ssize_t>self.waiting.popleft()[1]
        if len(self.waiting) >= MOST_IN_FLIGHT:
            return True
        return self.waiting_bytes * 8 > self.queue * self.rate

    cdef double keyed_up(self, double now) noexcept:
        """When this side could start on a half-duplex channel."""
        if self.channel.speaker == self.side and self.channel.busy_until >= now:
            return self.channel.busy_until
        return max(self.channel.busy_until, now) + self.turnaround

    cdef transmit(self, Py_ssize_t size, double now):
        """Give a packet its time on the wire, which ends at `busy_until`."""
        cdef double began = self.channel.began
        if self.replay is not None:
            self.busy_until = began + self.replay.cross(size, now - began)
        elif self.half_duplex:
            self.busy_until = self.keyed_up(now) + size * 8 / self.rate
            self.channel.busy_until, self.channel.speaker = self.busy_until, self.side
        else:
            self.busy_until = max(self.busy_until, now) + size * 8 / self.rate
            return
        self.waiting.append((self.busy_until, size))
        self.waiting_bytes += size

    cdef object damage(self, bytes packet, Py_ssize_t start):
        """Flip bits from byte `start` on, leaping from each flip to the next."""
        if self.highest_ber == 0:
            return packet
        cdef double spread = self.highest_ber - self.lowest_ber
        cdef double ber = self.lowest_ber + spread * draw_fraction(&self.random)
        cdef double bit = start * 8 + self.intact_bits(ber)
        cdef double end = len(packet) * 8
        if not bit < end:
            return packet
        # Made empty and then filled, since Python shares its one-byte strings.
        copy = PyBytes_FromStringAndSize(NULL, len(packet))
        cdef uint8_t *data = <uint8_t *>PyBytes_AS_STRING(copy)
        memcpy(data, PyBytes_AS_STRING(packet), len(packet))
        while bit < end:
            data[<size_t>bit // 8] ^= 1 << <size_t>bit % 8
            bit += 1 + self.intact_bits(ber)
        self.damaged += 1
        return copy

    cdef double intact_bits(self, double ber) noexcept:
        return floor(log1p(-draw_fraction(&self.random)) / log1p(-ber))

    cdef launch(self, packet, label):
        cdef double due, arrival = self.busy_until + self.delay
        if self.replay is not None:  # a recorded delay never lets a packet pass another
            arrival += self.replay.delay_at(self.busy_until - self.channel.began)
            arrival = self.last_due = max(arrival, self.last_due)
        for _ in range(1 + self.happens(self.duplicate)):
            due = arrival + self.jitter * draw_fraction(&self.random)
            heappush(self.in_flight, (due, self.serial, packet, label))
            self.serial += 1
