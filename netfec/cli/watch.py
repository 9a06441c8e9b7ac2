"""`netfec send --watch`: sends each file of a folder once it is completely written, for ever."""

import asyncio
import contextlib
import math
import os
import stat
from collections.abc import AsyncIterator
from time import monotonic

from netfec.cli.health import Monitor
from netfec.cli.quantities import Address
from netfec.cli.running import FailedError, StoppedError, run
from netfec.cli.terminal import say
from netfec.cli.watch_senders import BatchSender, FeedSender, Opener, WatchLog
from netfec.errors import NetfecError, TransferError, UsageError
from netfec.files.changes import Changes
from netfec.files.manifest import shown
from netfec.files.roots import Patterns, Roots
from netfec.files.watching import WatchedFiles

TICK = 0.25
LOOK_EVERY = 30.0  # at everything, for the changes that give no hint, as on NFS
_LOOKING_SHARE = 0.02  # of the time, at most, for a folder so large that a look is slow
_BATCH = 1000  # files for one connection: its round trips and its measuring are shared
_RECONNECT_AFTER = 2.0
_GRACE = 1.0  # seconds after a signal, in which what has all but arrived is seen through


def watch_folders(
    paths: list[str],
    exclude: Patterns,
    address: Address,
    opener: Opener,
    metrics: Address | None,
    *,
    one_way: bool,
    repeats: bool,
    as_json: bool,
) -> None:
    """Until a signal. Raises then if something in the folders has not been sent."""
    if "-" in paths:
        raise UsageError("--watch takes folders, and - is standard input")
    roots = Roots(paths, exclude)
    for name, path in roots.tops.items():
        if not stat.S_ISDIR(roots.status(name).st_mode):
            raise UsageError(f"--watch takes folders, and {shown(path)} is a file")
    log = WatchLog(WatchedFiles(roots, say), address, Monitor(metrics), as_json=as_json)
    sender = FeedSender(log, opener, repeats=repeats) if one_way else BatchSender(log, opener)
    with contextlib.suppress(StoppedError):
        run(_watch(log, sender))
    if unsent := log.files.unsent():
        others = f" and {len(unsent) - 1:,} more" * (len(unsent) > 1)
        error = TransferError(f"stopped with {shown(unsent[0])}{others} not sent")
        raise FailedError(error, {"unsent": list(map(os.fsdecode, unsent))})


async def _watch(log: WatchLog, sender: BatchSender | FeedSender) -> None:
    tops = log.files.roots.tops
    async with log.monitor, contextlib.aclosing(sender):
        with contextlib.closing(Changes(tops)) as changes:
            say(f"watching {', '.join(map(os.fsdecode, tops.values()))}")
            async for names in _batches(log.files, changes):
                try:
                    await _with_grace(asyncio.create_task(sender.send(names)))
                except UsageError:
                    raise
                except NetfecError as error:
                    log.go_down(error)
                    await asyncio.sleep(_RECONNECT_AFTER)


async def _with_grace(sending: "asyncio.Task[None]") -> None:
    try:
        await asyncio.shield(sending)
    except asyncio.CancelledError:
        with contextlib.suppress(NetfecError, TimeoutError):
            await asyncio.wait_for(sending, _GRACE)
        raise


async def _batches(files: WatchedFiles, changes: Changes) -> AsyncIterator[list[bytes]]:
    """What is due, which is often nothing."""
    look_at = -math.inf
    while True:
        hints, now = changes.take(), monotonic()
        if now >= look_at:
            await asyncio.to_thread(files.look, files.roots.tops, now)
            look_at = now + max(LOOK_EVERY, (monotonic() - now) / _LOOKING_SHARE)
        elif hints:
            await asyncio.to_thread(files.look, hints, now)
        names = await asyncio.to_thread(files.due, monotonic(), _BATCH) if files.waiting else []
        yield names
        if len(names) < _BATCH:
            await asyncio.sleep(TICK)
