"""A bad link between two network namespaces, for TCP or any other program. Linux only, as root."""

import asyncio
import contextlib
import fcntl
import os
import re
import shutil
import struct
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from netfec.errors import NetworkError, UsageError
from netfec.lab.link import Lane, Link, lane_pair
from netfec.lab.live import LaneDriver
from netfec.protocol.wire.limits import ETHERNET_MTU

# From the range set aside for benchmarks (RFC 2544), which no real host should have.
NEAR_ADDRESS, FAR_ADDRESS = "198.18.0.1", "198.18.0.2"
DEVICE = "netfec"

NAMESPACES = Path("/var/run/netns")
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
DEVICE_QUEUE = 20_000  # packets; so long that only the link's own queue ever drops one
READS_IN_A_ROW = 64  # then the other direction and the timers get their turn


class TunLink:
    """Makes the namespaces `near` and `far`, joined by this link alone, and deletes them on exit.

    Use it with `async with`. The hosts are NEAR_ADDRESS and FAR_ADDRESS, and `forward` is the
    lane from near to far. Nothing of the machine's own network changes.
    """

    def __init__(self, near: str, far: str, forward: Link, back: Link, *, seed: int = 1) -> None:
        for name in (near, far):
            if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
                raise UsageError(f"{name!r} cannot name a namespace: use letters, digits, - and _")
        if near == far:
            raise UsageError("the two namespaces need different names")
        self.near, self.far = near, far
        self.forward, self.back = lane_pair(forward, back, (2 * seed, 2 * seed + 1))
        self._mtu = max(ETHERNET_MTU, forward.mtu or 0, back.mtu or 0)

    async def __aenter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            near = stack.enter_context(_host(self.near, NEAR_ADDRESS, self._mtu))
            far = stack.enter_context(_host(self.far, FAR_ADDRESS, self._mtu))
            stack.enter_context(_carrying(self.forward, near, far, self._mtu))
            stack.enter_context(_carrying(self.back, far, near, self._mtu))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stack.close()


@contextlib.contextmanager
def _carrying(lane: Lane, source: int, sink: int, mtu: int) -> Iterator[None]:
    def take_in() -> None:
        try:
            for _ in range(READS_IN_A_ROW):
                lane.send_ip(os.read(source, mtu), time.monotonic())
        except BlockingIOError:
            pass
        except OSError:  # someone deleted the namespace, and its device with it
            loop.remove_reader(source)
        driver.poll()

    def hand_out(arrived: list[tuple[bytes, None]]) -> None:
        with contextlib.suppress(OSError):  # the device is down or gone
            for packet, _ in arrived:
                os.write(sink, packet)

    loop = asyncio.get_running_loop()
    driver = LaneDriver(lane, hand_out)
    loop.add_reader(source, take_in)
    try:
        yield
    finally:
        loop.remove_reader(source)
        driver.stop()


@contextlib.contextmanager
def _host(name: str, address: str, mtu: int) -> Iterator[int]:
    """A new namespace whose one way out is a TUN device. Yields the device's descriptor."""
    with _device() as (descriptor, device), _namespace(name):
        _ip(f"link set {device} netns {name}")
        for command in (
            f"link set {device} name {DEVICE} mtu {mtu} txqueuelen {DEVICE_QUEUE} multicast on",
            f"address add {address}/24 dev {DEVICE}",
        ):
            _ip(f"-netns {name} {command}")
        # With no IPv6 address the kernel sends nothing unasked. It may have no IPv6 at all.
        with contextlib.suppress(NetworkError):
            _ip(f"-netns {name} link set {DEVICE} addrgenmode none")
        for command in (
            "link set lo up",
            f"link set {DEVICE} up",
            f"route add 224.0.0.0/4 dev {DEVICE}",
        ):
            _ip(f"-netns {name} {command}")
        yield descriptor


@contextlib.contextmanager
def _device() -> Iterator[tuple[int, str]]:
    """A TUN device, as its descriptor and the name the kernel gave it. Closing it removes it."""
    with contextlib.ExitStack() as stack:
        try:
            descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            stack.callback(os.close, descriptor)
            request = struct.pack("16sH22x", f"{DEVICE}%d".encode(), IFF_TUN | IFF_NO_PI)
            device = fcntl.ioctl(descriptor, TUNSETIFF, request)[:16].rstrip(b"\0").decode()
        except OSError as error:
            raise NetworkError(
                f"cannot make a TUN device ({error.strerror}): that takes Linux and root"
            ) from error
        yield descriptor, device


@contextlib.contextmanager
def _namespace(name: str) -> Iterator[None]:
    if (NAMESPACES / name).exists():
        raise NetworkError(
            f"the namespace {name} exists: choose another name, or run 'ip netns delete {name}'"
        )
    _ip(f"netns add {name}")
    try:
        yield
    finally:
        if (NAMESPACES / name).exists():
            _ip(f"netns delete {name}")


def _ip(command: str) -> None:
    if shutil.which("ip") is None:
        raise NetworkError("the ip command is missing: install iproute2")
    # In its own session, so that a second Ctrl-C does not stop the cleaning up.
    result = subprocess.run(
        ["ip", *command.split()], capture_output=True, text=True, start_new_session=True
    )
    if result.returncode:
        raise NetworkError(f"'ip {command}' failed: {result.stderr.strip()}")
