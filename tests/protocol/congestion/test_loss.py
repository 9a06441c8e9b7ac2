import random

import pytest

from netfec.protocol.congestion.loss import Losses, LossEstimate
from tests.protocol.congestion.samples import sample


def test_a_new_link_counts_as_lossy_until_it_proves_clean():
    loss = LossEstimate(prior_datagrams=64)
    assert (loss.share, loss.measured) == (0.1, 0)
    loss.add(100, 0, memory=400)
    assert loss.share == 0


def test_late_datagrams_take_their_loss_back():
    loss = LossEstimate(prior_datagrams=64)
    loss.add(100, 20, memory=1e9)
    loss.add(100, -20, memory=1e9)
    assert loss.share == pytest.approx(0, abs=1e-6)


def test_a_sample_unlike_the_past_outweighs_it():
    loss = LossEstimate(prior_datagrams=64)
    loss.add(5000, 50, memory=1e9)
    loss.discount_if_unlike(100, 50)
    loss.add(100, 50, memory=1e9)
    assert loss.share == pytest.approx(0.402)


def knowing(share):
    losses = Losses()
    losses.add_own(sample(400, round(400 * share)))
    return losses


def alarms(losses, counts):
    return [losses.overflows(sample(100, lost), 0, span=0) for lost in counts]


@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.7])
def test_the_links_own_loss_raises_no_alarm(share):
    draws = random.Random(1)
    counts = [sum(draws.random() < share for _ in range(100)) for _ in range(300)]
    assert not any(alarms(knowing(share), counts))


def test_loss_that_lasts_is_overflow_and_one_burst_is_not():
    assert alarms(knowing(0.1), [40, 40, 40]) == [False, False, True]
    assert not any(alarms(knowing(0.1), [100, 10, 10, 100, 10, 10]))


def test_overflow_does_not_count_as_loss_to_repair():
    losses = knowing(0.1)
    alarms(losses, [40, 90, 40])
    assert losses.suspected == (pytest.approx(1e6), pytest.approx(0.4, abs=0.01))
    losses.convict()
    assert losses.expected == pytest.approx(0.1)


def test_one_long_gap_is_a_blackout_and_a_second_is_the_links_loss():
    losses, gap = knowing(0.05), sample(200, 199, sending=5)
    assert [losses.is_blackout(gap, silence=0.2) for _ in range(2)] == [True, False]


def test_the_length_of_a_burst_is_remembered_for_a_while():
    losses, lengths = knowing(0.05), []
    for each in (sample(100, 9), sample(21, 20), sample(20_000)):
        losses.note_burst(each)
        lengths.append(int(losses.burst))
    assert lengths == [0, 20, 0]
