import json
import random

import pytest

from netfec.cli import main
from netfec.cli.quantities import Address, parse_address
from tests.cli.forked import Forked


@pytest.mark.parametrize(
    "options", [[], ["--one-way", "--ber", "1e-3"]], ids=["two-way", "one-way"]
)
def test_a_folder_crosses_the_noisy_line_of_link(tmp_path, options):
    data = random.Random(1).randbytes(20_000)
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/file").write_bytes(data)
    line = "--serial near far --rate 3M --ber 1e-3 --json"
    with Forked(["link", *line.split()], tmp_path) as link:
        _, near, _, far = link.stderr.readline().decode().split()
        with Forked(["recv", far, "--out", "out", "--once", "--no-key"], tmp_path) as recv:
            assert recv.stderr.readline() == b"listening on serial:far@3000000\n"
            with Forked(["send", "folder", near, "--json", *options], tmp_path) as send:
                assert json.loads(send.communicate()[0])["peer"] == "serial:near@3000000"
            recv.communicate()
        link.terminate()
        assert json.loads(link.communicate()[0])["forward"]["flipped"] > 100
    assert (send.returncode, recv.returncode, link.returncode) == (0, 0, 0)
    assert (tmp_path / "out/folder/file").read_bytes() == data
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder", "out"]


def test_a_host_may_still_be_called_serial():
    assert parse_address("serial:7000") == Address("serial", 7000)
    assert str(parse_address("serial:/dev/by-path/a:b@9600")) == "serial:/dev/by-path/a:b@9600"


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("recv serial:none@9600 --out .", 2, "give --key-file"),
        ("recv serial:none --out . --no-key", 2, "serial:DEVICE@BAUD"),
        ("recv serial:none@9600 --out . --no-key", 1, "cannot open none: there is no such device"),
        ("send file serial:none@9600", 1, "no such device"),
        ("send file serial:none@9600 --one-way --ber 20%", 2, "ber must be"),
        ("link serial:none@9600 127.0.0.1:9", 2, "only HOST:PORT"),
        ("link --serial --jitter 1ms", 2, "--jitter is not for --serial"),
        ("link --serial near", 2, "both ends"),
        ("link --serial file far", 2, "cannot make the link file"),
    ],
)
def test_a_wrong_call_names_its_cause(arguments, code, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(arguments.split()) == code
    assert cause in capsys.readouterr().err
