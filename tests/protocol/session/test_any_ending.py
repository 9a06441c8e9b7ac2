"""Both ends in any order of sending, closing, aborting, loss, outage and restart."""

from dataclasses import replace

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from netfec.errors import GapError
from netfec.lab import Link
from netfec.protocol.options import DeclaredLink, Options
from tests.protocol import rig

LINK = Link(rate=5e6, delay=0.01)
TIMEOUT = 10.0
ENDS = st.sampled_from([0, 1])


class Ends(RuleBasedStateMachine):
    mode = "two_way"

    @initialize(seed=st.integers(0, 1000))
    def open(self, seed):
        if self.mode == "one_way":
            declared = DeclaredLink(loss=0.3, failure=1e-9)
            scenario = rig.one_way([b"first"], LINK, declared, seed=seed, timeout=TIMEOUT)
        else:
            scenario = rig.in_mode(self.mode, [b"first"], LINK, seed=seed, timeout=TIMEOUT)
        self.scenario, self.ends = scenario, rig.opened(scenario)
        rig.until(scenario, lambda: scenario.readers[0].messages)
        del scenario.network.programs[:2]
        self.sent, self.received = ([], []), ([], [])
        self.gaps = 0
        self.excused = False  # whether something happened that may fail a whole transfer
        self.dark = 0.0

    @rule(end=ENDS, size=st.sampled_from([0, 100, 5000]), count=st.sampled_from([1, 3, 20]))
    def send(self, end, size, count):
        session = self.ends[end]
        if session.outbox is not None and not (session.closing or session.over):
            for _ in range(count):
                self.sent[end].append(len(self.sent[end]).to_bytes(2) * (size // 2))
                session.send(self.sent[end][-1])

    @rule(end=ENDS)
    def flush(self, end):
        session = self.ends[end]
        self.scenario.network.run(lambda: session.flushed or session.over, 2 * TIMEOUT)

    @rule(end=ENDS)
    def close(self, end):
        self.ends[end].close()
        self.excused |= end == 1 and self.mode == "one_way"  # it leaves, and nobody can tell

    @rule(seconds=st.sampled_from([0, 0.005, 0.015, 0.05, 1]))
    def wait(self, seconds):
        rig.wait(self.scenario, seconds)

    @rule(way=ENDS, loss=st.sampled_from([0, 0.3]))
    def lose(self, way, loss):
        lane = self.scenario.lanes[0][way]
        lane.change(replace(lane.link, loss=loss))

    @rule(ways=st.sampled_from([(0,), (1,), (0, 1)]), seconds=st.sampled_from([0.03, 1, 3, 15]))
    def outage(self, ways, seconds):
        for way in ways:
            self.scenario.lanes[0][way].cut = True
        rig.wait(self.scenario, seconds)
        rig.cut(self.scenario, False)
        self.dark += seconds
        # With no feedback, nothing that an outage took is ever asked for again.
        self.excused |= self.dark > TIMEOUT / 2 or self.mode == "one_way"

    @precondition(lambda self: self.sent[0])
    @rule(end=ENDS)
    def abort(self, end):
        self.ends[end].abort("enough")
        self.excused = True

    @precondition(lambda self: self.sent[0])
    @rule(end=ENDS)
    def restart(self, end):
        host = [self.scenario.sender, self.scenario.receivers[0]][end]
        host.endpoint = self.scenario.network.host("new", Options(), listening=end == 1).endpoint
        self.ends[end].fail(GapError("its process was killed"))
        self.excused = True

    @invariant()
    def nothing_is_taken_for_more_than_it_is(self):
        for end, session in enumerate(self.ends):
            while session.inbox is not None and session.inbox.items:
                item = session.take()
                self.gaps += isinstance(item, GapError)
                self.received[end].append(item)
        for end, session in enumerate(self.ends):
            got, due = self.received[end], self.sent[1 - end]
            assert self.gaps or got == due[: len(got)]
            if session.ended and not self.gaps:
                assert got == due
            if session.flushed and self.mode != "one_way":
                assert self.received[1 - end] == self.sent[end]

    def teardown(self):
        if not hasattr(self, "ends"):
            return
        first, second = self.ends
        first.close()
        rig.until(self.scenario, lambda: second.over, limit=4 * TIMEOUT)
        second.close()
        rig.until(self.scenario, lambda: first.done and second.done, limit=4 * TIMEOUT)
        self.nothing_is_taken_for_more_than_it_is()
        if self.received == self.sent[::-1] and not self.excused:
            assert [(end.error, end.flushed) for end in self.ends] == [(None, True)] * 2
            assert self.mode != "two_way" or (first.ended and second.ended)


class GroupEnds(Ends):
    mode = "multicast"


class OneWayEnds(Ends):
    mode = "one_way"


TestConnection, TestGroup, TestOneWay = Ends.TestCase, GroupEnds.TestCase, OneWayEnds.TestCase
TestConnection.settings = settings(max_examples=120, stateful_step_count=12)
TestGroup.settings = TestOneWay.settings = settings(max_examples=40, stateful_step_count=10)
