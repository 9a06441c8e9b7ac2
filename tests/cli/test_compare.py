import json
import sys

import pytest

from netfec.cli import main

SMALL = ["compare", "--size", "50kB"]


def test_the_table_fits_a_terminal_and_ends_with_a_command(capsys):
    assert main([*SMALL, "--loss", "2%", "--ber", "1e-3", "--burst", "3", "--rate", "1.5M"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) < 80
    assert " ".join(lines[-2:]).replace("\\", "").split()[4:] == (
        "--scheme jrc --rate 1.5M --one-way --loss 2% --burst 3 --ber 0.001".split()  # noqa: SIM905
    )


def test_json_and_a_plot_come_together(capsys, tmp_path):
    assert main([*SMALL, "--loss", "10%", "--json", "--plot", str(tmp_path / "plot.svg")]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["ok"], summary["size"], summary["link"]["loss"]) == (True, 50_000, 0.1)
    assert f"{summary['recommended']} (recommended)" in (tmp_path / "plot.svg").read_text()
    for row in summary["schemes"]:
        assert {"seconds", "wire_cost", "return_bytes", "rounds", "early_recovery"} < set(row)
        assert row["cpu_seconds"] > 0


def test_a_recording_is_replayed_and_summed_up(capsys, tmp_path):
    (path := tmp_path / "down").write_text("500\n" * 20)
    call = ["compare", "--size", "5kB", "--recording", str(path)]
    assert main([*call, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["link"]["recording"] == {"seconds": 0.5, "rate": 480_000}
    assert min(row["seconds"] for row in summary["schemes"]) > 1.5
    assert main(call) == 0
    assert "--rate" not in capsys.readouterr().out
    assert main([*call, "--rate", "1M"]) == main([*call, "--turnaround", "1s"]) == 2


def test_a_dead_link_fails_with_a_clear_answer(capsys):
    assert main(["compare", "--loss", "100%", "--json"]) == 1
    summary = json.loads(capsys.readouterr().out)
    assert (summary["ok"], summary["recommended"]) == (False, None)
    assert {row["error"] for row in summary["schemes"]} == {"no packet arrives"}


def test_without_matplotlib_the_results_come_and_the_extra_is_named(capsys, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main([*SMALL, "--plot", str(tmp_path / "plot.png")]) == 2
    printed = capsys.readouterr()
    assert "Wire cost" in printed.out
    assert "netfec[plot]" in printed.err
    assert main([*SMALL, "--json", "--plot", str(tmp_path / "plot.png")]) == 2
    assert json.loads(capsys.readouterr().out)["schemes"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--rate 0", "rate"),
        ("--size 0", "size"),
        ("--burst 0", "burst"),
        ("--receivers 0", "receivers"),
        ("--one-way --feedback-budget 1k", "no feedback"),
        ("--plot plot.txt", ".png"),
        ("--plot no/such/plot.png", "no folder"),
    ],
)
def test_a_wrong_call_names_its_cause(options, cause, capsys):
    assert main(["compare", *options.split()]) == 2
    assert cause in capsys.readouterr().err
