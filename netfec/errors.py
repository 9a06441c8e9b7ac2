"""Every error that netfec raises. Each says which side is at fault."""

import math
from typing import Self


class NetfecError(Exception):
    """The base of all netfec errors."""

    options: tuple[str, ...] = ()

    def about(self, *options: str) -> Self:
        """Note the options that may mend this, for a command line to name by its own flags."""
        self.options = options
        return self


class UsageError(NetfecError, ValueError):
    """The caller is at fault: an option, a parameter or a message is not acceptable."""


class NetworkError(NetfecError, OSError):
    """This host is at fault: a name does not resolve, a port is taken, an interface is missing."""


class PeerError(NetfecError):
    """The peer refused the connection, aborted it or broke the protocol."""


class PeerTimeoutError(PeerError, TimeoutError):
    """The peer or the path to it is at fault: nothing got through within the timeout."""


class ConnectionClosedError(NetfecError):
    """The connection ended in good order, so there is nothing more to send or receive."""


class GapError(NetfecError):
    """The link lost part of a one-way broadcast. Receiving again continues after the gap."""


class DecodeError(NetfecError):
    """The symbols or packets at hand are too few, or too damaged, to give the data."""


class TransferError(NetfecError):
    """Files were not delivered: they could not be read, written or verified."""


def require_range(name: str, value: object, low: float, high: float) -> None:
    """Raise UsageError unless `value` lies from `low` to `high`, and is whole if they both are."""
    whole = isinstance(low, int) and isinstance(high, int)
    if isinstance(value, int if whole else int | float) and low <= value <= high:
        return
    kind = "a whole number" if whole else "a number"
    most = high if whole or high < 1e6 else f"{high:g}"
    span = f"of at least {low}" if high == math.inf else f"from {low} to {most}"
    raise UsageError(f"{name} must be {kind} {span}, not {value!r}")


def require_callable(name: str, value: object) -> None:
    if not callable(value):
        raise UsageError(f"{name} must be a function, not {value!r}")
