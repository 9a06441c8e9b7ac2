import math

import pytest

from netfec.errors import UsageError
from netfec.lab import Link, Recording, simulate


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["0\n5\n5\n20", "\r\n0\r\n 5\t\r\n\r\n5.0\r\n20\r\n\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(text, encoding, tmp_path):
    (path := tmp_path / "down").write_bytes(text.encode(encoding))
    assert Recording.read(path, str(path)) == Recording([0, 5, 5, 20], [0, 5, 5, 20])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"\n", "down is empty"),
        (b"0\n0\n", "down lasts no time"),
        (b"time\n1\n", "down, line 1: 'time' is not a number"),
        (b"1\n\n2,5\n", "line 3: '2,5' is not"),
        (b"1\nnan\n", "line 2"),
        (b"-1\n", "line 1"),
        (b"\x1f\x8b\x08\xff", "plain text"),
        (b"1\n9\n8\n", "line 3: 8 comes after 9"),
    ],
)
def test_a_bad_file_is_refused_by_its_line(content, complaint, tmp_path):
    (path := tmp_path / "down").write_bytes(content)
    with pytest.raises(UsageError, match=complaint):
        Recording.read(path)


@pytest.mark.parametrize("slots", [[], [0], [2, 1], [1, math.inf], ["1"], "lte.down"])
def test_bad_slots_are_refused(slots):
    with pytest.raises(UsageError, match="slots must"):
        Recording(slots)


@pytest.mark.parametrize("name", ["rate", "turnaround"])
def test_a_recording_alone_says_when_packets_cross(name):
    with pytest.raises(UsageError, match=f"takes no {name}"):
        Link(recording=Recording([1]), **{name: 1})


def test_the_capacity_counts_the_slots_so_far():
    recording = Recording([100, 200, 1000])
    assert recording.rate == 36_000
    assert [recording.capacity(seconds) for seconds in (0.05, 0.2, 2.1)] == [0, 3000, 10_500]


@pytest.mark.parametrize("back", [None, Link(rate=0)])
def test_a_transfer_crosses_a_recording_no_faster_than_it_allows(back):
    link = Link(recording=Recording(range(2, 100, 2)), queue=1)
    outcome = simulate(link, back, size=50_000)
    assert outcome.delivered
    assert link.recording.capacity(outcome.seconds) >= 50_000
