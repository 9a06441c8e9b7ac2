"""What `send` and `recv` say about a transfer: a line for people, and fields for scripts."""

import dataclasses
import os

import netfec
from netfec.cli.quantities import Address, format_rate, format_size, format_time
from netfec.cli.terminal import print_json, say
from netfec.errors import TransferError
from netfec.files import Transfer
from netfec.files.manifest import Manifest, shown
from netfec.files.transfer import IncompleteError


def label(manifest: Manifest) -> str:
    names = manifest.top_names
    if len(names) != 1:
        return _count(len(manifest.files), "file")
    return os.fsdecode(names[0]) + ("/" if manifest.folders else "")


def peer(connection: netfec.Connection) -> str:
    return str(Address(*connection.remote_address[:2]))


def connection_fields(connection: netfec.Connection) -> dict[str, object]:
    return {"peer": peer(connection), "stats": dataclasses.asdict(connection.stats)}


def report(
    verb: str, transfer: Transfer, seconds: float, fields: dict[str, object], *, as_json: bool
) -> None:
    goodput = 8 * (transfer.size - transfer.reused) / max(seconds, 1e-6)
    line = f"{verb} {_contents(transfer)}, {format_size(transfer.size)}"
    line += f" in {format_time(seconds)} ({format_rate(goodput)})"
    if transfer.reused:
        line += f"; {format_size(transfer.reused)} was there already"
    if transfer.skipped:
        line += f"; {len(transfer.skipped):,} skipped"
    say(line)
    if as_json:
        figures = {"seconds": seconds, "goodput": goodput}
        print_json({"ok": True, **dataclasses.asdict(transfer), **figures, **fields})


def failure_fields(error: Exception) -> dict[str, object]:
    """If the transfer went on without some files: what arrived, and why each other did not."""
    if not isinstance(error, IncompleteError):
        return {}
    return {**dataclasses.asdict(error.transfer), "failed": error.failed}


def itemized(error: Exception, verb: str, prefix: str = "netfec: ") -> Exception:
    """Print a line for each file that has failed, and give the error that sums them up."""
    if not isinstance(error, IncompleteError):
        return error
    arrived = error.transfer.files
    if len(error.failed) == 1:
        others = f"; {_count(arrived, 'other file')} {verb}" if arrived else ""
        return TransferError(f"{error}{others}").about(*error.options)
    for reason in error.failed.values():
        say(prefix + reason)
    first = next(iter(error.failed))
    total = f"{shown(os.fsencode(first))} and {len(error.failed) - 1:,} more failed"
    return TransferError(f"{total}; {_count(arrived, 'file')} {verb}").about(*error.options)


def _contents(transfer: Transfer) -> str:
    if transfer.path is not None and transfer.folders == transfer.path.count("/"):
        return transfer.path
    if transfer.folders:
        return f"{_count(transfer.files, 'file')} and {_count(transfer.folders, 'folder')}"
    return _count(transfer.files, "file")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
