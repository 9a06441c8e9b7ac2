from dataclasses import replace

import pytest

from tests.protocol import rig
from tests.protocol.broadcast.feeds import Feed, black_out, numbered


def test_each_change_of_health_is_told_within_seconds():
    feed = Feed(numbered(3), interval=50.0)
    black_out(feed.scenario, 10.5, 8)
    black_out(feed.scenario, 37, 40)
    feed.run()
    changes = [(0, "receiving"), (4, "quiet"), (14, "silent"), (19, "quiet"), (50, "receiving")]
    changes += [(54, "quiet"), (59, "silent"), (96, "quiet"), (100, None)]
    told = [(time, health) for time, health in feed.health if time > 0.02 or health != "quiet"]
    assert told == [(pytest.approx(time, abs=1), health) for time, health in changes]


def test_loss_alone_is_seldom_taken_for_silence():
    feed = Feed(numbered(2), replace(rig.LOSSY, loss=0.3), interval=500.0)
    feed.run()
    assert [time for time, health in feed.health if health == "silent" and time > 100] == []
