"""What was wrong with a transfer, by what its programs sent, got and were told."""

import traceback
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

from benchmarks.soak.cases import FATAL, PATIENT, Case, Ending, Mishap
from benchmarks.soak.streams import StreamEnd
from benchmarks.soak.world import Attempt, Reader, World
from netfec.errors import GapError


class Verdict(StrEnum):
    """The gravest first."""

    WRONG_BYTES = "wrong bytes"
    FALSE_SUCCESS = "false success"
    CRASH = "crash"
    HANG = "hang"
    FALSE_FAILURE = "false failure"


class Fault(NamedTuple):
    verdict: Verdict
    detail: str


def judge(world: World) -> Fault | None:
    """Play it, and return its gravest fault."""
    try:
        finished = world.play()
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Fault(Verdict.CRASH, f"{error!r} at {place.filename}:{place.lineno}")
    faults = [] if finished else [Fault(Verdict.HANG, "a session has not ended")]
    for attempt in world.attempts:
        faults += _of_messages(world.case, attempt)
        faults += _of_streams(attempt)
        if _must_succeed(world, attempt):
            faults += [Fault(Verdict.FALSE_FAILURE, why) for why in failures(world.case, attempt)]
    return min(faults, key=lambda fault: list(Verdict).index(fault.verdict), default=None)


def failures(case: Case, attempt: Attempt) -> Iterator[str]:
    """All that went wrong at either end, but for what the programs brought about themselves."""
    if attempt.writer.error or not _sender_is_content(attempt):
        yield f"the sender: {attempt.writer.error or 'not all was confirmed'}"
    if len({reader.receiver for reader in attempt.readers}) < len(case.links):
        yield "a receiver has heard nothing"
    for reader in attempt.readers:
        gaps = [item for item in reader.items if isinstance(item, GapError)]
        if gaps or not _is_content(reader):
            yield f"a receiver: {reader.session.error or (gaps or ['it has not heard the end'])[0]}"
    for pair in attempt.pairs:
        if all(end.script.ending is Ending.HALF_CLOSE for end in pair):
            for end in pair:
                if end.error or not (end.got_end and end.lost):
                    yield f"a stream: {end.error or 'it has not heard the end'}"


def _must_succeed(world: World, attempt: Attempt) -> bool:
    case = world.case
    if world.struck and attempt is world.attempts[0]:
        unrepaired = case.declared_link is not None and case.mishap is Mishap.OUTAGE
        if case.mishap in FATAL or unrepaired:
            return False
    return case.mild or case.options.timeout == PATIENT


def _is_content(reader: Reader) -> bool:
    return reader.session.ended and reader.session.error is None


def _sender_is_content(attempt: Attempt) -> bool:
    """As `Connection.flush` judges it, even if an error has come since."""
    session, all_sent = attempt.writer.session, len(attempt.writer.sent_at) == len(attempt.messages)
    return session is not None and all_sent and session.flushed


def _of_messages(case: Case, attempt: Attempt) -> Iterator[Fault]:
    session = attempt.writer.session
    owed = len(attempt.messages) - (session.stats().messages_expired if session else 0)
    lives: dict[tuple[int, int], list[Reader]] = {}
    for reader in attempt.readers:
        lives.setdefault((reader.receiver, reader.life), []).append(reader)
    served = set()
    for (receiver, _), readers in lives.items():
        items = [item for reader in readers for item in reader.items]
        got = [item for item in items if isinstance(item, bytes)]
        if not _is_selection(attempt.messages, got, case.options.ordered):
            yield Fault(Verdict.WRONG_BYTES, "a message is changed, doubled or out of order")
        elif case.options.ordered and not case.lifetime and _hides_a_gap(attempt.messages, items):
            yield Fault(Verdict.FALSE_SUCCESS, "a receiver was not told of a gap")
        if len(got) >= owed:
            served.add(receiver)
        elif _is_content(readers[-1]) and len(got) == len(items):
            yield Fault(Verdict.FALSE_SUCCESS, f"a receiver has {len(got)} of {owed} messages")
    if session and owed and case.declared_link is None:
        confirmed = sum(verdict is None for verdict in session.verdicts.values())
        if case.mode != "group" or attempt.writer.done:
            confirmed = max(confirmed, len(case.links) * _sender_is_content(attempt))
        if confirmed > len(served):
            yield Fault(Verdict.FALSE_SUCCESS, "the sender counts on messages that did not arrive")


def _is_selection(sent: list[bytes], got: list[bytes], ordered: bool) -> bool:
    remaining = iter(sent)
    return all(each in remaining for each in got) if ordered else Counter(got) <= Counter(sent)


def _hides_a_gap(sent: list[bytes], items: list[bytes | GapError]) -> bool:
    at, anywhere = 0, False
    for is_gap, group in groupby(items, lambda item: isinstance(item, GapError)):
        if not is_gap:
            run = list(group)
            starts = range(at, len(sent) if anywhere else at + 1)
            at = next((n + len(run) for n in starts if sent[n : n + len(run)] == run), None)
            if at is None:
                return True
        anywhere = is_gap
    return False


def _of_streams(attempt: Attempt) -> Iterator[Fault]:
    killed = attempt.killed, any(reader.killed for reader in attempt.readers)
    for app, dead in zip(attempt.apps, killed, strict=True):
        if attempt.done and not dead and any(end.transport and not end.lost for end in app.ends):
            yield Fault(Verdict.HANG, "a stream has outlived its connection")
    for first, second in attempt.pairs:
        yield from _of_direction(first, second)
        yield from _of_direction(second, first)


def _of_direction(writer: StreamEnd, reader: StreamEnd) -> Iterator[Fault]:
    if not writer.written.startswith(reader.got):
        yield Fault(Verdict.WRONG_BYTES, "a stream's bytes are not those that were written")
    elif reader.got_end and not (writer.ended and reader.got == writer.written):
        yield Fault(Verdict.FALSE_SUCCESS, "a stream that was cut short has ended in good order")
    # As with TCP, a reader that has left may yet have acknowledged what it then throws away.
    closed = writer.ended and writer.lost and writer.error is None
    arrived = reader.stream.incoming.received if reader.stream else 0
    if closed and reader.script.ending is Ending.HALF_CLOSE and arrived < len(writer.written):
        yield Fault(Verdict.FALSE_SUCCESS, "a stream has closed with its bytes undelivered")
