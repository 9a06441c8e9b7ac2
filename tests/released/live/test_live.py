"""The first release and today's code talk to each other, each in both roles, over a lossy hub."""

import json
import socket
import time
from pathlib import Path

import pytest

from tests.files.pair import contents, write
from tests.released.live.hub import hub

PROGRAM = Path(__file__).with_name("program.py")
ANYWHERE = "127.0.0.1:0"
# As released. A later scheme has no place here.
GROUP = ["mds", "fountain", "half-packet", "lt", "delete-conquer"]
TWO_WAY = [*GROUP, "distance", "quantized", "rectangular"]
ONE_WAY = ["mds", "fountain", "half-packet", "lt", "jrc"]


@pytest.fixture
def box(tmp_path):
    write(tmp_path / "box/large", 300_000)
    write(tmp_path / "box/inner/é", 7)
    write(tmp_path / "box/empty", 0)
    return tmp_path / "box"


def deliver(box, sender, receivers, key, *flags):
    outs = [box.with_name(f"out{n}") for n in range(len(receivers))]
    listening = [
        end.netfec("recv", ANYWHERE, "--out", out, "--once", *key)
        for end, out in zip(receivers, outs, strict=True)
    ]
    with hub(*(process.address() for process in listening)) as address:
        for process in (sender.netfec("send", box, address, *key, *flags), *listening):
            process.finish()
    assert [contents(out / "box") for out in outs] == [contents(box)] * len(outs)


def test_the_two_ends_are_different_installations(ends):
    places = {end.python("-c", "import netfec; print(netfec.__file__)").finish() for end in ends}
    assert len(places) == 2


@pytest.mark.parametrize("scheme", TWO_WAY)
def test_a_folder_arrives_over_a_connection(ends, key, box, scheme):
    deliver(box, ends[0], ends[1:], key, "--scheme", scheme)


def test_a_folder_arrives_under_a_feedback_budget(ends, box):
    deliver(box, ends[0], ends[1:], [], "--feedback-budget", "8000", "--mtu", "576")


@pytest.mark.parametrize("scheme", ONE_WAY)
def test_a_folder_arrives_one_way(ends, key, box, scheme):
    link = "--rate", "10M", "--loss", "20%", "--failure", "1e-6"
    deliver(box, ends[0], ends[1:], key, "--one-way", "--scheme", scheme, *link)


@pytest.mark.parametrize("scheme", GROUP)
def test_a_folder_arrives_at_a_group_with_a_member_of_each_kind(ends, key, box, scheme):
    deliver(box, ends[0], ends, key, "--receivers", "2", "--scheme", scheme)


def test_a_stream_arrives(ends):
    data, receiver = bytes(range(256)) * 200, ends[1].netfec("recv", ANYWHERE, "--out", "-")
    with hub(receiver.address()) as address:
        ends[0].netfec("send", "-", address).finish(data)
        assert receiver.finish() == data


def test_a_transfer_that_one_began_is_resumed_by_the_other(ends, tmp_path):
    write(tmp_path / "large", 12_000_000)
    receiver = ends[0].netfec("recv", ANYWHERE, "--out", "out")
    sender = ends[1].netfec("send", "large", receiver.address(), "--rate", "30M")
    while not any(path.stat().st_size > 5e6 for path in tmp_path.glob("out/.netfec-partial/*")):
        assert sender.poll() is None
        time.sleep(0.01)
    for process in (sender, receiver):
        process.kill()
        process.wait()

    receiver = ends[1].netfec("recv", ANYWHERE, "--out", "out", "--once", "--json")
    ends[0].netfec("send", "large", receiver.address()).finish()
    assert json.loads(receiver.finish())["reused"] > 1e6
    assert (tmp_path / "out/large").read_bytes() == (tmp_path / "large").read_bytes()


def test_a_tunnel_carries_questions_and_answers(ends, key):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as far,
        socket.socket(type=socket.SOCK_DGRAM) as near,
    ):
        far.bind(("127.0.0.1", 0))
        far.settimeout(20)
        near.settimeout(20)
        options = "--lifetime", "20s", *key
        server = ends[1].netfec("tunnel", "server", ANYWHERE, far.getsockname(), *options)
        with hub(server.address()) as address:
            entrance = ends[0].netfec("tunnel", "client", ANYWHERE, address, *options).address()
            for size in range(0, 5000, 250):
                near.sendto(b"?" * size, entrance)
                question, source = far.recvfrom(1 << 16)
                far.sendto(b"!" * size, source)
                assert (question, near.recv(1 << 16)) == (b"?" * size, b"!" * size)


def test_a_program_sees_messages_and_every_kind_of_ending(ends):
    server = ends[1].python(PROGRAM, "serve")
    target = server.address()

    def call(role):
        with hub(target) as (_, port):
            return ends[0].python(PROGRAM, role, port).finish()

    assert call("echo") == b""
    assert server.stdout.readline() == b"ended in good order\n"
    assert call("push") == b""
    assert b"gave up: as it was asked to" in call("abort")


OPENING = """
import asyncio, sys, netfec
try:
    asyncio.run(netfec.open_connection("127.0.0.1", sys.argv[1]))
except (AttributeError, ConnectionRefusedError) as error:
    print(error)
"""


def test_a_stream_towards_the_release_is_refused_clearly(ends):
    with hub(ends[1].python(PROGRAM, "serve").address()) as (_, port):
        told = ends[0].python("-c", OPENING, port).finish()
    assert b"takes no streams: it runs netfec 1.0.0" in told or b"has no attribute" in told
