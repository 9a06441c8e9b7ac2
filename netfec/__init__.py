"""An asyncio UDP transport for heavy loss, long delay, thin return channels and damaged bits."""

from netfec import lazy

TYPE_CHECKING = False  # importing `typing` would put off the moment from which Ctrl-C is handled

if TYPE_CHECKING:
    from netfec.aio.client import broadcast, connect
    from netfec.aio.connection import Connection
    from netfec.aio.datagram_endpoint import create_datagram_endpoint
    from netfec.aio.listener import Listener, listen
    from netfec.aio.server import Server, serve
    from netfec.aio.streams.entry import open_connection, start_server
    from netfec.errors import (
        ConnectionClosedError,
        DecodeError,
        GapError,
        NetfecError,
        NetworkError,
        PeerError,
        PeerTimeoutError,
        TransferError,
        UsageError,
    )
    from netfec.files import (
        Transfer,
        read_key,
        receive_files,
        receive_stream,
        send_files,
        send_stream,
    )
    from netfec.protocol.stats import ServerStats, Stats
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "aio.client": "broadcast connect",
            "aio.connection": "Connection",
            "aio.datagram_endpoint": "create_datagram_endpoint",
            "aio.listener": "Listener listen",
            "aio.server": "Server serve",
            "aio.streams.entry": "open_connection start_server",
            "errors": "ConnectionClosedError DecodeError GapError NetfecError NetworkError "
            "PeerError PeerTimeoutError TransferError UsageError",
            "files": "Transfer read_key receive_files receive_stream send_files send_stream",
            "protocol.stats": "ServerStats Stats",
        },
    )
    # A program would wait for these at its first connection, with its event loop held up.
    if not lazy.is_command():
        lazy.preload(__name__, "connect", "serve", "broadcast", "listen", "schemes.mds")

__all__ = [
    "Connection",
    "ConnectionClosedError",
    "DecodeError",
    "GapError",
    "Listener",
    "NetfecError",
    "NetworkError",
    "PeerError",
    "PeerTimeoutError",
    "Server",
    "ServerStats",
    "Stats",
    "Transfer",
    "TransferError",
    "UsageError",
    "broadcast",
    "connect",
    "create_datagram_endpoint",
    "listen",
    "open_connection",
    "read_key",
    "receive_files",
    "receive_stream",
    "send_files",
    "send_stream",
    "serve",
    "start_server",
]
