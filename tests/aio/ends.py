"""Shorthands for tests on real sockets."""

import asyncio
import contextlib
import errno
import os
import random
import socket

import pytest

import netfec
from netfec._native.datagrams import Datagrams

HERE = "127.0.0.1"
KEY, OTHER_KEY = bytes(range(32)), bytes(range(1, 33))


def _can_bind(family, host):
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True


needs_ipv6 = pytest.mark.skipif(not _can_bind(socket.AF_INET6, "::1"), reason="needs IPv6 loopback")
needs_linux = pytest.mark.skipif(os.uname().sysname != "Linux", reason="needs Linux")


def noise(*sizes):
    return [random.Random(seed).randbytes(size) for seed, size in enumerate(sizes)]


def plain_socket(host=HERE, port=0):
    """A bound socket that answers nothing."""
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind((host, port))
    sock.setblocking(False)
    return sock


async def echo(connection):
    async for message in connection:
        await connection.send(message)


async def ask(connection, message):
    await connection.send(message)
    return await connection.recv()


async def send_all(connection, messages):
    for message in messages:
        await connection.send(message)


async def take(source, count):
    return [await source.recv() for _ in range(count)]


async def carry(sender, receiver, messages):
    """What arrives when these are sent."""
    return (await asyncio.gather(send_all(sender, messages), take(receiver, len(messages))))[1]


async def until(condition):
    while not condition():
        await asyncio.sleep(0.002)


async def cancel(task):
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


@contextlib.asynccontextmanager
async def accepting(host=HERE, port=0, **options):
    """A server, and a function that gives its next connection."""
    arrivals = asyncio.Queue()

    async def hand_over(connection):
        arrivals.put_nowait(connection)
        await asyncio.Future()

    async with netfec.serve(hand_over, host, port, **options) as server:
        yield server, arrivals.get


@contextlib.asynccontextmanager
async def pair(host=HERE, **options):
    """Both ends of a connection, which is aborted if the test leaves it open."""
    async with accepting(host, **options) as (server, accept):
        client = await netfec.connect(*server.address, **options)
        try:
            yield client, await accept()
        finally:
            client.abort()
            with contextlib.suppress(netfec.NetfecError):
                await client.close()


class Meddler:
    """Stands between a driver and its socket. `fate` gives each datagram's errno, DROP or None."""

    DROP = 0

    def __init__(self, driver, fate):
        self.fate = fate
        self._real, driver.carrier.batches = driver.carrier.batches, self
        self.receive = self._real.receive
        self.segmenting = self._real.segmenting
        self.kernel_drops = 0

    def send(self, batch):
        while len(batch):
            datagram, path = batch[0]
            if (fate := self.fate(datagram)) is None:
                one = Datagrams()
                one.append(datagram, path)
                self._real.send(one)
            elif fate != self.DROP:
                raise OSError(fate, os.strerror(fate))
            batch.drop(1)


def errnos(*names):
    return pytest.mark.parametrize("code", [getattr(errno, name) for name in names], ids=names)
