"""Files, folders and streams on top of messages. docs/wire/files.md specifies what is sent."""

from typing import TYPE_CHECKING

from netfec import lazy

if TYPE_CHECKING:
    from netfec.files.keys import read_key
    from netfec.files.receiving import receive_files, receive_stream
    from netfec.files.sending import send_files, send_stream
    from netfec.files.transfer import Transfer
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "keys": "read_key",
            "receiving": "receive_files receive_stream",
            "sending": "send_files send_stream",
            "transfer": "Transfer",
        },
    )

__all__ = [
    "Transfer",
    "read_key",
    "receive_files",
    "receive_stream",
    "send_files",
    "send_stream",
]
