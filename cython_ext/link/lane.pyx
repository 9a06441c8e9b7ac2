"""One direction of a bad link at work: the packets on their way, and what befalls each."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY, floor, log1p
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from netfec._native.generator cimport draw_fraction

from heapq import heappop, heappush

cdef enum:
    IP_UDP_HEADERS = 28
    PLAIN_IPV4 = 0x45  # the first byte of an IPv4 header without options
    PROTOCOL_AT = 9
    UDP = 17
    # Bounds memory where the rate does not. It holds 2.5 s of a gigabit link.
    MOST_IN_FLIGHT = 1 << 18


@cython.final
cdef class Lane:
    """Carries packets as a Link says. It reads no clock, and a seed fixes all that it does.

    `packets` and `bytes` count what was offered, as IP packets. Of those, `overflowed` met a full
    queue, `lost` vanished for any other reason, and `damaged` had bits flipped. While `cut` is
    true every new packet is lost; those already on their way arrive.
    """

    cdef readonly object link
    cdef public bint cut
    cdef readonly uint64_t packets, bytes, lost, overflowed, damaged
    cdef double rate, delay, loss, queue, jitter, duplicate, lowest_ber, highest_ber, mtu
    cdef double loss_after_loss, loss_after_arrival, busy_until
    cdef bint last_was_lost
    cdef uint64_t random, serial
    cdef list in_flight  # a heap of (due, serial, packet, label)

    def __init__(self, link, seed):
        self.random = seed % (1 << 64)
        self.busy_until = -INFINITY
        self.in_flight = []
        self.change(link)

    def change(self, link):
        """Treat packets from now on as `link` says. Those on their way keep their times."""
        cdef double burst_ends
        self.link = link
        self.rate = INFINITY if link.rate is None else link.rate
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
        if self.cut or self.rate == 0 or size > self.mtu:
            self.lost += 1
            return False
        if self.busy_until - now > self.queue or len(self.in_flight) >= MOST_IN_FLIGHT:
            self.overflowed += 1
            return False
        self.busy_until = max(self.busy_until, now) + size * 8 / self.rate
        self.last_was_lost = self.happens(
            self.loss_after_loss if self.last_was_lost else self.loss_after_arrival
        )
        self.lost += self.last_was_lost
        return not self.last_was_lost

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
        cdef double due
        for _ in range(1 + self.happens(self.duplicate)):
            due = self.busy_until + self.delay + self.jitter * draw_fraction(&self.random)
            heappush(self.in_flight, (due, self.serial, packet, label))
            self.serial += 1
