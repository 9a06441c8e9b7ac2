"""Who may call a command that listens: off loopback, the user must say."""

import ipaddress
import socket

from netfec.cli.quantities import Address
from netfec.cli.running import describe
from netfec.errors import NetworkError, UsageError
from netfec.files import read_key


def listening_key(
    address: Address | None, key_file: str | None, no_key: bool, risk: str
) -> bytes | None:
    """The key, if any. `risk` says what a stranger could do, having reached `address`."""
    if key_file is not None and no_key:
        raise UsageError("--key-file and --no-key contradict each other: choose one")
    if key_file is not None:
        return read_key(key_file)
    if not (no_key or address is None or (not address.is_line and _is_loopback(address.host))):
        raise UsageError(
            f"anyone who can reach {address} {risk}: "
            "give --key-file (see `netfec keygen`), or --no-key to allow that"
        )
    return None


def _is_loopback(host: str) -> bool:
    if not host:
        return False
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise NetworkError(f"cannot resolve {host}: {describe(error)}") from error
    return all(ipaddress.ip_address(address[0]).is_loopback for *_, address in found)
