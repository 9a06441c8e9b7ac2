"""Reads and writes a UDP socket in batches.

A path is a tuple (remote address, port, scope, local address), with both addresses packed as
`inet_pton` packs them, and an empty local address where the kernel should choose. An IPv4
address has four bytes on either family of socket.
"""

cimport cython
from libc.errno cimport EAGAIN, EINTR
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcmp, memcpy, memset

from netfec._native.datagrams cimport Datagrams, Slot

import os


cdef extern from "sockets_batch.h" nogil:
    enum: BATCHES_AVAILABLE
    enum: MAX_PARCELS

    ctypedef struct Route:
        uint8_t remote[16]
        uint8_t local[16]
        uint32_t scope
        uint32_t port
        uint32_t ipv6

    ctypedef struct Parcel:
        uint8_t *data
        int size
        int segment
        Route route
        float waited

    void stamp_arrivals(int fd)
    int send_parcels(int fd, const Parcel *parcels, int count)
    int receive_parcels(int fd, Parcel *parcels, int count, uint32_t *kernel_drops)

AVAILABLE = bool(BATCHES_AVAILABLE)

cdef enum:
    MAX_SEGMENTS = 64  # the most that older kernels take in a call
    MAX_PARCEL = 65507  # the largest UDP payload
    # While parcels are short, a further call puts its own behind them in the same slots.
    LARGEST_RECEIVED = 65536
    SHARED_ROOM = 8192
    RECEIVE_SLOT = LARGEST_RECEIVED + SHARED_ROOM + 64  # odd in cache lines, to spread their sets
    # A batch ends here, so that it is still in the level-2 cache when it is decoded.
    BATCH_BYTES = 640 << 10

cdef uint8_t NO_ADDRESS[16]


@cython.final
cdef class BatchedSocket:
    cdef int fd
    cdef int parcels_a_call
    cdef object path_type
    cdef object last_path
    cdef Route last_route
    cdef readonly uint32_t kernel_drops
    cdef public bint segmenting

    def __cinit__(self, int fd, bint segmenting, path_type):
        self.fd, self.segmenting, self.path_type = fd, segmenting, path_type
        self.parcels_a_call = MAX_PARCELS
        stamp_arrivals(fd)

    def receive(self, Datagrams batch not None):
        """Replace the batch with what has arrived. Returns whether more may be waiting."""
        cdef Parcel parcels[MAX_PARCELS]
        cdef int n, count, received, size, longest, used = 0, total = 0
        batch.drop(batch.count)
        cdef uint8_t *buffer = batch.reserve(<size_t>MAX_PARCELS * RECEIVE_SLOT)
        while used <= SHARED_ROOM and total < BATCH_BYTES:
            count, size, longest = self.parcels_a_call, 0, 1
            for n in range(count):
                parcels[n].data = buffer + n * RECEIVE_SLOT + used
                parcels[n].size = LARGEST_RECEIVED
            received = receive_parcels(self.fd, parcels, count, &self.kernel_drops)
            if received in (0, -EAGAIN, -EINTR) or (received < 0 and batch.count):
                return False
            if received < 0:
                raise OSError(-received, os.strerror(-received))
            for n in range(received):
                self.split(&parcels[n], batch)
                size, longest = size + parcels[n].size, max(longest, parcels[n].size)
            self.parcels_a_call = min(<int>MAX_PARCELS, 1 + BATCH_BYTES // (1 + size // received))
            if received < count:
                return False
            used, total = used + (longest + 63) // 64 * 64, total + size
        return True

    def send(self, Datagrams batch not None):
        """Send the batch and empty it. After an OSError, the datagram at fault is its first."""
        cdef Parcel parcels[MAX_PARCELS]
        cdef int ends[MAX_PARCELS]
        cdef int count, sent, index
        while batch.count:
            count = index = 0
            while count < MAX_PARCELS and index < batch.count:
                index = ends[count] = self.gather(batch, index, &parcels[count])
                count += 1
            with nogil:
                sent = send_parcels(self.fd, parcels, count)
            if sent > 0:
                batch.drop(ends[sent - 1])
            elif sent != -EINTR:
                raise OSError(-sent, os.strerror(-sent))

    cdef int split(self, Parcel *parcel, Datagrams batch) except -1:
        cdef int at = 0, segment = max(parcel.segment, 1)
        path = self.path_of(&parcel.route)
        while at < max(parcel.size, 1):  # an empty datagram is one too
            batch.add(parcel.data + at - batch.data, min(segment, parcel.size - at), path)
            batch.slots[batch.count - 1].waited = parcel.waited
            at += segment
        return 0

    cdef int gather(self, Datagrams batch, int first, Parcel *parcel) except -1:
        """Fill a parcel from the `first` datagram on, and return the index after its last."""
        cdef Slot slot = batch.slots[first]
        cdef int index = first + 1
        parcel.data = batch.data + slot.offset
        parcel.size = parcel.segment = slot.length
        self.find_route(batch.paths[slot.path], &parcel.route)
        while (
            self.segmenting
            and index < min(batch.count, first + MAX_SEGMENTS)
            and batch.slots[index - 1].length == slot.length
            and batch.slots[index].path == slot.path
            and batch.slots[index].offset == slot.offset + parcel.size
            and 0 < batch.slots[index].length <= min(slot.length, MAX_PARCEL - parcel.size)
        ):
            parcel.size += batch.slots[index].length
            index += 1
        return index

    cdef int find_route(self, path, Route *route) except -1:
        cdef bytes remote, local
        memset(route, 0, sizeof(Route))
        remote, route.port, route.scope, local = path
        route.ipv6 = len(remote) == 16
        memcpy(route.remote, <char *>remote, min(len(remote), 16))
        memcpy(route.local, <char *>local, min(len(local), 16))
        return 0

    cdef object path_of(self, Route *route):
        cdef int size = 16 if route.ipv6 else 4
        if self.last_path is None or memcmp(route, &self.last_route, sizeof(Route)):
            self.last_route = route[0]
            self.last_path = self.path_type(
                route.remote[:size],
                route.port,
                route.scope,
                route.local[:size] if memcmp(route.local, NO_ADDRESS, 16) else b"",
            )
        return self.last_path
