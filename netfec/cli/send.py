"""`netfec send`"""

import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Annotated

import typer

import netfec
from netfec.aio.opening import Opening, given
from netfec.cli import summary
from netfec.cli.options import (
    FeedbackBudget,
    Interface,
    Json,
    KeyFile,
    Metrics,
    Mtu,
    Rate,
    SchemeName,
    Timeout,
    Trace,
)
from netfec.cli.pipes import take_stdin
from netfec.cli.progress import Display
from netfec.cli.quantities import Address, address_argument, share_option
from netfec.cli.running import FailedError, run
from netfec.cli.terminal import say
from netfec.errors import NetfecError, UsageError
from netfec.files import Transfer, read_key
from netfec.files.packer import CannotWithdrawError
from netfec.files.roots import Roots
from netfec.files.sending import repeat_manifest, send_source
from netfec.files.sources import FileSource, Source, StreamSource
from netfec.files.transfer import IncompleteError, Tally

Option = typer.Option
Opener = Callable[[], Opening[netfec.Connection]]


def send(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="PATH", help="Files and folders, or - for standard input."),
    ],
    address: Annotated[
        Address, address_argument("HOST:PORT", "The receiver, a group, or serial:DEVICE@BAUD.")
    ],
    scheme: SchemeName = None,
    rate: Rate = None,
    feedback_budget: FeedbackBudget = None,
    key_file: KeyFile = None,
    one_way: Annotated[
        bool, Option("--one-way", help="Broadcast with no feedback. On UDP it needs --rate.")
    ] = False,
    loss: Annotated[
        float | None, share_option("Broadcast: the loss to provide for.  [default: 1%]")
    ] = None,
    burst: Annotated[
        float | None, Option(metavar="N", help="Broadcast: the mean run of losses to provide for.")
    ] = None,
    ber: Annotated[
        float | None, share_option("Broadcast: the bit error rate to provide for, with jrc.")
    ] = None,
    failure: Annotated[
        float | None, share_option("Broadcast: the chance of failure to accept.  [default: 0.1%]")
    ] = None,
    repeat: Annotated[
        int | None,
        Option(metavar="N", help="Broadcast: send N passes in all, each of fresh symbols."),
    ] = None,
    receivers: Annotated[
        int | None, Option(metavar="N", help="Broadcast to N receivers that give feedback.")
    ] = None,
    interface: Interface = None,
    ttl: Annotated[
        int | None, Option(metavar="N", help="Broadcast: the hops that multicast may take.")
    ] = None,
    mtu: Mtu = None,
    timeout: Timeout = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The file name for -.  [default: stdin]"),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="PATTERN", help="Leave out what matches, as in .gitignore. Repeatable."),
    ] = None,
    watch: Annotated[
        bool, Option("--watch", help="Go on sending each file that appears or changes.")
    ] = False,
    metrics: Metrics = None,
    trace: Trace = None,
    json: Json = False,
) -> None:
    """Send files, folders or standard input.

    To resume a transfer that was cut off, run the same command again.
    """
    key = None if key_file is None else read_key(key_file)
    options = given(
        scheme=scheme, rate=rate, feedback_budget=feedback_budget, key=key, mtu=mtu, timeout=timeout
    )
    options |= given(trace=trace)
    broadcast_options = given(
        loss=loss,
        burst=burst,
        ber=ber,
        failure=failure,
        repeat=repeat,
        receivers=receivers,
        interface=interface,
        ttl=ttl,
    )
    if address.port == 0 and not address.is_line:
        raise UsageError("port 0 cannot be called: give the port that `netfec recv` printed")
    if one_way and receivers is not None:
        raise UsageError("--receivers waits for feedback and --one-way takes none: choose one")
    is_broadcast = one_way or receivers is not None
    if broadcast_options and not is_broadcast:
        flag = next(iter(broadcast_options))
        raise UsageError(f"--{flag} is for a broadcast: add --one-way or --receivers, or drop it")
    if metrics is not None and not watch:
        raise UsageError("--metrics is for a sender that keeps running: add --watch, or drop it")
    opener: Opener = partial(
        netfec.broadcast if is_broadcast else netfec.connect,
        address.host,
        address.port,
        **options,
        **broadcast_options,
    )
    opener()  # which checks the options, and opens nothing
    if name is not None and paths != ["-"]:
        raise UsageError("--name is for standard input: files keep their own names")
    if watch:
        from netfec.cli.watch import watch_folders  # loads watchfiles

        repeats = (repeat or 1) > 1
        watch_folders(
            paths,
            exclude or (),
            address,
            opener,
            metrics,
            one_way=one_way,
            repeats=repeats,
            as_json=json,
        )
        return
    source = _source(paths, name, exclude or [])
    for path, what in source.manifest.skipped.items():
        say(f"skipping {path}: it is {what}")
    run(_send_all(source, opener, one_way=one_way, as_json=json))


