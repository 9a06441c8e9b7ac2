"""Records the formats that release 1.1.0 added: `python -m tests.released.extensions FOLDER`.

A file that the folder has is left as it is.
"""

import base64
import json
import os
import random
import sys
import tempfile
from pathlib import Path
from unittest import mock

from netfec.files import feed, wire
from netfec.files.packer import Packer
from netfec.files.roots import Roots
from netfec.files.sources import FileSource
from netfec.lab import Link
from netfec.lab.simulator import Scenario
from netfec.line.line import Line
from netfec.protocol.options import Options
from netfec.protocol.wire import limits
from netfec.protocol.wire.datagram import with_crc
from tests.released import recording

STREAM = random.Random(2).randbytes(3000)
LAST_UNDER_FIRST_KEY = 2**23 - 4
LINE_DATAGRAMS = [with_crc(b"a label and number %d" % n + STREAM[: 300 * n]) for n in range(3)]


def encoded(data):
    return base64.b64encode(data).decode()


def stream_in_fragments():
    """Across a key update, on a path that turns out to take only small packets."""
    link, arrived = Link(delay=0.01, mtu=576), []
    scenario = Scenario([(link, link)], recording.MESSAGES, Options(rate=1e6, key=recording.KEY))
    scenario.writer.closes, network = False, scenario.network
    scenario.receivers[0].endpoint.acceptor._entropy = lambda size: b"\1" * size
    scenario.sender.tap = lambda datagram, now: arrived.extend(
        [(round(now, 4), encoded(datagram))] * (len(datagram) + 28 <= link.mtu)
    )
    network.run(lambda: scenario.writer.session, 10)
    streams = scenario.writer.session.start_streams()
    streams.write(stream := streams.open(), STREAM)
    streams.end(stream)
    assert network.run(lambda: scenario.writer.session.flushed, 20)
    return arrived


def line(packets):
    sender, data = Line(1e6, 700, random.Random(0).randbytes, packets), b""
    for second, datagram in enumerate(LINE_DATAGRAMS):
        sender.offer(datagram)
        data += sender.transmit(second)
    return encoded(data)


def feed_of_three_files():
    """The second is lost and recalled, and the third is withdrawn."""
    ledger, messages = feed.Ledger(), []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("kept", "lost", "gone"):
            (path := Path(folder, name)).write_bytes(b"hello\n")
            os.utime(path, (1_700_000_000, 1_700_000_000))
            source = FileSource(Roots(path))
            packer = Packer(source, lambda: None, 1000)
            packer.take_offer({})
            if name == "gone":
                path.unlink()
            sent = [*wire.pack_manifest(source.manifest, header=ledger.header)]
            sent += packer.messages([0])
            messages += [] if name == "lost" else sent
            ledger.add(source.manifest.files[0], 0)
    return list(map(encoded, [*messages, *ledger.recalls(10, 1000)]))


def main(folder):
    def keyed_stream():
        with mock.patch.object(limits, "FIRST_NUMBER", LAST_UNDER_FIRST_KEY):
            return stream_in_fragments()

    makers = {
        "stream-keyed": keyed_stream,
        "line": lambda: {"plain": line(8), "coded": line(10)},
        "feed": feed_of_three_files,
    }
    for mode in ("two-way", "one-way", "group"):
        makers[f"datagrams/mds.{mode}"] = lambda mode=mode: recording.record("mds", mode)
    for name, make in makers.items():
        if not (path := Path(folder, f"{name}.json")).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(make()).replace("], ", "],\n ") + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
