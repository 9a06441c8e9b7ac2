import errno
import io
from dataclasses import replace

import pytest

from netfec.aio.spool import FileSpool
from netfec.errors import NetworkError, PeerTimeoutError, UsageError
from netfec.lab import Link
from netfec.protocol.broadcast import block_store
from netfec.protocol.options import DeclaredLink, one_way_scheme
from netfec.protocol.wire import limits
from netfec.schemes import Mds
from tests.protocol import rig
from tests.protocol.broadcast.feeds import black_out

SHORT_BLOCKS = Mds(block_symbols=16)


def test_the_receiver_sends_nothing_and_the_sender_keeps_its_rate():
    scenario = rig.one_way(rig.data(3_000_000), rig.LOSSY, scheme=one_way_scheme(None), rate=10e6)
    log = rig.recorded(scenario.sender)
    outcome = rig.delivers(scenario)
    assert outcome.return_bytes == 0
    assert outcome.wire_cost < 1.3
    assert rig.excess(log, 10e6) < 10e6 / 8 * 0.01
    assert outcome.receiver.loss == pytest.approx(0.1, abs=0.02)


def test_a_rate_is_required():
    with pytest.raises(UsageError, match="needs a rate"):
        rig.one_way([], rate=None)


def test_a_scheme_that_needs_feedback_is_refused():
    with pytest.raises(UsageError, match="needs feedback"):
        one_way_scheme("rectangular")


def test_at_the_lowest_rate_keep_alives_leave_room_for_data():
    rig.delivers(rig.one_way([b"slow" * 20], rate=100))


def test_an_idle_broadcast_is_kept_alive():
    rig.delivers(rig.one_way([b"one", b"two"], rig.LOSSY, interval=100.0))


@pytest.mark.parametrize("seed", range(3))
def test_declared_bursts_are_survived(seed):
    link = replace(rig.LOSSY, burst=30)
    rig.delivers(rig.one_way(rig.data(1_000_000), link, seed=seed))


def test_each_gap_is_told_in_its_place_and_the_rest_is_delivered():
    scenario = rig.one_way(rig.data(300_000, 1000), rate=1e6, scheme=SHORT_BLOCKS)
    reader = scenario.readers[0]
    reader.paused = True
    black_out(scenario, 0.5, 0.5)
    black_out(scenario, 0.5, 0.03)
    rig.until(scenario, lambda: reader.session.done)
    numbers = {message: number for number, message in enumerate(scenario.messages)}
    told = [numbers.get(item) for item in reader.session.inbox.items]
    assert (told[0], told[-1], told.count(None)) == (0, 299, 2)
    for before, item, after in zip(told, told[1:], told[2:], strict=False):
        assert after - before > 1 if item is None else before in (None, item - 1)


def test_a_late_joiner_gets_the_rest_and_is_told_what_it_missed():
    scenario = rig.one_way(rig.data(300_000, 1000), rate=1e6, scheme=SHORT_BLOCKS)
    black_out(scenario, 0, 1)
    assert "we joined after the start" in scenario.run().error
    received = scenario.readers[0].messages
    assert len(received) > 150
    assert received == scenario.messages[-len(received) :]


def test_a_listener_can_join_after_two_billion_blocks(monkeypatch):
    monkeypatch.setattr(limits, "FIRST_NUMBER", 3 << 30)
    scenario = rig.one_way(rig.data(20_000))
    log = rig.recorded(scenario.sender)
    black_out(scenario, 0, 1)
    monkeypatch.setattr(limits, "FIRST_NUMBER", 0)
    rig.hand(scenario, scenario.receivers[0], [datagram for datagram, _ in log], "sender")
    assert f"nothing arrived of blocks 1 to {3 << 30}" in scenario.run().error
    assert scenario.readers[0].messages == scenario.messages


