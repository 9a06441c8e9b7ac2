from collections.abc import Callable

from netfec._native.datagrams import Datagrams

AVAILABLE: bool

class BatchedSocket:
    segmenting: bool
    @property
    def kernel_drops(self) -> int: ...
    def __init__(
        self,
        fd: int,
        segmenting: bool,
        path_type: Callable[[bytes, int, int, bytes], object],
        /,
    ) -> None: ...
    def receive(self, batch: Datagrams) -> bool: ...
    def send(self, batch: Datagrams) -> None: ...
