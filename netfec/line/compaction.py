"""Shortens a datagram by what the line need not carry, as RFC 1144 does for TCP.

A datagram's start differs little from the last one's, and its checksum repeats the frame's.
"""

from typing import NamedTuple

from netfec._native.field import crc32c
from netfec.line.groups import CHECK_SIZE

_START = 24  # bytes: the label, the number and a symbol's header
_MAP_SIZE = _START // 8
_SEAL_SIZE = 2


class Compacted(NamedTuple):
    payload: bytes
    compact: bool
    checked: bool


def _seal(reference: bytes) -> bytes:
    """Guards against a reference that only seems to be the last datagram, after an outage."""
    return crc32c(reference).to_bytes(CHECK_SIZE)[:_SEAL_SIZE]


def _start(datagram: bytes) -> bytes:
    return datagram[:_START].ljust(_START, b"\0")


def compact(datagram: bytes, previous: bytes | None) -> Compacted:
    """`previous` is the last datagram, if the receiver can be counted on to have it."""
    body, check = datagram[:-CHECK_SIZE], datagram[-CHECK_SIZE:]
    checked = crc32c(body).to_bytes(CHECK_SIZE) == check
    whole = Compacted(body if checked else datagram, False, checked)
    if previous is None or len(whole.payload) < _START:
        return whole
    reference = _start(previous)
    changed = [at for at in range(_START) if datagram[at] != reference[at]]
    start = sum(1 << at for at in changed).to_bytes(_MAP_SIZE, "little")
    start = _seal(reference) + start + bytes(datagram[at] for at in changed)
    return (
        Compacted(start + whole.payload[_START:], True, checked) if len(start) < _START else whole
    )


def expand(compacted: Compacted, previous: bytes | None) -> bytes | None:
    """The datagram, or None if it was compacted against another than `previous`."""
    payload = compacted.payload
    if compacted.compact:
        if previous is None or payload[:_SEAL_SIZE] != _seal(_start(previous)):
            return None
        start, rest = bytearray(_start(previous)), payload[_SEAL_SIZE + _MAP_SIZE :]
        changes = int.from_bytes(payload[_SEAL_SIZE : _SEAL_SIZE + _MAP_SIZE], "little")
        changed = [at for at in range(_START) if changes >> at & 1]
        if len(rest) < len(changed):
            return None
        for at, value in zip(changed, rest, strict=False):
            start[at] = value
        payload = bytes(start) + rest[len(changed) :]
    return payload + crc32c(payload).to_bytes(CHECK_SIZE) if compacted.checked else payload
