import pytest

from netfec.errors import NetworkError
from netfec.protocol.options import DeclaredLink
from tests.protocol import rig
from tests.protocol.broadcast.feeds import Feed, numbered

both_ways = pytest.mark.parametrize("refused", [True, False], ids=["refused", "held"])


def shut(scenario, refused, start, length):
    """The sender's host does not let its datagrams out, and tells it so as a driver would."""
    sender = scenario.writer.session

    def tell(datagram, now):
        rig.cut(scenario, closed := start <= now < start + length)
        if closed:
            sender.on_unsent(NetworkError("shut"), datagram if refused else None)

    scenario.sender.tap = tell


@both_ways
@pytest.mark.parametrize("start", [0.1, 0.47])
def test_nothing_is_lost_while_the_way_out_is_shut_for_some_seconds(refused, start, caplog):
    scenario = rig.one_way(rig.data(1_000_000), declared_link=DeclaredLink(loss=0))
    shut(scenario, refused, start, 8)
    assert rig.delivers(scenario).sender.datagrams_sent < 950
    assert caplog.messages == ["shut", "sending works again, after 8 s"]


@both_ways
def test_a_feed_outlives_a_long_obstacle_and_closing_tells_of_the_loss(refused):
    feed = Feed(numbered(60), interval=1.0)
    shut(feed.scenario, refused, 2, 40)
    assert feed.told(feed.run()[-1])[-17:] == list(range(43, 60))
    assert str(feed.scenario.writer.error) == "shut"
    assert not feed.scenario.writer.session.flushed


@both_ways
def test_an_obstacle_that_costs_only_keep_alives_is_no_failure(refused):
    feed = Feed(numbered(2), interval=100.0)
    shut(feed.scenario, refused, 20, 20)
    assert (feed.told(*feed.run()), feed.scenario.writer.error) == ([0, 1], None)


@both_ways
@pytest.mark.parametrize(("start", "within"), [(0, 4), (0.1, 11)])
def test_a_transfer_whose_way_stays_shut_fails_with_the_cause(refused, start, within):
    scenario = rig.one_way(rig.data(1_000_000))
    shut(scenario, refused, start, 1000)
    rig.until(scenario, lambda: scenario.writer.done, limit=within)
    assert str(scenario.writer.error) == "shut"
