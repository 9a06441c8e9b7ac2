from dataclasses import replace

import pytest

from netfec.errors import GapError, PeerError, PeerTimeoutError
from netfec.protocol.broadcast import acceptor
from netfec.protocol.options import DeclaredLink, Options
from netfec.schemes import Jrc, Mds
from tests.protocol import rig
from tests.protocol.broadcast.feeds import Feed, black_out, numbered


@pytest.mark.parametrize(
    ("outage", "options"), [(2.2, {}), (5, {"key": rig.KEY}), (40, {}), (5, {"scheme": Jrc()})]
)
def test_after_an_outage_the_broadcast_comes_back_as_a_new_session(outage, options):
    feed = Feed(numbered(count := int(outage) + 15), interval=1.0, timeout=2, **options)
    black_out(feed.scenario, 9.5, outage)
    first, second = feed.run()
    assert isinstance(first.error, PeerTimeoutError)
    assert (second.error, second.ended) == (None, True)
    assert feed.told(first) == list(range(10))
    assert feed.told(second) == [None, *range(int(10.5 + outage), count)]


@pytest.mark.parametrize("repeat", [1, 2])
def test_outages_in_mid_block_deliver_nothing_twice(repeat):
    link = replace(rig.LOSSY, jitter=0.05)
    declared = DeclaredLink(loss=0.1, burst=4, repeat=repeat)
    options = {"rate": 1e5, "timeout": 1, "scheme": Mds(block_symbols=32)}
    feed = Feed(numbered(600, 500), link, declared, **options)
    for _ in range(5):
        black_out(feed.scenario, 3, 1.5)
    sessions = feed.run()
    numbers = [n for session in sessions for n in feed.told(session) if n is not None]
    assert len(sessions) == 6
    assert numbers == sorted(set(numbers))
    assert numbers[-1] == 599


def test_the_rest_of_an_interrupted_block_is_delivered():
    feed = Feed(numbered(100, 1000), rate=1e5, timeout=1)
    black_out(feed.scenario, 2, 2)
    assert feed.told(feed.run()[1])[-40:] == list(range(60, 100))


@pytest.mark.parametrize("ends", [True, False], ids=["finished", "timed out"])
def test_replayed_datagrams_start_no_session(ends):
    feed = Feed(numbered(20), interval=0.5, timeout=2, key=rig.KEY)
    scenario, log = feed.scenario, rig.recorded(feed.scenario.sender)
    scenario.writer.closes = ends
    black_out(scenario, 2, 3)
    rig.wait(scenario, 6)
    replay = [datagram for datagram, _ in log]
    black_out(scenario, 0.1, 10)
    rig.hand(scenario, scenario.receivers[0], replay, "sender")
    assert len(feed.sessions) == 2


def test_it_comes_back_while_a_slow_reader_still_drains_the_old_session():
    feed = Feed(numbered(200, 40_000), declared_link=DeclaredLink(loss=0), interval=0.05, timeout=1)
    feed.paused = True
    black_out(feed.scenario, 6, 2)
    rig.wait(feed.scenario, 3)
    assert [session.done for session in feed.sessions] == [False, True]
    feed.paused = False
    first, second = feed.run()
    assert feed.told(first)[:119] == list(range(119))
    assert feed.told(second)[-39:] == list(range(161, 200))


def test_a_displaced_broadcast_comes_back(monkeypatch):
    monkeypatch.setattr(acceptor, "MAX_BROADCASTS", 1)
    feed, other = Feed(numbered(20), interval=1.0), rig.one_way([b"\0\0\0\0"], seed=1)
    log = rig.recorded(other.sender)
    other.run()
    black_out(feed.scenario, 2.5, 5)
    rig.hand(feed.scenario, feed.scenario.receivers[0], [each for each, _ in log], "other")
    first, _, third = feed.run()
    assert (feed.told(first), feed.told(third)[-11:]) == ([0, 1, 2], list(range(9, 20)))


def test_a_refused_message_does_not_cost_the_rest_of_the_feed():
    messages = numbered(20)
    messages[3] += bytes(2000)
    feed = Feed(messages, interval=1.0)
    feed.scenario.receivers[0].endpoint.broadcast_acceptor._options = Options(max_message_size=999)
    first, second = feed.run()
    assert isinstance(first.error, PeerError)
    assert feed.told(second)[-11:] == list(range(9, 20))
    assert isinstance(feed.items[second][0], GapError)


def test_a_broadcast_that_the_application_left_stays_ignored():
    feed = Feed(numbered(12), interval=1.0)
    rig.wait(feed.scenario, 2)
    feed.sessions[0].close()
    assert len(feed.run()) == 1
