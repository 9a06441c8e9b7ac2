import itertools
import math
import statistics

import pytest

from netfec.errors import UsageError
from netfec.lab.link import Lane, Link, lane_pair
from netfec.lab.recording import Recording

PAYLOAD = bytes(972)  # 1000 bytes as an IP packet


def numbered(count):
    return [number.to_bytes(4) for number in range(count)]


def carry(link, packets, seed=1):
    lane = Lane(link, seed)
    for packet in packets:
        lane.send(packet, 0.0)
    return lane, lane.receive(math.inf)


def flipped_bits(packet):
    return int.from_bytes(packet).bit_count()


def test_a_perfect_link_delivers_at_once_and_in_order():
    lane = Lane(Link(), 1)
    for packet in numbered(100):
        lane.send(packet, 5.0)
    assert lane.receive(5.0) == numbered(100)
    assert lane.next_due == math.inf
    assert (lane.packets, lane.bytes) == (100, 3200)


def test_a_packet_takes_its_time_on_the_wire_and_then_the_delay():
    lane = Lane(Link(rate=8000, delay=0.25, queue=10), 1)
    lane.send(PAYLOAD, 0.0)
    lane.send(PAYLOAD, 0.0)
    assert lane.receive(1.24) == []
    assert lane.receive(1.25) == [PAYLOAD]
    assert lane.next_due == 2.25


def test_a_full_queue_drops_the_tail():
    lane, arrived = carry(Link(rate=8000, queue=2.5), [PAYLOAD] * 10)
    assert (len(arrived), lane.overflowed, lane.lost) == (3, 7, 0)


def test_a_lost_packet_has_used_the_link():
    lane, arrived = carry(Link(rate=8000, queue=2.5, loss=1), [PAYLOAD] * 10)
    assert (arrived, lane.overflowed, lane.lost) == ([], 7, 3)


@pytest.mark.parametrize(
    ("loss", "burst", "mean_run"), [(0.1, 1, 1 / 0.9), (0.2, 20, 20), (0.9, 2, 9)]
)
def test_losses_have_the_share_and_the_run_length_asked_for(loss, burst, mean_run):
    lane, arrived = Lane(Link(loss=loss, burst=burst), 1), []
    for packet in numbered(100_000):
        lane.send(packet, 0.0)
        arrived += lane.receive(0.0)
    gaps = [b - a - 1 for a, b in itertools.pairwise(map(int.from_bytes, arrived))]
    assert lane.lost == 100_000 - len(arrived) == pytest.approx(loss * 100_000, rel=0.1)
    assert statistics.fmean(filter(None, gaps)) == pytest.approx(mean_run, rel=0.1)


@pytest.mark.parametrize("link", [Link(rate=0), Link(loss=1, burst=5), Link(mtu=999)])
def test_a_dead_link_carries_nothing(link):
    lane, arrived = carry(link, [PAYLOAD] * 50)
    assert (arrived, lane.lost) == ([], 50)


def test_a_packet_of_just_the_mtu_passes():
    assert carry(Link(mtu=1000), [PAYLOAD])[1] == [PAYLOAD]


def test_jitter_reorders_within_its_bound():
    lane = Lane(Link(delay=1, jitter=0.5), 1)
    for packet in numbered(100):
        lane.send(packet, 0.0)
    assert lane.receive(1.0) == []
    arrived = lane.receive(1.5)
    assert arrived != numbered(100) == sorted(arrived)


def test_a_share_of_packets_arrives_twice():
    _, arrived = carry(Link(duplicate=0.2), numbered(10_000))
    assert len(set(arrived)) == 10_000
    assert len(arrived) == pytest.approx(12_000, rel=0.02)


def test_bits_flip_at_the_error_rate_and_the_original_stays_whole():
    lane, arrived = carry(Link(ber=1e-4), [PAYLOAD] * 5000)
    assert sum(map(flipped_bits, arrived)) == pytest.approx(5000 * 972 * 8e-4, rel=0.05)
    assert lane.damaged == sum(packet != bytes(972) for packet in arrived)
    assert not any(PAYLOAD)


def test_a_range_of_error_rates_is_drawn_from_for_each_packet():
    _, arrived = carry(Link(ber=(0.01, 0.1)), [PAYLOAD] * 500)
    rates = [flipped_bits(packet) / (972 * 8) for packet in arrived]
    assert 0.005 < min(rates) < 0.02
    assert 0.09 < max(rates) < 0.115


def test_of_an_ip_packet_only_a_udp_payload_takes_damage():
    udp, tcp = (b"\x45" + bytes(8) + bytes([protocol]) + bytes(18) for protocol in (17, 6))
    lane = Lane(Link(ber=1), 1)
    lane.send_ip(udp + b"\0\0", 0.0)
    lane.send_ip(tcp + b"\0\0", 0.0)
    assert lane.receive(0.0) == [udp + b"\xff\xff", tcp + b"\0\0"]
    assert lane.bytes == 60


