import contextlib
import dataclasses
import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from netfec.cli import link as command
from netfec.cli import main
from netfec.lab.link import PROFILES, Link
from netfec.lab.recording import Recording
from netfec.lab.tun import NAMESPACES
from tests.lab.namespaces import needs_namespaces

ENDS = ["127.0.0.1:0", "127.0.0.1:7000"]


@contextlib.contextmanager
def running(*arguments):
    line = [sys.executable, "-m", "netfec", "link", *arguments]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as link:
        try:
            yield link
        finally:
            link.terminate()


@pytest.fixture
def links_from(monkeypatch):
    def parse(options):
        carriers = []

        async def note(carrier):
            carriers.append(carrier)

        monkeypatch.setattr(command, "_carry", note)
        monkeypatch.setattr(command, "run", lambda work: next(work.__await__(), None))
        assert main(["link", *ENDS, *options.split()]) == 0
        return carriers[0].forward.link, carriers[0].back.link

    return parse


def test_an_option_sets_both_directions_and_its_twin_the_way_back(links_from):
    forward, back = links_from("--loss 10% --delay 25ms --back-loss 0 --back-rate 9600")
    assert forward == Link(loss=0.1, delay=0.025)
    assert back == Link(delay=0.025, rate=9600)


def test_every_impairment_can_be_set_for_the_way_back(links_from):
    forward, back = links_from(
        "--back-rate 1M --back-delay 1s --back-loss 100% --back-burst 3 --back-queue 2s "
        "--back-jitter 3s --back-duplicate 50% --back-ber 1e-3..1e-2 --back-mtu 576"
    )
    assert forward == Link()
    assert dataclasses.astuple(back) == (1e6, 1, 1, 3, 2, 3, 0.5, (1e-3, 1e-2), 576, None, None)


def test_options_alter_a_profile(links_from):
    altered = tuple(dataclasses.replace(link, ber=1e-4) for link in PROFILES["satellite"])
    assert links_from("--profile satellite --ber 1e-4") == altered


def test_a_recording_and_a_rate_replace_each_other(links_from, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "down").write_text("1\n2\n")
    (tmp_path / "lag").write_text("30\n")
    plain, late = (Link(recording=Recording([1, 2], delays)) for delays in ([], [30]))
    assert links_from("--recording down --back-rate 9600") == (plain, Link(rate=9600))
    assert links_from("--recording down --back-recorded-delay lag") == (plain, late)
    assert links_from("--recording down --recorded-delay lag") == (late, late)
    assert links_from("--profile clean --recording down --delay 0") == (plain, plain)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "give LISTEN and TARGET"),
        (["7001", "7000"], "is not HOST:PORT"),
        (["127.0.0.1:0", "127.0.0.1:0"], "the target's port"),
        ([*ENDS, "--loss", "5"], "ambiguous"),
        ([*ENDS, "--burst", "0"], "burst must be"),
        ([*ENDS, "--ber", "0.1..0.01"], "the lower first"),
        ([*ENDS, "--profile", "wet"], "choose from clean, lossy"),
        ([*ENDS, "--back-turnaround", "1s"], "in both directions"),
        ([*ENDS, "--recording", "absent.down"], "cannot read the recording absent.down"),
        ([*ENDS, "--recorded-delay", "absent.delay"], "give --recording too"),
        (["--tun", *ENDS], "cannot name a namespace"),
    ],
)
def test_a_wrong_call_gets_one_line(arguments, complaint, capsys):
    assert main(["link", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line


def test_the_relay_says_where_it_listens_and_counts_what_it_carried():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(20)
        with running("127.0.0.1:0", f"127.0.0.1:{udp.getsockname()[1]}", "--json") as link:
            port = link.stderr.readline().removeprefix("listening on 127.0.0.1:")
            udp.sendto(b"hello", ("127.0.0.1", int(port)))
            assert udp.recv(99) == b"hello"
            link.send_signal(signal.SIGINT)
            summary = json.loads(link.communicate()[0])
    assert link.returncode == 0
    assert (summary["forward"]["bytes"], summary["back"]["packets"]) == (33, 0)


@needs_namespaces
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_removes_the_namespaces(stop):
    if signal.getsignal(stop) == signal.SIG_IGN:
        pytest.skip(f"{stop.name} is ignored here, as under nohup")
    names = [f"netfec-cli{os.getpid()}-{end}" for end in ("near", "far")]
    with running("--tun", *names) as link:
        assert link.stderr.readline().startswith(f"linking {names[0]}")
        assert all((NAMESPACES / name).exists() for name in names)
        link.send_signal(stop)
        assert "forward: 0 packets" in link.communicate()[1]
    assert not any((NAMESPACES / name).exists() for name in names)
