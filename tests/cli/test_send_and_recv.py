"""The real commands, as processes on loopback."""

import asyncio
import io
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import netfec
from netfec.files.keys import write_new_key
from tests.aio.ends import Meddler
from tests.cli.forked import Forked
from tests.files.pair import contents, visible, write
from tests.files.test_joiner import MANIFEST, PIECES
from tests.files.test_wire import OPEN

PATIENCE = 60
AFRESH = "-m", "netfec"


@pytest.fixture
def start(tmp_path):
    """Starts a command in `tmp_path` for the test's length, with `python` in a new interpreter."""
    processes = []
    environment = {**os.environ, "PYTHONPATH": str(Path(netfec.__file__).parents[1])}

    def start(*arguments, python=None, **settings):
        if python is None:
            processes.append(Forked(arguments, tmp_path))
            return processes[-1]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, *python, *arguments]
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes, **settings)
        )
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def listen(start):
    def listen(*arguments, **settings):
        process = start("recv", "127.0.0.1:0", *arguments, **settings)
        line = process.stderr.readline().decode()
        assert line.startswith("listening on 127.0.0.1:")
        return process, line.split()[-1]

    return listen


def finish(process, data=None):
    output, errors = process.communicate(data, timeout=PATIENCE)
    assert b"Traceback" not in errors
    return process.returncode, output, errors.decode()


def wait_for_partial(out, size):
    deadline = time.monotonic() + PATIENCE
    while not any(path.stat().st_size >= size for path in out.glob(".netfec-partial/*")):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_folder_arrives_under_a_key_and_both_sides_summarize(tmp_path, start, listen):
    folder = tmp_path / os.fsdecode(b"odd\xff\x1b[2J")
    write(folder / "inner/a", 1_000_000)
    (folder / "link").symlink_to("absent")
    write_new_key(tmp_path / "key")
    receiver, address = listen("--out", "out", "--once", "--json", "--key-file", "key")
    sender = start("send", folder, address, "--json", "--key-file", "key")
    sent, received = finish(sender), finish(receiver)
    for code, output, errors in (sent, received):
        summary = json.loads(output)
        assert (code, summary["ok"], summary["size"]) == (0, True, 1_000_000)
        assert summary["names"] == ["odd\\xff\x1b[2J"]
        assert summary["stats"]["wire_bytes_sent"] > 0
        assert "\x1b" not in errors
    assert "link: it is a symbolic link" in sent[2]
    assert contents(tmp_path / "out" / folder.name / "inner") == contents(folder / "inner")


@pytest.mark.parametrize("flags", [(), ("--keep-going", "--once")])
def test_a_pipe_passes_bytes_on_before_it_ends(start, listen, flags):
    receiver, address = listen("--out", "-", "--json", *flags)
    sender = start("send", "-", address)
    os.write(sender.stdin.fileno(), b"early")
    assert os.read(receiver.stdout.fileno(), 10) == b"early"
    assert finish(sender, b"late")[0] == 0
    code, output, errors = finish(receiver)
    assert (code, output) == (0, b"late")
    assert json.loads(errors.splitlines()[-1])["size"] == 9


def test_the_sender_starts_without_numpy_or_rich(start):
    _, _, imports = finish(start("send", "-", "127.0.0.1:0", python=["-X", "importtime", *AFRESH]))
    assert "netfec.cli.summary" in imports
    assert not {"numpy", "rich"} & set(imports.split())


async def test_once_outlasts_junk_and_peers_that_send_no_files(tmp_path, start, listen):
    receiver, address = listen("--out", "out", "--once")
    target = "127.0.0.1", int(address.split(":")[1])
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        for size in (0, 1, 1200):
            stranger.sendto(bytes(size), target)
    async with netfec.connect(*target):
        pass
    with pytest.raises(netfec.PeerError, match="takes files"):
        async with netfec.connect(*target) as connection:
            await connection.send(b"hello")
            await connection.recv()
    file = write(tmp_path / "a", 1000)
    assert (
        finish(start("send", file, address, "--one-way", "--rate", "10M", "--loss", "1%"))[0] == 0
    )
    assert finish(receiver)[0] == 0
    assert contents(tmp_path / "out") == {"a": file.read_bytes()}


def test_a_refused_file_fails_both_sides(tmp_path, start, listen):
    write(tmp_path / "out/a", 1)
    receiver, address = listen("--out", "out", "--once", "--json")
    for process in (start("send", write(tmp_path / "a", 2), address, "--json"), receiver):
        code, output, errors = finish(process)
        assert (code, json.loads(output)["ok"]) == (1, False)
        assert errors.count("\n") == 1
        assert "--overwrite" in errors


def test_a_killed_sender_resumes_at_once(tmp_path, start, listen):
    file = write(tmp_path / "a", 8_000_000)
    receiver, address = listen("--out", "out", "--once")
    doomed = start("send", file, address, "--rate", "40M")
    wait_for_partial(tmp_path / "out", 4_000_000)
    doomed.kill()
    assert visible(tmp_path / "out") == {}
    code, output, _ = finish(start("send", file, address, "--json"))
    assert code == 0
    assert json.loads(output)["reused"] > 0
    assert finish(receiver)[0] == 0
    assert contents(tmp_path / "out") == {"a": file.read_bytes()}