def _source(paths: list[str], name: str | None, exclude: list[str]) -> Source:
    if paths == ["-"]:
        if exclude:
            raise UsageError("--exclude is for files and folders, and - is standard input")
        return StreamSource(take_stdin(), "stdin" if name is None else name)
    if "-" in paths:
        raise UsageError("- is standard input, which is sent alone; a file of that name is ./-")
    return FileSource(Roots(paths, exclude))


async def _send_all(source: Source, opener: Opener, *, one_way: bool, as_json: bool) -> None:
    while source.manifest.top_names:
        try:
            return await _send(source, opener(), one_way=one_way, as_json=as_json)
        except FailedError as failure:
            if not (
                isinstance(failure.cause, CannotWithdrawError) and isinstance(source, FileSource)
            ):
                raise
            say(f"netfec: {failure.cause}; the receiver is older, so starting again without it")
            source.leave_out_failed()
    error = IncompleteError(Tally(source.manifest).arrived(), source.manifest.failed)
    raise FailedError(summary.itemized(error, "sent"), summary.failure_fields(error))


async def _send(
    source: Source,
    opening: AbstractAsyncContextManager[netfec.Connection],
    *,
    one_way: bool,
    as_json: bool,
) -> None:
    started = time.monotonic()
    connection: netfec.Connection | None = None
    is_confirmed = False
    outcome: Transfer | IncompleteError
    label, total = summary.label(source.manifest), source.manifest.size
    try:
        with Display().bar(label, total, lambda: _unconfirmed(connection)) as bar:
            async with opening as connection:
                try:
                    outcome = await send_source(connection, source, bar.update)
                except IncompleteError as error:  # the rest must still arrive
                    outcome = error
                is_confirmed, ended = connection.two_way, time.monotonic()
                if one_way:
                    await repeat_manifest(connection, source.manifest)
    except NetfecError as error:
        if not is_confirmed:  # otherwise only the goodbye was lost
            for reason in (
                () if isinstance(error, CannotWithdrawError) else source.manifest.failed.values()
            ):
                say(f"netfec: {reason}")
            raise FailedError(error, _fields(connection)) from error
    verb = "sent" if one_way else "delivered"
    if isinstance(outcome, IncompleteError):
        fields = _fields(connection) | summary.failure_fields(outcome)
        raise FailedError(summary.itemized(outcome, verb), fields)
    seconds = (ended if is_confirmed else time.monotonic()) - started
    summary.report(verb, outcome, seconds, _fields(connection), as_json=as_json)


def _unconfirmed(connection: netfec.Connection | None) -> int:
    if connection is None:
        return 0
    stats = connection.stats
    return stats.bytes_sent - stats.bytes_delivered


def _fields(connection: netfec.Connection | None) -> dict[str, object]:
    if connection is None:
        return {}
    fields = summary.connection_fields(connection)
    return fields | {"receivers": connection.receivers} if connection.receivers else fields
