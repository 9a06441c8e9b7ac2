"""Opens a serial port, and words what can go wrong with one."""

import errno
import os
import termios
from typing import Protocol

from netfec.aio.addresses import LinePath
from netfec.errors import NetworkError, UsageError

_CAUSES = {
    errno.ENOENT: "there is no such device: is it plugged in?",
    errno.EACCES: "permission is denied: a port usually belongs to the group dialout or uucp",
    errno.EBUSY: "it is busy: another program has it open",
    errno.EAGAIN: "it is busy: another program has it open",
    errno.ENOTTY: "it is not a serial port",
    errno.EISDIR: "it is not a serial port",
}


class Port(Protocol):
    def fileno(self) -> int: ...

    def close(self) -> None: ...


def open_serial(line: LinePath) -> Port:
    """Raw, 8N1, non-blocking, and locked against other programs that lock it."""
    try:
        import serial
    except ImportError:
        raise UsageError("a serial line needs pyserial: pip install 'netfec[serial]'") from None
    try:
        # The last makes a read with no data fail, so that one of no bytes means a hang-up.
        port: Port = serial.Serial(line.device, line.baud, exclusive=True, inter_byte_timeout=0)
    except (OSError, termios.error) as error:
        number = _number(error)
        cause = _CAUSES.get(number) or (os.strerror(number) if number else str(error))
        failure = NetworkError(f"cannot open {line.device}: {cause}")
        failure.errno = number
        raise failure from None
    except (ValueError, NotImplementedError):
        raise NetworkError(f"cannot set {line.device} to {line.baud} baud") from None
    return port


def _number(error: BaseException | None) -> int:
    """pyserial keeps some error numbers only in the error that it was handling."""
    while error is not None and not (error.args and isinstance(error.args[0], int)):
        error = error.__context__
    return 0 if error is None else int(error.args[0])
