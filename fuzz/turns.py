"""Drives an endpoint as the real driver does, and sees whether that would ever get to sleep."""

from netfec._native.datagrams import Datagrams
from netfec.protocol.endpoint import Endpoint

_SPINNING = 2000  # turns with no time passing


def settle(endpoint: Endpoint, now: float, out: Datagrams) -> None:
    for _ in range(_SPINNING):
        if endpoint.transmit(now, out) > now:
            return
    raise AssertionError("an endpoint spins")
