import io
import json
import logging

import pytest

import netfec
from netfec.cli import main
from netfec.lab import Link, Relay
from netfec.lab.trace import read_trace
from netfec.protocol.options import Options
from tests.aio.ends import HERE, KEY, accepting, carry, pair
from tests.protocol import rig

SECRET = b"attack at dawn " * 10_000


def records(text, event):
    return [each for each in map(json.loads, text.splitlines()) if each["event"] == event]


def test_samples_tell_what_the_link_is_like():
    written, link = [], Link(rate=5e6, delay=0.04, loss=0.1)
    rig.delivers(rig.two_way(rig.data(3_000_000), link, server=Options(), trace=written.append))
    samples = [each for each in written if each["event"] == "sample" and 1.5 < each["time"] < 5]

    def mean(name):
        return sum(each[name] for each in samples) / len(samples)

    assert [mean("rate"), mean("capacity")] == pytest.approx([5e6, 5e6], rel=0.1)
    assert [mean("loss"), mean("repair")] == pytest.approx([0.1, 0.1], abs=0.035)
    assert 0 < mean("queue") == pytest.approx(mean("round_trip") - 0.08, abs=0.01)
    phases = [each.get("phase") for each in written if each["event"] == "state"]
    assert phases.index("starting") < phases.index("steady")
    assert (written[-2]["delivered"], written[-1]["state"]) == (3_000_000, "closed")


async def test_both_ends_share_a_file_that_holds_no_payload_and_no_key(tmp_path):
    (path := tmp_path / "trace").write_text('{"time": 0, "event": "start"}\nof an earlier run\n')
    async with (
        accepting(key=KEY, trace=path) as (server, accept),
        Relay(server.address, Link(rate=10e6, delay=0.005, loss=0.05)) as link,
        netfec.connect(*link.address, key=KEY, trace=str(path)) as client,
    ):
        await carry(client, await accept(), [SECRET])
    text = path.read_text()
    assert [word for word in ("earlier", "dawn", KEY.hex()[:16]) if word in text] == []
    sizes = {(each.sends, each.size) for each in read_trace(path) if each.samples}
    assert sizes == {(True, len(SECRET)), (False, len(SECRET))}


async def test_a_failure_is_traced_with_its_cause():
    file = io.StringIO()
    async with pair(trace=file) as (client, server):
        client.abort("a \x1b[2J reason")
        with pytest.raises(netfec.PeerError):
            await server.recv()
    errors = [each.get("error", "") for each in records(file.getvalue(), "state")]
    assert any(error.endswith("gave up: a \\x1b[2J reason") for error in errors)


async def test_a_trace_that_fails_costs_the_transfer_nothing(caplog):
    file = io.StringIO()
    async with pair(trace=file) as (client, server):
        file.close()
        assert await carry(client, server, [SECRET]) == [SECRET]
    warnings = [each for each in caplog.records if each.levelno == logging.WARNING]
    assert 1 <= len(warnings) <= 2  # one for each end


@pytest.mark.parametrize(
    ("name", "why"), [("notes", "is no trace"), ("no/folder", "No such file"), (".", "directory")]
)
def test_a_trace_replaces_no_other_file(tmp_path, name, why):
    (tmp_path / "notes").write_text("dear")
    with pytest.raises(netfec.UsageError, match=why):
        netfec.connect(HERE, 9, trace=tmp_path / name)
    with pytest.raises(netfec.UsageError, match="must be a path"):
        netfec.connect(HERE, 9, trace=True)
    assert (tmp_path / "notes").read_text() == "dear"


@pytest.fixture
def trace(tmp_path):
    written = []
    rig.delivers(rig.two_way(rig.data(500_000), rig.LOSSY, trace=written.append))
    (path := tmp_path / "trace").write_text("".join(json.dumps(each) + "\n" for each in written))
    return path


def test_a_trace_is_drawn_even_if_its_last_line_is_cut_short(trace):
    trace.write_bytes(trace.read_bytes()[:-9])
    assert main(["plot", str(trace), "--out", str(picture := trace.with_name("p.svg"))]) == 0
    assert all(label in picture.read_text() for label in ("capacity", "round trip", "confirmed"))


@pytest.mark.parametrize(
    ("content", "why"),
    [(b"", "holds no session"), (b"hello\n", "record 1"), (b"\xff\x00\xfe", "is no trace")],
)
def test_what_is_no_trace_is_refused(trace, capsys, content, why):
    trace.write_bytes(content)
    assert main(["plot", str(trace), "--out", str(trace.with_name("p.png"))]) == 2
    assert why in capsys.readouterr().err
