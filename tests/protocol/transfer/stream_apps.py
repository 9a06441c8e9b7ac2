"""Programs that use streams in the simulator."""

import math
import random

from tests.protocol import rig


class Ends:
    """A connection's two tables of streams, and what has been read of each stream."""

    def __init__(self, link, back=None, seed=0, **options):
        self.scenario = scenario = rig.two_way([], link, back, seed=seed, **options)
        self.sessions = rig.opened(scenario)
        self.client, self.server = (session.start_streams() for session in self.sessions)
        self.network = scenario.network
        self.readers = {}
        self.network.programs.append(self._read)

    def open(self, reading=True):
        """Both ends of a new stream."""
        near = self.client.open()
        rig.until(self.scenario, lambda: self.server.arrivals)
        far = self.server.arrivals.popleft()
        if reading:
            self.read(self.client, near)
            self.read(self.server, far)
        return near, far

    def read(self, table, stream):
        self.readers[stream] = table, bytearray()

    def got(self, stream):
        return self.readers[stream][1]

    def until(self, condition, limit=120.0):
        began = self.network.now
        rig.until(self.scenario, condition, limit)
        return self.network.now - began

    def _read(self, now):
        for stream, (table, got) in self.readers.items():
            while stream.incoming.ready:
                got += table.read(stream)
        return math.inf


class Typist:
    """Types a key now and then at the client. The server echoes it."""

    def __init__(self, ends, interval=0.05):
        self.delays = []
        self._ends, self._interval = ends, interval
        self._near, self._far = ends.open()
        self._typed_at = []
        ends.network.programs.append(self)

    def __call__(self, now):
        ends, typed_at = self._ends, self._typed_at
        if heard := ends.got(self._far):
            ends.server.write(self._far, bytes(heard))
            heard.clear()
        while len(self.delays) < len(ends.got(self._near)):
            self.delays.append(now - typed_at[len(self.delays)])
        if not typed_at or now >= typed_at[-1] + self._interval:
            typed_at.append(now)
            ends.client.write(self._near, b"k")
        return typed_at[-1] + self._interval

    def percentile(self, share):
        return sorted(self.delays)[int(share * len(self.delays))]


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)
