import pytest

from netfec.errors import PeerError
from netfec.lab import Link
from netfec.protocol.connection import agreement
from netfec.protocol.options import Options
from netfec.protocol.transfer.streams import scheduler, table
from netfec.protocol.wire.streams import MAX_STREAMS, OWN_BYTES, Kind, StreamFrame
from netfec.protocol.wire.terms import Extension
from tests.protocol import rig
from tests.protocol.transfer.stream_apps import Ends, Typist, noise

ROUGH = Link(rate=20e6, delay=0.01, loss=0.15, jitter=0.003, duplicate=0.05)


@pytest.mark.parametrize("scheme", rig.schemes("two_way"), ids=rig.name)
def test_streams_in_both_directions_and_messages_all_arrive_whole(scheme):
    ends = Ends(ROUGH, scheme=scheme, server=Options(scheme=scheme), key=None)
    expected, messages = {}, rig.data(30_000)
    for seed, size in enumerate((1, 3000, 150_000)):
        near, far = ends.open()
        for streams, source, sink in ((ends.client, near, far), (ends.server, far, near)):
            expected[sink] = data = noise(size, seed)
            streams.write(source, data[:700])
            streams.write(source, data[700:])
            streams.end(source)
    for message in messages:
        ends.sessions[0].send(message)
    ends.until(lambda: all(s.incoming.whole and s.settled for s in expected))
    ends.until(lambda: ends.sessions[0].flushed)
    assert {sink: ends.got(sink) for sink in expected} == expected
    assert ends.scenario.readers[0].messages == messages
    stats = ends.sessions[0].stats()
    assert stats.bytes_sent == stats.bytes_delivered == 30_000 + 153_001


@pytest.mark.parametrize(
    ("link", "size", "least_share", "slowest"),
    [
        (Link(rate=10e6, delay=0.025, loss=0.1), 4_000_000, 0.85, 0.11),
        (Link(rate=500e3, delay=0.04, loss=0.02, queue=4), 400_000, 0.8, 0.25),
        (Link(rate=9600, delay=0.05, queue=10), 30_000, 0.7, 4.5),
    ],
    ids=["lossy", "deep queue", "modem"],
)
def test_keystrokes_pass_a_download(link, size, least_share, slowest):
    ends = Ends(link)
    typist, (near, far) = Typist(ends, max(0.03, 2400 / link.rate)), ends.open()
    ends.server.write(far, noise(size))
    seconds = ends.until(lambda: len(ends.got(near)) == size)
    assert 8 * size / seconds / link.rate / (1 - link.loss) >= least_share
    assert typist.percentile(0.9) <= slowest


def test_busy_streams_share_the_link_equally_and_with_messages():
    ends = Ends(Link(rate=5e6, delay=0.01, loss=0.05))
    pairs = [ends.open() for _ in range(3)]
    for near, _ in pairs:
        ends.client.write(near, bytes(1 << 20))
    for message in rig.data(1_000_000):
        ends.sessions[0].send(message)
    rig.wait(ends.scenario, 2)
    sizes, reader = [len(ends.got(far)) for _, far in pairs], ends.scenario.readers[0]
    assert min(sizes) > 0.8 * max(sizes)
    assert sum(map(len, reader.messages)) == pytest.approx(sum(sizes), rel=0.35)


def test_streams_that_are_not_read_hold_up_no_other_and_keep_to_their_room(monkeypatch):
    for module in (scheduler, table):
        monkeypatch.setattr(module, "SHARED_BYTES", 600_000)
    ends, data = Ends(Link(rate=50e6, delay=0.001)), noise(400_000)
    unread = [ends.open(reading=False) for _ in range(12)]
    for near, _ in unread:
        ends.client.write(near, data)
    rig.wait(ends.scenario, 1)
    assert 400_000 < sum(far.incoming.held for _, far in unread) <= 600_000 + 12 * OWN_BYTES
    near, far = ends.open()
    ends.client.write(near, data)
    assert ends.until(lambda: ends.got(far) == data) < 0.3
    for _, far in unread:
        ends.read(ends.server, far)
    ends.until(lambda: all(ends.got(far) == data for _, far in unread))


def test_idle_streams_give_back_the_room_that_they_share(monkeypatch):
    monkeypatch.setattr(scheduler, "SHARED_BYTES", 4 << 20)
    ends = Ends(Link(rate=1e9, delay=0.01))
    for _ in range(40):
        near, far = ends.open()
        ends.client.write(near, bytes(300_000))
        ends.until(lambda far=far: len(ends.got(far)) == 300_000)
    assert ends.client.scheduler._borrowed < 3 << 20


