"""Segmentation offload. tests/aio/test_batches.py compares this socket with the portable one."""

import contextlib
import select
import socket
import time

import pytest

from netfec._native import sockets
from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.batches import batch_socket

pytestmark = pytest.mark.skipif(not sockets.AVAILABLE, reason="needs Linux")


@pytest.fixture
def end():
    """Makes a socket that sends in parcels and receives them whole."""

    def make():
        sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(30)
        return batch_socket(sock), SocketPath.of(sock.getsockname()), sock

    with contextlib.ExitStack() as stack:
        yield make


def send(sender, pairs):
    batch = Datagrams()
    for datagram, path in pairs:
        batch.append(datagram, path)
    sender.send(batch)


@pytest.mark.parametrize(
    ("sizes", "parcels"),
    [
        ([100] * 3 + [40, 100], [340, 100]),
        ([40, 100, 100], [40, 200]),
        ([10] * 130, [640, 640, 20]),
        ([9000] * 8, [63_000, 9000]),
        ([5, 0, 0, 5], [5, 0, 0, 5]),
    ],
    ids=["a short one ends it", "a longer one starts one", "64 at most", "65507 bytes", "empty"],
)
def test_equal_datagrams_leave_as_one_parcel(sizes, parcels, end):
    (sender, _, _), (_, target, sock) = end(), end()
    send(sender, ((bytes(size), target) for size in sizes))
    assert [len(sock.recv(70_000)) for _ in parcels] == parcels


def test_a_parcel_has_one_destination(end):
    (sender, _, _), (_, first, one), (_, second, other) = end(), end(), end()
    send(sender, [(b"a", first), (b"b", first), (b"c", second), (b"d", first)])
    assert (one.recv(9), other.recv(9), one.recv(9)) == (b"ab", b"c", b"d")


@pytest.mark.parametrize("segmenting", [True, False])
def test_more_than_a_call_takes_is_sent_and_received_in_order(segmenting, end):
    (sender, source, _), (receiver, target, sock) = end(), end()
    sender.segmenting = segmenting
    datagrams = [bytes([number]) * (1 + number // 2) for number in range(150)]
    datagrams[70] = bytes(9000)  # the first call leaves room for a second, which leaves none
    send(sender, ((datagram, target) for datagram in datagrams))
    batch, arrived, more = Datagrams(), [], []
    while len(arrived) < len(datagrams) and select.select([sock], [], [], 30)[0]:
        more.append(receiver.receive(batch))
        arrived += batch
    assert arrived == [(datagram, source) for datagram in datagrams]
    assert more[0] and not more[-1]


def test_an_error_of_the_socket_is_raised():
    closed = sockets.BatchedSocket(-1, True, SocketPath)
    with pytest.raises(OSError, match="Bad file descriptor"):
        closed.receive(Datagrams())


def test_a_datagram_tells_how_long_it_waited_to_be_read(end):
    (sender, _, _), (receiver, target, sock), batch, waits = end(), end(), Datagrams(), []
    while len(waits) < 100 and not any(wait >= 0.02 for wait in waits):  # stamping takes a moment
        began = time.monotonic()
        send(sender, [(b"x", target)])
        select.select([sock], [], [], 30)
        time.sleep(0.021)
        receiver.receive(batch)
        waits.append(batch.waited(0))
    assert 0.02 <= waits[-1] <= time.monotonic() - began + 0.001
