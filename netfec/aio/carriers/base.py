"""What the driver needs of anything that carries datagrams."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.errors import NetfecError
from netfec.protocol.stats import Stats


class Owner(Protocol):
    """Whom a carrier calls back."""

    def on_readable(self) -> None:
        """`receive` may have something."""

    def on_refused(self, datagram: bytes, path: SocketPath, error: OSError) -> None:
        """This host would not send a datagram, which is dropped."""

    def on_broken(self, error: NetfecError) -> None:
        """No session can go on. The carrier may come back for later ones."""


class Carrier(ABC):
    address: SocketPath
    can_pause = False  # whether it tells how long each datagram has waited to be read

    @property
    @abstractmethod
    def closed(self) -> bool: ...

    @property
    @abstractmethod
    def kernel_drops(self) -> int:
        """Datagrams that arrived while this host had no room for them."""

    @property
    @abstractmethod
    def busy(self) -> bool:
        """Whether anything that `send` was given has yet to leave."""

    @property
    @abstractmethod
    def trouble(self) -> str | None:
        """What it has noticed that may explain why a peer is not heard."""

    def amend(self, stats: Stats) -> Stats:
        """A session's counters, with what only the carrier knows."""
        return replace(stats, kernel_drops=self.kernel_drops)

    @abstractmethod
    def start(self, owner: Owner) -> None: ...

    def pause(self, paused: bool) -> None:  # noqa: B027
        """While paused, it leaves it to the owner to call `receive`."""

    @abstractmethod
    def receive(self, batch: Datagrams) -> bool:
        """Replace the batch with what has arrived. Returns whether more may be waiting."""

    @abstractmethod
    def send(self, batch: Datagrams, now: float) -> float:
        """Take from the batch what there is room for. If any is left, returns when to try again."""

    def send_early(self, batch: Datagrams) -> None:  # noqa: B027
        """Take what can leave of a batch that is still growing. Any trouble is left to `send`."""

    @abstractmethod
    def close(self) -> None: ...
