"""The life of every kind of session, as tables: in this state, this event leads to that one.

An event that a state does not list is ignored there. So an end that has begun to close in good
order cannot be closed again, and one that has finished keeps its outcome.

One rule holds for all endings. No end takes a truncated stream for a whole one, or undelivered data
for delivered; and when all has arrived, neither end fails. Hence an end takes no more data once it
has said how much it has, and it repeats that for as long as its peer could still be waiting.
"""

from enum import Enum, auto


class State(Enum):
    OPENING = auto()  # waiting for the peers to answer
    OPEN = auto()
    FLUSHING = auto()  # the application has closed, and some of its data is unconfirmed
    CLOSING = auto()  # repeating that we have finished
    ANSWERING = auto()  # repeating the answer to the peer's CLOSE or ABORT
    PEER_CLOSED = auto()  # the stream is whole, and the sender waits for our application's verdict
    DRAINING = auto()  # the sender has finished or is gone, and what arrived is still being read
    ABORTING = auto()  # repeating why we gave up
    CLOSED = auto()


class Event(Enum):
    ESTABLISHED = auto()
    CLOSE = auto()  # by the application
    ABORT = auto()  # by the application, or for the peer's fault
    FLUSHED = auto()
    PEER_CLOSED = auto()
    PEER_ABORTED = auto()
    PEER_SILENT = auto()  # for the timeout
    ANSWERED = auto()  # the peer has heard our last frame
    FINISHED = auto()  # nothing is left to say, to wait for or to read
    FAILED = auto()  # there is no way to go on, nor to tell the peer


Transitions = dict[State, dict[Event, State]]
_S, _E = State, Event


def _table(rows: Transitions) -> Transitions:
    """Whatever is not yet closed may fail."""
    return {state: row | {_E.FAILED: _S.CLOSED} for state, row in rows.items()} | {_S.CLOSED: {}}


_ABORT = {_E.ABORT: _S.ABORTING}
_FINISH = {_E.FINISHED: _S.CLOSED}
_HEARD_OR_GIVEN_UP = _FINISH | {_E.ANSWERED: _S.CLOSED}
_ANSWER = {_E.PEER_CLOSED: _S.ANSWERING, _E.PEER_ABORTED: _S.ANSWERING}

DIALER = _table({_S.OPENING: {_E.ESTABLISHED: _S.CLOSED}})

CONNECTION = _table(
    {
        _S.OPEN: {_E.CLOSE: _S.FLUSHING} | _ABORT | _ANSWER,
        _S.FLUSHING: {_E.FLUSHED: _S.CLOSING} | _ABORT | _ANSWER,
        _S.CLOSING: {_E.ANSWERED: _S.ANSWERING} | _ABORT | _ANSWER | _FINISH,
        _S.ANSWERING: _HEARD_OR_GIVEN_UP,
        _S.ABORTING: {_E.PEER_ABORTED: _S.ANSWERING} | _HEARD_OR_GIVEN_UP,
    }
)

GROUP_SENDER = _table(
    {
        _S.OPENING: {_E.ESTABLISHED: _S.OPEN} | _ABORT,
        _S.OPEN: {_E.CLOSE: _S.FLUSHING} | _ABORT | _FINISH,
        _S.FLUSHING: {_E.FLUSHED: _S.CLOSING} | _ABORT | _FINISH,
        _S.CLOSING: _ABORT | _FINISH,
        _S.ABORTING: _FINISH,
    }
)

GROUP_MEMBER = _table(
    {
        _S.OPEN: {_E.CLOSE: _S.CLOSING, _E.PEER_CLOSED: _S.PEER_CLOSED} | _ABORT,
        _S.PEER_CLOSED: {_E.CLOSE: _S.CLOSING} | _ABORT,
        _S.CLOSING: _ABORT | _HEARD_OR_GIVEN_UP,
        _S.ABORTING: _HEARD_OR_GIVEN_UP,
    }
)

ONE_WAY_SENDER = _table(
    {
        _S.OPEN: {_E.CLOSE: _S.FLUSHING} | _ABORT,
        _S.FLUSHING: {_E.FLUSHED: _S.CLOSING} | _ABORT,
        _S.CLOSING: _ABORT | _FINISH,
        _S.ABORTING: _FINISH,
    }
)

_LEAVE = {_E.CLOSE: _S.CLOSED, _E.ABORT: _S.CLOSED}

ONE_WAY_RECEIVER = _table(
    {
        _S.OPEN: dict.fromkeys((_E.PEER_CLOSED, _E.PEER_ABORTED, _E.PEER_SILENT), _S.DRAINING)
        | _LEAVE,
        _S.DRAINING: _LEAVE | _FINISH,
    }
)

# All that is left of a connection or a broadcast, while its peer may still send.
TIME_WAIT = _table({})