def test_a_cut_loses_new_packets_and_spares_those_on_their_way():
    lane = Lane(Link(delay=1), 1)
    for lane.cut, packet in [(False, b"before"), (True, b"during"), (False, b"after")]:
        lane.send(packet, 0.0)
    assert lane.receive(1.0) == [b"before", b"after"]


def test_a_change_applies_to_later_packets():
    lane = Lane(Link(delay=2), 1)
    lane.send(b"slow", 0.0, "first")
    lane.change(Link(delay=1))
    lane.send(b"quick", 0.0, "second")
    assert lane.receive_labelled(2.0) == [(b"quick", "second"), (b"slow", "first")]


def arrivals(lane):
    times = []
    while (due := lane.next_due) < math.inf:
        times += [due] * len(lane.receive(due))
    return pytest.approx(times)


def test_half_duplex_keys_up_after_the_other_side_or_a_silence():
    link = Link(rate=8000, queue=10, turnaround=0.25)
    forward, back = lane_pair(link, link, (1, 2))
    for lane, now in [(forward, 0), (forward, 0), (back, 0), (forward, 0), (forward, 9)]:
        lane.send(PAYLOAD, now)
    assert arrivals(forward) == [1.25, 2.25, 4.75, 10.25]
    assert arrivals(back) == [3.5]


def test_a_half_duplex_queue_holds_bytes_however_long_they_wait():
    link = Link(rate=8000, queue=2.5, turnaround=100)
    forward, back = lane_pair(link, link, (1, 2))
    for lane in [forward] * 5 + [back] * 5:
        lane.send(PAYLOAD, 0)
    forward.send(PAYLOAD, 101)
    assert (forward.overflowed, back.overflowed) == (2, 2)


def test_half_duplex_takes_both_directions_unless_one_is_dead():
    lane_pair(Link(turnaround=0), Link(rate=0), (1, 2))
    with pytest.raises(UsageError, match="both directions"):
        lane_pair(Link(turnaround=0), Link(), (1, 2))


def test_packets_share_and_span_the_slots_of_a_recording_that_repeats():
    lane = Lane(Link(recording=Recording([10, 20, 100]), delay=1, queue=1), 1)
    for now in [50] * 6 + [86_450.015]:
        lane.send(PAYLOAD, now)
    assert arrivals(lane) == [51.01, 51.02, 51.02, 51.1, 51.11, 51.11, 86_451.02]


def test_a_recording_plays_from_the_first_packet_either_way():
    link = Link(recording=Recording([1000]))
    forward, back = lane_pair(link, link, (1, 2))
    forward.send(PAYLOAD, 7)
    back.send(PAYLOAD, 7.5)
    assert back.next_due == 8


def test_a_recording_queues_bytes_at_its_mean_rate():
    lane, _ = carry(Link(recording=Recording([4000] * 4), queue=1), [PAYLOAD] * 5)
    assert lane.overflowed == 3


def test_a_recorded_delay_lets_no_packet_pass_another():
    lane = Lane(Link(recording=Recording([5, 15, 25], delays=[50, 1, 70]), queue=1), 1)
    for _ in range(3):
        lane.send(bytes(1472), 0)
    assert arrivals(lane) == [0.055, 0.055, 0.095]


@pytest.mark.parametrize(
    "shape",
    [{"rate": 1e5}, {"rate": 1e5, "turnaround": 0.5}, {"recording": Recording([90], [30])}],
)
def test_a_probe_foretells_the_wait_and_sends_nothing(shape):
    lane = Lane(Link(**shape, delay=2, queue=0.1), 1)
    lane.send(PAYLOAD, 1)
    wait = lane.probe(1.01)
    lane.send_ip(b"", 1.01)
    assert arrivals(lane) == [3.01 + wait] * 2
    lane.send(PAYLOAD, 1.01)
    assert (lane.probe(1.01), lane.packets) == (None, 3)


def test_the_seed_fixes_what_happens():
    link = Link(loss=0.3, jitter=1, duplicate=0.1, ber=0.01)
    first, again, other = (carry(link, numbered(200), seed)[1] for seed in (7, 7, 8))
    assert first == again != other


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rate", -1),
        ("delay", math.nan),
        ("loss", 5),
        ("loss", "5%"),
        ("burst", 0.5),
        ("ber", (0.1, 0.01)),
        ("ber", (0.1,)),
        ("mtu", 20),
        ("turnaround", -1),
        ("recording", "lte.down"),
    ],
)
def test_a_wrong_value_is_named(name, value):
    with pytest.raises(UsageError, match=name):
        Link(**{name: value})