def test_messages_that_are_not_read_hold_up_no_stream(monkeypatch):
    monkeypatch.setattr("netfec.protocol.transfer.send_window.WINDOW_BYTES", 1 << 19)
    monkeypatch.setattr("netfec.protocol.transfer.inbox._ENOUGH", 100_000)
    ends = Ends(rig.LOSSY)
    ends.scenario.readers[0].paused = True
    for message in rig.data(1_000_000):
        ends.sessions[0].send(message)
    rig.wait(ends.scenario, 2)
    near, far = ends.open()
    ends.client.write(near, data := noise(300_000))
    assert ends.until(lambda: ends.got(far) == data) < 1
    assert not ends.sessions[0].flushed


def test_each_stream_that_ends_makes_room_for_another():
    ends = Ends(rig.LOSSY)
    opened = [ends.client.open() for _ in range(MAX_STREAMS)]
    ends.until(lambda: len(ends.server.arrivals) == MAX_STREAMS)
    assert not ends.client.may_open
    ends.client.reset(opened[5], "enough\x1b")
    far = ends.server.arrivals[5]
    ends.until(lambda: far.peer_reset)
    assert far.peer_reset == "enough\\x1b"
    ends.server.stop(far)
    ends.until(lambda: ends.client.may_open)
    ends.client.open()
    assert not ends.client.may_open
    assert (len(ends.client._streams), len(ends.server._streams)) == (MAX_STREAMS, MAX_STREAMS - 1)


def test_offsets_go_on_past_32_bits():
    ends, data = Ends(rig.LOSSY), noise(700_000)
    near, far = ends.open()
    rig.wait(ends.scenario, 1)
    out, start = near.outgoing, (1 << 32) - 300_000
    out.written = out.sent = out.confirmed = out.read = out.asked = start
    far.incoming.read = far.incoming.received = start
    ends.client.write(near, data)
    ends.until(lambda: ends.got(far) == data and near.delivered)


def test_a_path_that_shrinks_costs_a_stream_nothing():
    ends, data = Ends(Link(rate=20e6, delay=0.01, mtu=700)), noise(200_000)
    near, far = ends.open()
    ends.client.write(near, data)
    ends.until(lambda: ends.got(far) == data, 20)


def test_an_idle_connection_lets_go_of_its_blocks():
    ends = Ends(rig.LOSSY)
    near, far = ends.open()
    ends.client.write(near, noise(100_000))
    rig.wait(ends.scenario, 5)
    assert len(ends.got(far)) == 100_000
    assert [window.memory for window in ends.sessions[1]._receiver.windows] == [0, 0, 0]


def test_a_released_end_takes_no_streams(monkeypatch):
    monkeypatch.setattr(agreement, "KNOWN_EXTENSIONS", Extension.NONE)
    with pytest.raises(PeerError, match=r"takes no streams: it runs netfec 1\.0\.0"):
        Ends(rig.CLEAN)


def data_frame(offset, payload=b"", last=False):
    return StreamFrame(Kind.DATA, True, 0, offset, payload, last=last)


@pytest.mark.parametrize(
    ("frames", "why"),
    [
        ([data_frame(0, b"ab"), data_frame(1, b"b")], "came twice"),
        ([data_frame(0, b"a", last=True), data_frame(1, b"b")], "after its end"),
        ([data_frame(1, b"bc"), data_frame(2, last=True), data_frame(0, b"a")], "after its end"),
        ([data_frame(5, last=True), data_frame(6, last=True)], "two ends"),
        ([StreamFrame(Kind.DATA, True, MAX_STREAMS)], "one too many"),
        ([StreamFrame(Kind.DATA, False, 0)], "never opened"),
        ([StreamFrame(Kind.READ, True, 0, 1)], "more of a stream than was sent"),
        ([StreamFrame(9, True, 0)], "no such frame"),
        ([data_frame(1, bytes(OWN_BYTES + 1001))], "more than they may"),
    ],
)
def test_a_peer_that_breaks_the_rules_is_cut_off(monkeypatch, frames, why):
    monkeypatch.setattr(table, "SHARED_BYTES", 1000)
    ends = Ends(rig.CLEAN)
    for frame in frames:
        ends.client.scheduler.tell(frame)
    ends.sessions[0].wake()
    ends.until(lambda: ends.sessions[0].error)
    assert why in str(ends.sessions[1].error)
