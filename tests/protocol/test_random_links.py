"""A few of the soak's transfers, and faults put into the product to show that it finds them."""

import os
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

from benchmarks.soak import world
from benchmarks.soak.__main__ import main, soak
from benchmarks.soak.cases import Mishap, random_case
from benchmarks.soak.verdicts import Verdict, judge
from netfec.aio.streams.transport import StreamTransport
from netfec.errors import PeerError
from netfec.protocol.broadcast.group_member import GroupMember
from netfec.protocol.broadcast.group_sender import GroupSender
from netfec.protocol.broadcast.one_way_receiver import OneWayReceiver
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.connection.connection import Connection
from netfec.protocol.session.base import Session
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.streams.buffers import ReceiveBuffer
from netfec.protocol.transfer.streams.stream import Stream

BATCH = 100


@pytest.mark.parametrize("first", range(0, 300, BATCH))
def test_no_wrong_byte_no_hang_no_false_success_and_no_false_failure_on_random_links(first):
    assert soak(range(first, first + BATCH))[0] == []


@pytest.mark.parametrize(
    "seed",
    [37440, 45810, 73302, 41365, 49422],
    ids=[
        "probes jam",
        "after a black hole",
        "with pings",
        "a lost response",
        "a tiny first flight",
    ],
)
def test_cases_that_the_long_soak_has_found(seed):
    assert soak(range(seed, seed + 1))[0] == []


def test_a_group_sends_the_same_datagrams_in_each_replay():
    command = [sys.executable, "-m", "benchmarks.soak", "--replay", "600"]
    root = Path(world.__file__).parents[2]
    first, *others = (
        subprocess.check_output(command, cwd=root, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "123"
    )
    assert others == [first, first]


def instead(kind, name, replacement):
    return lambda patch: patch.setattr(kind, name, replacement)


def around(kind, name, wrapper):
    """`wrapper` gets the real method, and then its arguments."""
    real = getattr(kind, name)
    return instead(kind, name, lambda *arguments: wrapper(real, *arguments))


def reversing(real, *arguments):
    item = real(*arguments)
    return item if isinstance(item, Exception) else bytes(item)[::-1]


def doubling(real, session):
    items = session.inbox.items
    if len(items) > 1:
        items[1] = items[0]
    return real(session)


def failing_at_the_end(real, session, *arguments):
    real(session, *arguments)
    if session.ended and session.peer_closed:
        session.error = PeerError("for no reason")


def forgiving(real, group, member, failure):
    real(group, member, failure)
    group.verdicts[member.name] = None


def calm(mode):
    return lambda case: case.mode == mode and case.mishap is Mishap.NONE and not case.lifetime


def cut(mode, mishap=Mishap.DEAD_LINK):
    return lambda case: case.mode == mode and case.mishap is mishap


WRONG, SUCCESS, CRASH, HANG, FAILURE = Verdict
FAULTS = {
    "a changed message": (WRONG, calm("two-way"), around(Session, "take", reversing)),
    "a changed stream": (WRONG, calm("streams"), around(ReceiveBuffer, "take", reversing)),
    "a doubled message": (WRONG, calm("one-way"), around(Session, "take", doubling)),
    "a dropped message": (SUCCESS, calm("group"), instead(Inbox, "read", lambda *_: None)),
    "an untold gap": (
        SUCCESS,
        cut("one-way", Mishap.LONG_OUTAGE),
        instead(Inbox, "report_gap", lambda *_: None),
    ),
    "a sender that is always content": (
        SUCCESS,
        cut("two-way"),
        instead(Connection, "flushed", True),
    ),
    "a silent member taken for served": (
        SUCCESS,
        cut("group"),
        around(GroupSender, "_dismiss", forgiving),
    ),
    "a stream that ends early": (SUCCESS, calm("streams"), instead(ReceiveBuffer, "whole", True)),
    "a stream that is always delivered": (
        SUCCESS,
        cut("streams"),
        instead(Stream, "delivered", True),
    ),
    "an exception": (CRASH, calm("two-way"), instead(Inbox, "read", None)),
    "no timeout": (
        HANG,
        cut("one-way"),
        instead(OneWayReceiver, "timeout", float("inf")),
    ),
    "a stream that never closes": (HANG, calm("streams"), instead(Stream, "settled", False)),
    "an error at a receiver": (
        FAILURE,
        calm("two-way"),
        around(Connection, "_on_close", failing_at_the_end),
    ),
    "an error at a member": (
        FAILURE,
        calm("group"),
        around(GroupMember, "_on_close", failing_at_the_end),
    ),
    "an error at the sender": (FAILURE, calm("one-way"), instead(OneWaySender, "flushed", False)),
    "an error on a stream": (
        FAILURE,
        calm("streams"),
        around(StreamTransport, "_lose", lambda real, transport, _: real(transport, OSError("!"))),
    ),
}


@pytest.mark.parametrize(("verdict", "suits", "inject"), FAULTS.values(), ids=FAULTS)
def test_the_soak_finds(verdict, suits, inject, monkeypatch):
    inject(monkeypatch)
    monkeypatch.setattr(world, "HUNG_AFTER", 30.0)
    cases = (case for case in map(random_case, range(100_000)) if suits(case) and case.mild)
    faults = (judge(world.World(case)) for case in islice(cases, 40))
    assert verdict in (fault.verdict for fault in faults if fault)


def test_a_fault_fails_the_command_and_can_be_replayed(monkeypatch, capsys):
    assert main(["3", "7", "--processes", "1"]) == 0
    assert "3 transfers from seed 7" in capsys.readouterr().out
    monkeypatch.setattr(Inbox, "read", None)
    assert main(["3", "7", "--processes", "1"]) == 1
    found = capsys.readouterr().out.splitlines()[0]
    assert main(found.split()[-2:]) == 1
    assert found.startswith(capsys.readouterr().out.splitlines()[-1])