def test_signals_end_an_idle_pipe_and_a_server_cleanly(tmp_path, start, listen):
    receiver, address = listen("--out", "out", "--json", python=AFRESH)
    sender = start("send", "-", address, python=AFRESH)
    os.write(sender.stdin.fileno(), b"word")
    wait_for_partial(tmp_path / "out", 4)
    sender.send_signal(signal.SIGINT)
    assert sender.wait(PATIENCE) == 130
    assert sender.stderr.read() == b"netfec: stopped by SIGINT\n"
    assert "SIGINT" in json.loads(receiver.stdout.readline())["error"]
    receiver.terminate()
    assert finish(receiver)[:2] == (0, b"")
    assert contents(tmp_path / "out") == {}


def test_a_sender_needs_no_standard_streams(tmp_path, start, listen):
    (tmp_path / "a").write_text("text")
    receiver, address = listen("--out", "out", "--once")
    sender = start(
        "send", "a", address, "--json", python=AFRESH, preexec_fn=lambda: os.closerange(0, 3)
    )
    assert sender.wait(PATIENCE) == 0
    assert finish(receiver)[0] == 0
    assert contents(tmp_path / "out") == {"a": b"text"}


@pytest.mark.parametrize(
    ("file", "code", "cause"), [("a", 1, "cannot print the summary"), ("b", 2, "No such file")]
)
def test_a_summary_that_nobody_reads_gets_one_line(tmp_path, start, listen, file, code, cause):
    (tmp_path / "a").write_text("text")
    sender = start("send", file, listen("--out", "out")[1], "--json", python=AFRESH)
    sender.stdout.close()
    assert sender.wait(PATIENCE) == code
    assert cause in sender.stderr.read().decode().splitlines()[-1]


def lines_until(process, text):
    """Its stderr, up to the line that has `text`."""
    lines = []
    while not lines or text not in lines[-1]:
        lines.append(process.stderr.readline().decode())
        assert lines[-1]
    return lines


async def test_a_stream_that_keeps_going_outlives_its_sender_and_tells_of_the_loss(listen):
    receiver, address = listen("--out", "-", "--keep-going", "--json")
    target = "127.0.0.1", int(address.split(":")[1])
    with pytest.raises(InterruptedError):
        async with netfec.broadcast(*target, rate=1e7) as first:
            for message in (MANIFEST, OPEN, PIECES[0], PIECES[2]):
                await first.send(message)
            await first.flush()
            raise InterruptedError
    lines_until(receiver, "missing whatever followed byte 6")
    for opening in (netfec.broadcast(*target, rate=1e7), netfec.connect(*target)):
        async with opening as later:
            await netfec.send_stream(later, io.BytesIO(b"more"))
        assert json.loads(lines_until(receiver, "waiting for the next")[-2])["size"] == 4
    receiver.terminate()
    code, output, errors = finish(receiver)
    assert (code, output) == (1, b"abefmoremore")
    summary = json.loads(errors.splitlines()[-1])
    assert (summary["ok"], summary["losses"], summary["lost_bytes"]) == (False, 2, 2)


def test_a_gap_that_no_byte_follows_is_a_loss(listen):
    async def send_and_stop():
        async with netfec.broadcast(*target, rate=1e7, loss=0) as sender:
            for message in (MANIFEST, OPEN, PIECES[0]):
                await sender.send(message)
            await sender.flush()
            meddler = Meddler(sender._driver, lambda datagram: Meddler.DROP)
            await sender.send(PIECES[1])
            await sender.flush()
            meddler.fate = lambda datagram: None
            await asyncio.to_thread(lines_until, receiver, "gap from")
            receiver.terminate()
            return finish(receiver)

    receiver, address = listen("--out", "-", "--keep-going")
    target = "127.0.0.1", int(address.split(":")[1])
    code, output, errors = asyncio.run(send_and_stop())
    assert (code, output) == (1, b"ab")
    assert "missing whatever followed byte 2" in errors


@pytest.mark.parametrize("one_way", [False, True])
def test_a_watched_folder_arrives_past_a_file_that_is_refused(tmp_path, start, listen, one_way):
    for name in ("f/a", "f/in/b", "f/left.tmp"):
        write(tmp_path / name, 10)
    write(tmp_path / "out/f/a", 1)
    receiver, address = listen("--out", "out", "--keep-going")
    mode = ("--one-way", "--rate", "10M") * one_way
    sender = start("send", "f", address, "--watch", "--exclude", "*.tmp", *mode)
    lines_until(receiver, "'f/a' exists and differs")
    write(tmp_path / "f/new/c", 10)
    lines_until(sender, "f/new/c")
    if one_way:
        lines_until(receiver, "f/new/c")
    for process, code in ((sender, 0 if one_way else 1), (receiver, 1)):
        process.terminate()
        assert finish(process)[0] == code
    assert sorted(contents(tmp_path / "out/f")) == ["a", "in", "in/b", "new", "new/c"]


def test_a_watched_folder_blames_no_file_for_a_member_that_is_away(tmp_path, start, listen):
    for name in "ab":
        write(tmp_path / "f" / name, 10)
    address = listen("--out", "out")[1]
    group = "--receivers", "2", "--timeout", "0.5"
    sender = start("send", "f", address, "--watch", *group)
    assert " is down: " in lines_until(sender, "never joined")[-1]
    assert contents(tmp_path / "out/f") == contents(tmp_path / "f")
