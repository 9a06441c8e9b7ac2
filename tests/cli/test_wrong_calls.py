import json
import socket
from importlib import metadata
from pathlib import Path

import pytest

from netfec.cli import COMMANDS, main
from netfec.errors import UsageError
from netfec.files import read_key


@pytest.fixture(autouse=True)
def folder_with_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("text")


@pytest.fixture
def silent_address():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{silent.getsockname()[1]}"


def failure(capsys, command):
    """The exit code and the line of a command that fails, checked against its JSON."""
    code = main([*command.split(), "--json"])
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    summary = json.loads(printed.out)
    assert summary["ok"] is False
    assert line == f"netfec: {summary['error']}"
    return code, line


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("send", "Missing argument"),
        ("send file", "HOST:PORT"),
        ("send file nowhere", "HOST:PORT"),
        ("send file 127.0.0.1:0", "port 0"),
        ("send absent PEER", "No such file"),
        ("send - file PEER", "sent alone"),
        ("send file PEER --name x", "standard input"),
        ("send file PEER --rat 1M", "--rate"),
        ("send file PEER --rate fast", "not a rate"),
        ("send file PEER --rate 0", "rate"),
        ("send file PEER --rate 10", "to 1e+12"),
        ("send file PEER --timeout 0", "at least 0.01"),
        ("send file PEER --one-way --rate 1M --burst 0.5", "burst must be a number"),
        ("send file PEER --mtu 10", "mtu"),
        ("send file PEER --scheme best", "mds"),
        ("send file PEER --key-file file", "not a key file"),
        ("send file PEER --loss 5%", "--one-way"),
        ("send file PEER --one-way", "(see --rate)"),
        ("send file 239.1.2.3:7000", "(see --one-way or --receivers)"),
        ("send file PEER --one-way --rate 1M --loss 5", "ambiguous"),
        ("send file PEER --one-way --receivers 2", "choose one"),
        ("recv 127.0.0.1:0", "--out"),
        ("recv 127.0.0.1:0 --out file", "not a folder"),
        ("recv 0.0.0.0:0 --out out", "--no-key"),
        ("recv 127.0.0.1:0 --out out --no-key --key-file file", "choose one"),
    ],
)
def test_a_wrong_call_exits_2_with_one_line(capsys, silent_address, command, cause):
    code, line = failure(capsys, command.replace("PEER", silent_address))
    assert code == 2
    assert cause in line


def test_an_error_names_only_flags_that_the_command_has(capsys, monkeypatch):
    def fail(*_, **__):
        raise UsageError("wrong").about("mtu", "key", "feedback_budget")

    monkeypatch.setattr("netfec.serve", fail)
    _, line = failure(capsys, "recv 127.0.0.1:0 --out out")
    assert line == "netfec: wrong (see --key-file or --feedback-budget)"


def test_a_port_in_use_exits_1(capsys, silent_address):
    code, line = failure(capsys, f"recv {silent_address} --out out")
    assert code == 1
    assert "in use" in line


def test_a_silent_peer_exits_1(capsys, silent_address):
    code, line = failure(capsys, f"send file {silent_address} --timeout 200ms")
    assert code == 1
    assert silent_address in line


def test_keygen_writes_a_key_once():
    assert main(["keygen", "key"]) == 0
    key = read_key("key")
    assert main(["keygen", "key"]) == 2
    assert read_key("key") == key


def test_keygen_takes_no_dash_for_a_file_name():
    assert main(["keygen", "-"]) == 2
    assert not Path("-").exists()


def test_the_version_of_a_checkout_is_no_failure(capsys, monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", absent)
    assert main(["--version"]) == 0
    assert "not installed" in capsys.readouterr().out


@pytest.mark.parametrize("command", COMMANDS)
def test_help_fits_80_columns(capsys, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    assert main([command, "--help"]) == 0
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 80
