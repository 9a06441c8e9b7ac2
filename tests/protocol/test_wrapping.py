"""Every counter that travels in 32 bits, across its wrap, under loss and reordering."""

from dataclasses import replace
from unittest import mock

import pytest

from netfec.lab import Link
from netfec.protocol.transfer import receiver
from netfec.protocol.wire import limits
from tests.protocol import rig
from tests.seeds import usually

LINK = Link(rate=20e6, delay=0.01, loss=0.1, jitter=0.005, duplicate=0.05)
CASES = [(mode, scheme) for mode in rig.MODES for scheme in rig.schemes(mode)]


@pytest.mark.parametrize(("mode", "scheme"), CASES, ids=rig.name)
@pytest.mark.parametrize(("key", "ahead"), [(None, 2), (rig.KEY, 40)], ids=["plain", "keyed"])
def test_datagram_and_block_numbers_wrap(mode, scheme, key, ahead, monkeypatch):
    monkeypatch.setattr(limits, "FIRST_NUMBER", 2**32 - ahead)
    scheme = replace(scheme, block_symbols=4)
    outcome = rig.delivers(rig.in_mode(mode, rig.data(220_000), LINK, scheme=scheme, key=key))
    assert outcome.sender.malformed == 0


def test_lifetimes_and_unordered_delivery_cross_the_wrap(monkeypatch):
    monkeypatch.setattr(limits, "FIRST_NUMBER", 2**32 - 1)
    scenario = rig.two_way(rig.data(600_000, 3000), LINK, ordered=False, interval=0.005)
    scenario.writer.lifetime = 0.005
    outcome, received = scenario.run(), scenario.readers[0].messages
    assert (outcome.error, outcome.receiver.malformed) == (None, 0)
    assert 0 < 200 - len(received) <= outcome.sender.messages_expired
    assert set(received[-20:]) <= set(scenario.messages[-60:])


@pytest.mark.parametrize(
    ("field", "start"),
    [("arrived_at", 2**32 - 300_000), ("arrived_at", 2**31 - 300_000), ("received", 2**32 - 300)],
)
@usually
def test_the_receivers_clock_and_count_wrap_unnoticed(field, start):
    usual, pack = rig.delivers(rig.two_way(rig.data(1_500_000), LINK)), receiver.pack_feedback

    def shifted(arrivals, *rest):
        return pack(arrivals._replace(**{field: getattr(arrivals, field) + start}), *rest)

    with mock.patch.object(receiver, "pack_feedback", shifted):
        wrapped = rig.delivers(rig.two_way(rig.data(1_500_000), LINK))
    assert usual.seconds > 0.5
    assert wrapped.seconds == pytest.approx(usual.seconds, rel=0.1)
    assert wrapped.sender.loss == pytest.approx(usual.sender.loss, abs=0.03)
