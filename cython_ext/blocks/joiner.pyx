"""Joins the pieces of messages, whichever order their sources are read in."""

cimport cython

from netfec._native.block cimport Block

from heapq import heappop, heappush

from netfec._native.records import Growing, unpack

cdef enum:
    INDEX_BITS = 16  # of a position
    SMALL_PART = 256  # shorter ones are joined at once, or a peer could make a list of millions

# glibc gives freed memory back once there is twice the largest mapping that it has seen freed.
# Below a batch of messages, each batch would fault its pages in anew.
bytes(4 << 20)


class TooLongError(Exception):
    """A message is over the limit."""


@cython.final
cdef class Fragment:
    """Part of a message. `start` is None if it has the beginning, and `end` if it has the end."""

    cdef object start, end
    cdef list parts
    cdef Py_ssize_t size

    cdef int append(self, Fragment later) except -1:
        last = self.parts.pop()
        last = last.finish() if type(last) is Growing else last
        if len(last) < SMALL_PART:
            last += later.parts.pop(0)
        self.parts.append(last)
        self.parts += later.parts
        self.end, self.size = later.end, self.size + later.size
        return 0

    cdef bytes finish(self):
        first = self.parts[0]
        return first.finish() if type(first) is Growing else b"".join(self.parts)


cdef Fragment new_fragment(start, end, piece):
    cdef Fragment fragment = Fragment.__new__(Fragment)
    fragment.start, fragment.end, fragment.parts, fragment.size = start, end, [piece], len(piece)
    return fragment


@cython.final
cdef class Index:
    """Fragments by position. Finding the earliest takes no look at the rest, however many."""

    cdef dict fragments
    cdef list heap  # the keys, and some that have been deleted

    def __cinit__(self):
        self.fragments, self.heap = {}, []

    cdef int add(self, key, Fragment fragment) except -1:
        if len(self.heap) > 2 * len(self.fragments):
            self.heap = sorted(self.fragments)
        self.fragments[key] = fragment
        heappush(self.heap, key)
        return 0

    cdef Fragment next_before(self, stop):
        """The caller deletes it."""
        while self.heap and self.heap[0] < stop:
            fragment = self.fragments.get(heappop(self.heap))
            if fragment is not None:
                return fragment
        return None


@cython.final
cdef class Joiner:
    cdef Index by_start, by_end
    cdef Py_ssize_t limit
    cdef Py_ssize_t expected  # the size of the last message that came in pieces

    def __cinit__(self, Py_ssize_t limit):
        self.by_start, self.by_end, self.limit, self.expected = Index(), Index(), limit, 1

    @property
    def waiting(self):
        """How many fragments lack their beginning, and how many their end."""
        return len(self.by_start.fragments), len(self.by_end.fragments)

    def read(self, Block block not None, number, int first, int count, list messages not None):
        """Add to `messages` those that these consecutive sources complete.

        Raises TooLongError, or ValueError if the records are malformed.
        """
        start = number << INDEX_BITS | first
        at_end = block.sealed and first + count == block.count
        end = number + 1 << INDEX_BITS if at_end else start + count
        cdef Fragment earlier = self.by_end.fragments.get(start)
        onto = None
        if earlier is not None and type(earlier.parts[0]) is Growing:
            onto = earlier.parts[0]
        # Only one message at a time gets room ahead, or a peer could claim any amount.
        alone = len(self.by_end.fragments) == (earlier is not None) and not self.by_start.fragments
        head, whole, tail, ended = unpack(block, first, count, onto, self.expected if alone else 0)
        if onto is not None and head is onto:
            self.unlist(earlier)
            self.join(new_fragment(None, None if ended else end, head), messages)
        elif head is not None:
            self.join(new_fragment(start, None if ended else end, head), messages)
        elif earlier is not None and (whole or tail is not None):  # it has expired at the sender
            self.unlist(earlier)
        for message in whole:
            if len(<bytes>message) > self.limit:
                raise TooLongError
        messages += whole
        if tail is not None:
            self.join(new_fragment(None, end, tail), messages)

    def forget(self, cursor):
        """Drop the fragments that can no longer be completed: all before `cursor` has been read."""
        while (fragment := self.by_start.next_before(cursor + 1)) is not None:
            self.unlist(fragment)
        while (fragment := self.by_end.next_before(cursor)) is not None:
            self.unlist(fragment)

    cdef int join(self, Fragment fragment, list messages) except -1:
        cdef Fragment earlier = self.by_end.fragments.get(fragment.start)
        if earlier is not None:
            self.unlist(earlier).append(fragment)
            fragment = earlier
        cdef Fragment later = self.by_start.fragments.get(fragment.end)
        if later is not None:
            fragment.append(self.unlist(later))
        if fragment.size > self.limit:
            raise TooLongError
        if fragment.start is not None:
            self.by_start.add(fragment.start, fragment)
        if fragment.end is not None:
            self.by_end.add(fragment.end, fragment)
        if fragment.start is None and fragment.end is None:
            self.expected = max(fragment.size, 1)
            messages.append(fragment.finish())
        return 0

    cdef Fragment unlist(self, Fragment fragment):
        if fragment.start is not None:
            del self.by_start.fragments[fragment.start]
        if fragment.end is not None:
            del self.by_end.fragments[fragment.end]
        return fragment
