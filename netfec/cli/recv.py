"""`netfec recv`"""

import asyncio
import os
from typing import Annotated, Any

import typer

import netfec
from netfec.aio.server import Handler, refuse_streams
from netfec.cli.access import listening_key
from netfec.cli.collecting import Collecting
from netfec.cli.desk import Desk
from netfec.cli.health import Monitor
from netfec.cli.options import (
    FeedbackBudget,
    Interface,
    Json,
    KeyFile,
    Metrics,
    NoKey,
    Timeout,
    Trace,
)
from netfec.cli.pipes import take_stdout
from netfec.cli.quantities import Address, listening_argument
from netfec.cli.running import StoppedError, run
from netfec.cli.stream_desk import StreamDesk
from netfec.cli.terminal import say
from netfec.errors import TransferError, UsageError
from netfec.files.folder_sink import FolderSink
from netfec.files.manifest import Manifest
from netfec.files.sinks import Sink, StreamSink
from netfec.files.tree import make_folder

MOST_TRANSFERS = 128  # at once: each has a thread and a few of the usual 1024 descriptors

Option = typer.Option


def recv(
    address: Annotated[
        Address, listening_argument("HOST:PORT", "Where to listen, a group, or serial:DEVICE@BAUD.")
    ],
    out: Annotated[
        str, Option(metavar="DIR|-", help="The folder to write to, or - for standard output.")
    ],
    once: Annotated[
        bool,
        Option("--once", help="Exit after one transfer, as --out - does without --keep-going."),
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace files that exist with other content.")
    ] = False,
    keep_going: Annotated[
        bool, Option("--keep-going", help="Report what is lost, and keep all that is not.")
    ] = False,
    key_file: KeyFile = None,
    no_key: NoKey = False,
    interface: Interface = None,
    feedback_budget: FeedbackBudget = None,
    timeout: Timeout = None,
    metrics: Metrics = None,
    trace: Trace = None,
    json: Json = False,
) -> None:
    """Receive files, folders or a stream.

    The sender chooses the scheme. Off loopback, give --key-file or --no-key.
    """
    stdout = take_stdout() if out == "-" else None
    key = listening_key(address, key_file, no_key, "could write here")
    monitor = Monitor(metrics)
    options = {"interface": interface, "feedback_budget": feedback_budget, "timeout": timeout}
    options |= {"trace": trace}
    if stdout is not None and keep_going:
        joining = StreamDesk(stdout, monitor, once=once, as_json=json)
        try:
            run(_serve(joining.attend, joining.over, monitor, address, key=key, **options))
        except StoppedError:
            if once and joining.last is None:
                raise
        joining.conclude()
        return
    if stdout is None:
        _prepare_folder(out)
    folder = os.fsencode(out)

    def make_sink(manifest: Manifest, connection: netfec.Connection) -> Sink:
        if stdout is not None:
            return StreamSink(manifest, stdout)
        return FolderSink(
            manifest, folder, overwrite=overwrite, two_way=connection.two_way, keep_going=keep_going
        )

    once = once or stdout is not None
    desk = Desk(
        make_sink,
        once=once,
        capacity=1 if stdout else MOST_TRANSFERS,
        as_json=json,
        monitor=monitor,
        collecting=None
        if stdout
        else Collecting(folder, overwrite=overwrite, keep_going=keep_going),
    )
    spool = None if stdout else out
    try:
        run(_serve(desk.attend, desk.over, monitor, address, key=key, spool=spool, **options))
    except StoppedError:
        if once and desk.last is None:
            raise
    if desk.failure is not None:
        raise desk.failure
    if desk.failures and (keep_going or once):
        count = f"{desk.failures:,} transfer{'s' * (desk.failures > 1)}"
        raise TransferError(f"something was lost in {count}, as told above")


async def _serve(
    attend: Handler, over: asyncio.Event, monitor: Monitor, address: Address, **options: Any
) -> None:
    async with netfec.serve(attend, *address, broadcasts=True, **options) as server:
        refuse_streams(server)
        say(f"listening on {Address(*server.address[:2])}")
        monitor.watch(server)
        async with monitor:
            await over.wait()


def _prepare_folder(out: str) -> None:
    try:
        make_folder(os.fsencode(out))
    except FileExistsError:
        raise UsageError(f"--out {out} is not a folder") from None
    except OSError as error:
        raise UsageError(f"cannot create --out {out}: {error.strerror}") from error
    if not os.access(out, os.R_OK | os.W_OK | os.X_OK):
        raise UsageError(f"--out {out} is not a folder that you may read and write")
