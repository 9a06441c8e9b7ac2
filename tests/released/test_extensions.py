"""What release 1.1.0 added to the formats. Later releases must change nothing in v1.1/."""

import base64
import json
import random
from pathlib import Path

import pytest

import netfec
from netfec.files.collector import Collector
from netfec.lab.trace import read_trace
from netfec.line.line import Line
from netfec.protocol.wire import limits
from netfec.tunnel.udp import TunnelServer
from tests.files.pair import contents
from tests.released import extensions, recording

V1_1 = Path(__file__).with_name("v1.1")


def recorded(name):
    return json.loads((V1_1 / f"{name}.json").read_text())


@pytest.mark.parametrize("mode", ["two-way", "one-way", "group"])
def test_datagrams_with_the_extensions_are_still_understood(mode):
    reader = recording.replay(V1_1 / f"datagrams/mds.{mode}.json")
    assert (reader.messages, reader.gaps) == (recording.MESSAGES, [])
    assert (reader.session.ended, reader.session.error) == (True, None)


def test_a_stream_in_fragments_is_still_understood_across_a_key_update(monkeypatch):
    monkeypatch.setattr(limits, "FIRST_NUMBER", extensions.LAST_UNDER_FIRST_KEY)
    reader = recording.replay(V1_1 / "stream-keyed.json")
    streams, read = reader.session.streams, b""
    (stream,) = streams.arrivals
    while stream.incoming.ready:
        read += streams.read(stream)
    assert (reader.messages, read) == (recording.MESSAGES, extensions.STREAM)
    assert reader.session.stats().symbols_received > reader.session.opener.symbols
    assert reader.session.opener.highest > 2**23


@pytest.mark.parametrize(("kind", "flips"), [("plain", 0), ("coded", 3)])
def test_the_frames_of_a_serial_line_are_still_understood(kind, flips):
    data = bytearray(base64.b64decode(recorded("line")[kind]))
    for flip in range(flips):
        data[-100 - 150 * flip] ^= 1
    line = Line(1e6, 700, random.Random(0).randbytes)
    assert line.receive(bytes(data), 0.0) == extensions.LINE_DATAGRAMS


def test_a_feed_is_still_understood(tmp_path):
    collector = Collector(bytes(tmp_path), overwrite=False, keep_going=True)
    for message in recorded("feed"):
        collector.take(base64.b64decode(message))
    collector.close()
    failed = {name for each in collector.outcomes for name in getattr(each.result, "failed", ())}
    assert (contents(tmp_path), failed) == ({"kept": b"hello\n"}, {"lost", "gone"})


async def test_a_tunnel_still_answers_a_keep_alive():
    async with (
        TunnelServer(("127.0.0.1", 0), ("127.0.0.1", 9), print) as server,
        netfec.connect(*server.address) as client,
    ):
        await client.send(b"\0\x19")
        assert len(await client.recv()) == 2


def test_a_saved_trace_still_opens():
    session = max(read_trace(V1_1 / "trace.jsonl"), key=lambda session: session.size)
    assert session.sends
    assert session.column("delivered")[-1] == 100_000
    assert session.states[-1]["state"] == "closed"
