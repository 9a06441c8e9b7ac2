import contextlib
import socket

import pytest

from netfec.cli import main
from tests.cli.forked import Forked


@contextlib.contextmanager
def running(*arguments):
    with Forked(["tunnel", *arguments]) as end:
        yield end.stderr.readline().decode().removeprefix("listening on ").strip()
        end.terminate()
        end.communicate()
    assert end.returncode == 0


def test_two_ends_carry_a_question_and_an_empty_answer(tmp_path):
    assert main(["keygen", str(tmp_path / "key")]) == 0
    options = "--key-file", str(tmp_path / "key"), "--lifetime", "20s"
    with (
        socket.socket(type=socket.SOCK_DGRAM) as far,
        socket.socket(type=socket.SOCK_DGRAM) as near,
    ):
        far.bind(("127.0.0.1", 0))
        far.settimeout(20)
        near.settimeout(20)
        with (
            running("server", "127.0.0.1:0", f"127.0.0.1:{far.getsockname()[1]}", *options) as end,
            running("client", "127.0.0.1:0", end, *options) as entrance,
        ):
            near.sendto(b"question", ("127.0.0.1", int(entrance.rpartition(":")[2])))
            question, source = far.recvfrom(100)
            far.sendto(b"", source)
            assert (question, near.recv(100)) == (b"question", b"")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("server :0 127.0.0.1:9", "give --key-file"),
        ("server :0 127.0.0.1:9 --no-key --key-file k", "contradict"),
        ("server 127.0.0.1:9 127.0.0.1:9", "this end itself"),
        ("client 127.0.0.1:0 127.0.0.1:0", "port 0"),
        ("client 127.0.0.1:0 127.0.0.1:9 --lifetime 0", "lifetime"),
        ("server :9 127.0.0.1:9 --no-key", "this end itself"),
        ("client 127.0.0.1:0 127.0.0.1:9 --keep-alive 0", "keep_alive"),
        ("client 127.0.0.1:0 127.0.0.1:9 --loss 1%", "--loss is for --one-way"),
        ("client 127.0.0.1:0 127.0.0.1:9 --one-way", "--rate"),
        ("client 127.0.0.1:0 127.0.0.1:9 --one-way --rate 1M --protection 2", "needs feedback"),
        ("server 127.0.0.1:0 127.0.0.1:9 --one-way --rate 1M", "--rate is for the client"),
        ("server 239.1.2.3:7000 127.0.0.1:9 --one-way", "give --key-file"),
        ("middle 127.0.0.1:0 127.0.0.1:9", "'client', 'server'"),
    ],
)
def test_a_wrong_call_names_its_cause(arguments, cause, capsys):
    assert main(["tunnel", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
