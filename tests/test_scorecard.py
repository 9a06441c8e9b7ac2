import itertools
import random
from dataclasses import replace

import pytest

from benchmarks.scorecard import cases, varying
from benchmarks.scorecard.__main__ import main
from benchmarks.scorecard.measure import Case, measure
from netfec.lab import Link

LINK = Link(rate=1e6, delay=0.025, queue=0.4)


def test_the_capacity_follows_the_changes_and_leaves_out_the_loss():
    later = Link(rate=8e6, loss=0.5)
    case = Case(LINK, LINK, 10, changes=((2, later, later),))
    assert (case.capacity(1), case.capacity(3)) == (125_000, 750_000)


def test_a_made_up_recording_has_the_rates_of_its_spans():
    recording = varying.record(itertools.cycle([(0.5, 1.2e6), (0.5, 0)]), 2)
    assert [recording.capacity(time) for time in (0.5, 1, 2)] == [75_000, 75_000, 150_000]
    assert varying.record(varying.cellular(random.Random(1), 1e5, 2), 5).seconds >= 5


def test_cubic_fills_a_deep_queue_and_bbr_does_not():
    cubic, bbr = (measure(Case(LINK, LINK, 9, settled=3), kind=kind) for kind in ("cubic", "bbr"))
    assert min(cubic.share, bbr.share) > 0.9
    assert bbr.queue < 0.15 < 0.3 < cubic.queue


def test_random_loss_slows_cubic_and_not_bbr():
    link = replace(LINK, rate=4e6, loss=0.05)
    cubic, bbr = (measure(Case(link, link, 4), kind=kind) for kind in ("cubic", "bbr"))
    assert cubic.share < 0.5 < 0.75 < bbr.share


def test_the_model_of_tcp_survives_reordering():
    link = replace(LINK, jitter=0.05)
    assert measure(Case(link, link, 3), kind="bbr").share > 0.1


def test_flows_share_one_capacity_and_a_seed_fixes_the_figures():
    case = Case(LINK, LINK, 8, start=1, rivals=(("cubic", 0),))
    first, again = (replace(measure(case, kind="bbr"), cpu=0) for _ in range(2))
    assert first == again
    assert 0 < first.share < 0.85 < first.share + first.other_share < 1


def test_a_sized_transfer_is_timed_to_its_last_byte_or_has_no_share():
    done, late = (measure(Case(LINK, LINK, seconds, size=50_000)) for seconds in (60, 0.3))
    assert (done.error, late.error, late.share) == (None, "unfinished", 0)
    assert 0.3 < done.share < 1 < done.wire_cost


def test_the_command_ranks_the_cases_that_match(capsys):
    main(["profile/(modem|radio)-9600", "--flow", "bbr", "--jobs", "1", "--worst", "1"])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Least share")
    assert lines[1].split()[0] in cases.NAMES
    assert lines[-1].split()[:2] == ["all", "2"]


@pytest.mark.parametrize("arguments", [["nonesuch"], ["("], ["--seeds", "0"]])
def test_a_wrong_call_is_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
