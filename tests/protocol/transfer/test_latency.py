"""1000-byte messages every 10 ms, in virtual time."""

import functools
import statistics

import pytest

from netfec.lab import PROFILES
from netfec.lab.simulator import Scenario
from netfec.protocol.options import Options
from tests.protocol import rig
from tests.seeds import usually


@functools.cache
def sparse(profile, protection):
    messages = [b"x" * 1000] * 1500
    options = Options(protection=protection)
    outcome = rig.delivers(Scenario([PROFILES[profile]], messages, options, interval=0.01))
    return outcome, statistics.quantiles(outcome.delays, n=100)[98]


@pytest.mark.parametrize(("profile", "delay", "cost"), [("lossy", 0.05, 2.5), ("awful", 0.12, 3.5)])
@usually
def test_lost_messages_are_repaired_without_a_round_trip(profile, delay, cost):
    outcome, slowest = sparse.__wrapped__(profile, 1)
    assert slowest <= delay
    assert outcome.wire_cost <= cost


def test_on_a_clean_link_messages_leave_at_once_and_alone():
    outcome, slowest = sparse("clean", 1)
    assert slowest <= 0.0261  # the link's 25 ms, and a tick of the simulator
    assert outcome.wire_cost <= 1.15


def test_protection_trades_bytes_for_delay():
    (none, slow), (usual, quick), (double, quickest) = (sparse("lossy", n) for n in (0, 1, 2))
    assert none.wire_cost < usual.wire_cost < double.wire_cost
    assert slow > 0.075 > quick >= quickest


def test_a_burst_of_loss_holds_messages_up_for_a_few_round_trips():
    assert sparse("bursty", 1)[1] <= 0.2


def test_the_first_flight_does_not_hold_up_sparse_messages_on_a_long_path():
    assert sparse("satellite", 1)[1] <= 0.35
