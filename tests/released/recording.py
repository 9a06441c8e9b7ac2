"""Records what a sender puts on the wire, and plays it to a receiver.

`python -m tests.released.recording FOLDER` adds the recordings that the folder lacks.
"""

import base64
import json
import random
import sys
from pathlib import Path

from netfec.aio.spool import FileSpool
from netfec.lab import Link
from netfec.lab.network import Network
from netfec.lab.simulator import ReadingApp, Scenario
from netfec.protocol.options import DeclaredLink, Options
from netfec.schemes.table import SCHEMES

KEY = bytes(range(32))
MESSAGES = [b"", b"hello", random.Random(1).randbytes(4000), bytes(300)]
CASES = [(kind.name, "two-way") for kind in SCHEMES.values() if kind.two_way]
CASES += [(kind.name, "one-way") for kind in SCHEMES.values() if kind.one_way]
CASES += [("mds", "group"), ("mds", "two-way-keyed"), ("mds", "one-way-keyed")]
CASES += [("delete-conquer", "group-keyed")]


def listening(network, keyed):
    """Its random choices are all ones, in whatever order a later release makes them."""
    host = network.host("replayed", Options(key=KEY if keyed else None))
    host.endpoint.entropy = lambda size: b"\1" * size
    host.endpoint.accept_connections(1)
    host.endpoint.accept_broadcasts(FileSpool.in_memory)
    return host


def record(name, mode):
    """(time, datagram) for what arrives. Two sources are lost, so repair has to be understood."""
    kind = next(kind for kind in SCHEMES.values() if kind.name == name)
    options = Options(scheme=kind(), rate=1e6, mtu=576, key=KEY if "keyed" in mode else None)
    link = Link(delay=0.01, ber=1e-3 if name == "jrc" else 0.0)
    declared_link = DeclaredLink(loss=0.2, ber=link.ber) if "one-way" in mode else None
    scenario = Scenario([(link, link)] * (1 + ("group" in mode)), MESSAGES, options, declared_link)
    endpoint, arrived, large = scenario.receivers[0].endpoint, [], []
    endpoint.acceptor._entropy, receive = (lambda size: b"\1" * size), endpoint.receive

    def lose_and_note(batch, now):
        datagrams = list(batch)
        batch.clear()
        for datagram, path in datagrams:
            large.extend([datagram] * (len(datagram) > 400))
            if len(datagram) <= 400 or len(large) not in (2, 5):
                batch.append(datagram, path)
                arrived.append((round(now, 4), base64.b64encode(datagram).decode()))
        receive(batch, now)

    endpoint.receive = lose_and_note
    assert scenario.run().delivered
    return arrived


def replay(path):
    """The reader and the session of a receiver that has heard a recording."""
    network = Network()
    host = listening(network, "keyed" in path.name)
    network.programs.append(reader := ReadingApp(host.endpoint.arrivals))
    for time, datagram in json.loads(path.read_text()):
        network.run(lambda: False, max(0, time - network.now))
        host.inbound.append(base64.b64decode(datagram), "recorded")
    network.run(lambda: False, 2)
    return reader


if __name__ == "__main__":
    for name, mode in CASES:
        path = Path(sys.argv[1], f"{name}.{mode}.json")
        if not path.exists():
            path.write_text(json.dumps(record(name, mode)).replace("], ", "],\n ") + "\n")
