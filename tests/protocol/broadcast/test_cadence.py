import itertools

import pytest

from netfec.errors import PeerTimeoutError
from netfec.lab import Link
from netfec.protocol.broadcast import cadence, one_way_sender
from netfec.protocol.options import DeclaredLink
from netfec.schemes import Jrc
from tests.protocol import rig
from tests.protocol.broadcast.feeds import Feed, numbered


def slow(rate, loss=0.0):
    return Link(rate=rate, delay=0.5, loss=loss, queue=60)


@pytest.mark.parametrize("key", [None, rig.KEY], ids=["plain", "keyed"])
@pytest.mark.parametrize("rate", [300, 1200, 9600])
def test_a_slow_link_is_mostly_data_and_never_long_silent(rate, key):
    scenario = rig.one_way(rig.data(20_000), slow(rate), DeclaredLink(), rate=rate, key=key)
    log = rig.recorded(scenario.sender)
    assert rig.delivers(scenario).wire_cost < 1.8
    assert max(b[1] - a[1] for a, b in itertools.pairwise(log)) < 7


def test_loss_on_the_slowest_link_is_no_timeout():
    rig.delivers(rig.one_way(rig.data(10_000), slow(300, 0.3), rate=300))


def test_jrc_works_on_the_slowest_link():
    rig.delivers(rig.one_way(rig.data(3000), slow(300), DeclaredLink(), rate=300, scheme=Jrc()))


def test_a_short_message_on_the_slowest_link_is_over_in_seconds():
    scenario = rig.one_way([b"hello"], slow(300), DeclaredLink(), rate=300)
    rig.until(scenario, lambda: scenario.writer.done, limit=10)
    rig.delivers(scenario)


@pytest.mark.parametrize(("rate", "timeout", "most"), [(300, 30, 105), (1e6, 150, 105)])
def test_keep_alives_are_few_on_a_slow_link_or_with_a_long_timeout(rate, timeout, most):
    feed = Feed(numbered(2), slow(rate), interval=2000.0, rate=rate, timeout=timeout)
    (session,) = feed.run()
    assert 8 * session.stats().wire_bytes_received / 2000 < most
    assert "silent" not in [health for _, health in feed.health]


def test_a_dead_slow_link_is_noticed_and_the_timeout_in_force_is_named():
    scenario = rig.one_way(numbered(2), slow(300), interval=1000.0, rate=300)
    rig.wait(scenario, 100)
    rig.cut(scenario)
    rig.wait(scenario, 141)
    error = scenario.readers[0].session.error
    assert isinstance(error, PeerTimeoutError)
    assert "for 140 s" in str(error)


def test_full_datagrams_of_a_sender_that_announces_nothing_are_waited_for(monkeypatch):
    monkeypatch.setattr(cadence, "_SMALLEST_PACKET", 1280)
    monkeypatch.setattr(one_way_sender, "varint", lambda _: b"")
    messages = [b"small", *rig.data(20_000)]
    rig.delivers(rig.one_way(messages, slow(300, 0.05), rate=300, interval=5.0))