@pytest.mark.parametrize("scheme", rig.schemes("one_way"), ids=rig.name)
def test_with_repeat_a_late_joiner_completes(scheme):
    declared_link = DeclaredLink(loss=0.1, failure=1e-6, repeat=2)
    scenario = rig.one_way(rig.data(400_000), rig.LOSSY, declared_link, scheme=scheme)
    black_out(scenario, 0, 0.1)
    rig.delivers(scenario)


@pytest.mark.parametrize("repeat", [1, 3])
def test_a_worse_link_than_declared_takes_repeats(repeat):
    link = replace(rig.LOSSY, loss=0.5)
    outcome = rig.one_way(rig.data(400_000), link, DeclaredLink(loss=0.05, repeat=repeat)).run()
    assert outcome.delivered == (repeat == 3)
    assert outcome.delivered or "% of the datagrams were lost" in outcome.error


@pytest.mark.parametrize(("repeat", "loss"), [(1, 0.05), (3, 0.5)], ids=["slow reader", "repeat"])
def test_memory_stays_bounded_for_a_transfer_many_times_larger(repeat, loss, monkeypatch):
    monkeypatch.setattr(block_store, "BLOCK_BYTES", 500_000)
    link = Link(rate=1e9, loss=loss)
    scenario = rig.one_way(rig.data(10_000_000), link, DeclaredLink(loss=0.05, repeat=repeat))
    reader, held = scenario.readers[0], []
    reader.paused = True

    def sent_all():
        if reader.session:
            resident = reader.session._store.resident
            held.append(sum(each.incoming.size for each in resident.values()))
        return scenario.writer.done

    rig.until(scenario, sent_all)
    assert 0 < max(held) <= 500_000
    assert reader.session.inbox.bytes < 5_000_000
    reader.paused = False
    rig.delivers(scenario)


class FullDisk(io.BytesIO):
    def write(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_fails_the_receiver_with_the_cause(monkeypatch):
    monkeypatch.setattr(block_store, "BLOCK_BYTES", 50_000)
    scenario = rig.one_way(rig.data(), declared_link=DeclaredLink(repeat=2), scheme=SHORT_BLOCKS)
    scenario.receivers[0].endpoint.accept_broadcasts(lambda: FileSpool(FullDisk))
    black_out(scenario, 0, 0.005)
    assert "No space left on device" in scenario.run().error


def test_a_sender_that_vanishes_is_an_error_after_what_did_arrive():
    scenario = rig.one_way(rig.data(300_000, 1000), rate=1e6, timeout=2)
    rig.wait(scenario, 0.5)
    rig.cut(scenario)
    scenario.run()
    reader = scenario.readers[0]
    assert isinstance(reader.session.error, PeerTimeoutError)
    assert (reader.messages[:50], reader.session.ended) == (scenario.messages[:50], False)


def test_the_senders_abort_reaches_the_receiver():
    scenario = rig.one_way([b"x"], rig.LOSSY)
    sender, receiver = rig.opened(scenario)
    sender.abort("interrupted")
    scenario.run()
    assert str(receiver.error) == "sender gave up: interrupted"


def test_datagrams_that_never_left_this_host_are_no_success():
    scenario = rig.one_way([b"x"])
    scenario.run()
    scenario.writer.session.on_unsent(NetworkError("the network is unreachable"))
    assert not scenario.writer.session.flushed


def test_a_message_is_delivered_before_its_block_is_complete():
    outcome = rig.delivers(rig.one_way(rig.data(100_000, 1000), rate=1e5))
    assert outcome.delays[0] < 0.5
    assert outcome.delays[-1] > 8


def test_a_gap_that_a_dead_sender_leaves_names_that_cause():
    scenario = rig.one_way(rig.data(300_000, 1000), rate=1e6)
    rig.wait(scenario, 0.5)
    rig.cut(scenario)
    scenario.run()
    (gap,) = scenario.readers[0].gaps
    assert "block 1 lacks" in str(gap)
    assert "nothing has come from sender for 30 s" in str(gap)
