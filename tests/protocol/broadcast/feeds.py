"""A one-way scenario whose receiver reads every session that arrives."""

import math
from collections import defaultdict

from netfec.errors import GapError
from tests.protocol import rig


def black_out(scenario, start, length):
    if start:
        rig.wait(scenario, start)
    rig.cut(scenario)
    rig.wait(scenario, length)
    rig.cut(scenario, False)


def numbered(count, size=80):
    return [number.to_bytes(4).ljust(size, b"x") for number in range(count)]


class Feed:
    def __init__(self, messages, *arguments, **keywords):
        self.scenario = scenario = rig.one_way(messages, *arguments, **keywords)
        self.sessions = scenario.receivers[0].endpoint.arrivals
        self.items = defaultdict(list)
        self.health = []  # (time, state)
        self.paused = False
        scenario.network.programs[1:] = [self._read]
        scenario.receivers[0].endpoint.broadcast_acceptor.watchers.append(
            lambda receiver: self.health.append((scenario.network.now, receiver.health))
        )

    def run(self, limit=3600.0):
        rig.until(self.scenario, lambda: self.scenario.writer.done, limit)
        rig.wait(self.scenario, 300)
        return list(self.sessions)

    def told(self, session):
        """The numbers of its messages, with None for each gap."""
        return [
            None if isinstance(item, GapError) else int.from_bytes(item[:4])
            for item in self.items[session]
        ]

    def _read(self, now):
        for session in self.sessions:
            while session.inbox.items and not self.paused:
                self.items[session].append(session.take())
        return math.inf
