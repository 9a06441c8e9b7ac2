"""Protocols that know nothing of netfec."""

import asyncio

import pytest

import netfec

ANY_PORT = ("127.0.0.1", 0)


class Recorder(asyncio.DatagramProtocol):
    def __init__(self):
        self.messages, self.sources, self.errors, self.flow, self.lost = [], [], [], [], []

    def connection_made(self, transport):
        self.transport, self.address = transport, transport.get_extra_info("sockname")

    def datagram_received(self, data, addr):
        self.messages.append(data)
        self.sources.append(addr)

    def error_received(self, exc):
        self.errors.append(exc)

    def pause_writing(self):
        self.flow.append("pause")

    def resume_writing(self):
        self.flow.append("resume")

    def connection_lost(self, exc):
        self.lost.append(exc)


class Echo(Recorder):
    def datagram_received(self, data, addr):
        super().datagram_received(data, addr)
        self.transport.sendto(data, addr)


async def eventually(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


def _opened_by(create):
    async def fixture():
        opened = []

        async def start(factory=Recorder, **options):
            if "remote_addr" not in options:
                options.setdefault("local_addr", ANY_PORT)
            transport, protocol = await create(factory, **options)
            opened.append(transport)
            return protocol

        yield start
        for transport in opened:
            transport.abort()

    return pytest.fixture(fixture)


def create_plain_endpoint(*arguments, **options):
    return asyncio.get_running_loop().create_datagram_endpoint(*arguments, **options)


endpoint = _opened_by(netfec.create_datagram_endpoint)
program = _opened_by(create_plain_endpoint)
