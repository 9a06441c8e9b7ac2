"""How a command runs and ends: the event loop, signals, and errors as one line and an exit code.

A command does not handle its errors. It lets them rise to `main`, which reports them here.
"""

import asyncio
import contextlib
import os
import signal
import time
from collections.abc import Coroutine, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import typer
import uvloop

from netfec.cli.terminal import print_json, say
from netfec.errors import NetfecError, UsageError

T = TypeVar("T")

NOT_DELIVERED = 1
WRONG_CALL = 2
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SAME_SIGNAL = 0.2  # seconds: timeout(1) sends its signal to us and then to our process group

FLAGS: ContextVar[frozenset[str]] = ContextVar("flags", default=frozenset())  # the command's own


class StoppedError(Exception):
    """Ctrl-C or SIGTERM stopped the command. A command that runs until then may catch this."""

    def __init__(self, number: signal.Signals) -> None:
        super().__init__(f"stopped by {number.name}")
        self.exit_code = 128 + number  # as the shells report it


class FailedError(Exception):
    """An error, together with more fields for the JSON summary that reports it."""

    def __init__(self, cause: Exception, summary: Mapping[str, object]) -> None:
        super().__init__(cause)
        self.cause = cause
        self.summary = summary


def run(work: Coroutine[Any, Any, T]) -> T:
    """Run `work` on uvloop. A signal cancels it and raises StoppedError; a later one kills."""
    _fill_standard_descriptors()
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        return runner.run(_until_stopped(work))


def _fill_standard_descriptors() -> None:
    """uvloop aborts the process if it gets descriptor 0, 1 or 2, which a caller may have closed."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


async def _until_stopped(work: Coroutine[Any, Any, T]) -> T:
    loop = asyncio.get_running_loop()
    task = loop.create_task(work)
    heard: list[signal.Signals] = []

    def stop(number: signal.Signals) -> None:
        if heard:
            return
        heard.append(number)
        for each in STOP_SIGNALS:
            signal.signal(each, partial(_die_after, time.monotonic() + _SAME_SIGNAL))
        task.cancel(f"stopped by {number.name}")

    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, stop, number)
    try:
        return await task
    except asyncio.CancelledError:
        if heard:
            raise StoppedError(heard[0]) from None
        raise


def _die_after(moment: float, number: int, frame: object) -> None:
    if time.monotonic() >= moment:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def describe(error: BaseException) -> str:
    """The cause of an error, as a person wants to read it."""
    if isinstance(error, typer.TyperException):
        message = error.format_message()
        # Typer fills the arguments from both ends, so the one that it names may well be there.
        if message.startswith("Missing argument") and (context := getattr(error, "ctx", None)):
            message = f"Missing argument. {context.get_usage()}"
        return " ".join(message.split())
    if isinstance(error, OSError) and error.strerror:
        place = (
            f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        )
        return place + error.strerror
    return with_flags(error) or type(error).__name__


def with_flags(error: BaseException, prefix: str = "") -> str:
    """The error's words, and those of the running command's flags that may mend it."""
    options = error.options if isinstance(error, NetfecError) else ()
    flags = ("--key-file" if name == "key" else f"--{name.replace('_', '-')}" for name in options)
    hint = " or ".join(prefix + flag for flag in flags if flag in FLAGS.get())
    return f"{error} (see {hint})" if hint else str(error)


def report_failure(error: Exception, *, as_json: bool) -> int:
    """Say why the command failed and return its exit code. A bug in netfec is raised again."""
    summary: Mapping[str, object] = {}
    if isinstance(error, FailedError):
        summary, error = error.summary, error.cause
    if isinstance(error, typer.TyperException | StoppedError):
        code = error.exit_code
    elif isinstance(error, UsageError):
        code = WRONG_CALL
    elif isinstance(error, NetfecError | OSError):
        code = NOT_DELIVERED
    else:
        raise error
    say(f"netfec: {describe(error)}")
    if as_json:
        with contextlib.suppress(NetfecError):  # the line above has said what matters
            print_json({**summary, "ok": False, "error": describe(error)})
    return code
