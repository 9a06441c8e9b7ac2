"""Where one end's datagrams go, and how they are framed."""

from collections.abc import Hashable

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Sealer

# The driver's name for the way to a peer. The protocol only compares it, and prints it in errors.
Path = Hashable


class DatagramWriter:
    def __init__(self, sealer: Sealer, path: Path, datagram_size: int, ip_headers: int) -> None:
        self.sealer = sealer
        self.path = path
        self.datagram_size = datagram_size
        self.ip_headers = ip_headers

    @property
    def bytes_sent(self) -> int:
        sealer = self.sealer
        return sealer.size + sealer.datagrams * self.ip_headers

    @property
    def packet_size(self) -> int:
        return self.datagram_size + self.ip_headers

    def size_of(self, frame: bytes) -> int:
        """The bytes of IP packet that a frame takes."""
        return len(frame) + self.sealer.overhead + self.ip_headers

    def control(self, out: Datagrams, frame: bytes, copies: int = 1) -> None:
        for _ in range(copies):
            self.sealer.control(out, self.path, frame)
