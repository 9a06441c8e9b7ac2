"""The entry points on pseudo-terminals. tests/line has the line's own behaviour."""

import asyncio
import errno
import os
import random
import sys

import pytest

import netfec
from netfec.aio.carriers.serial import SerialCarrier
from netfec.lab.terminals import TerminalLink
from netfec.lab.wire import Wire
from netfec.tunnel.tcp import TcpClient, TcpServer
from tests.aio.ends import ask, echo, noise, until
from tests.aio.test_streams_like_asyncio import echo as stream_echo
from tests.tunnel.test_tcp import ask as ask_by_tcp

BAUD = 3_000_000
NOISY = Wire(baud=BAUD, ber=1e-3)
KEY = bytes(range(32))


@pytest.fixture
def names(tmp_path):
    return str(tmp_path / "near"), str(tmp_path / "far@1")


@pytest.fixture
async def link(names):
    async with TerminalLink(NOISY, NOISY, names) as link:
        yield link


@pytest.fixture
def ends(names):
    return [f"serial:{name}@{BAUD}" for name in names]


@pytest.mark.asyncio(loop_factories=["uvloop"])
async def test_a_tcp_tunnel_runs_on_a_line(link, ends):
    (data,) = noise(20_000)
    async with (
        await asyncio.start_server(stream_echo, "127.0.0.1", 0) as target,
        TcpServer((ends[1], 0), target.sockets[0].getsockname(), print, key=KEY),
        TcpClient(("127.0.0.1", 0), (ends[0], 0), print, key=KEY) as client,
    ):
        assert await ask_by_tcp(client.address, data) == data


async def test_a_connection_needs_no_port_and_its_stats_tell_of_the_coding(link, ends):
    near, far = ends
    (message,) = noise(20_000)
    async with netfec.serve(echo, far, key=KEY, scheme="jrc") as server:
        async with netfec.connect(host=near, key=KEY) as client:
            assert await ask(client, message) == message
            stats = client.stats
        assert (server.address, client.remote_address) == ((far, 0), (near, 0))
    assert (stats.scheme, stats.groups_salvaged > 0) == ("jrc", True)


async def test_a_stream_crosses_a_line(link, ends):
    async def answer(connection):
        reader, writer = await connection.accept_stream()
        writer.write(await reader.readline())
        await reader.read()
        writer.close()

    async with netfec.serve(answer, ends[1]), netfec.connect(ends[0]) as client:
        reader, writer = await client.open_stream()
        writer.write(b"hello\n")
        assert await reader.readline() == b"hello\n"
        assert writer.get_extra_info("peername") == (ends[0], 0)
        writer.close()


async def test_one_way_needs_only_the_bit_error_rate(link, ends):
    messages = noise(9000, 1)
    async with netfec.listen(ends[1], key=KEY) as listener:
        async with netfec.broadcast(ends[0], ber=1e-3, key=KEY) as sender:
            for message in messages:
                await sender.send(message)
        assert [await listener.recv() for _ in messages] == messages
    assert link.back.counters["bytes"] == 0


async def test_a_datagram_endpoint_talks_over_a_line(link, ends):
    class Program(asyncio.DatagramProtocol):
        def datagram_received(self, data, address):
            heard.append((data, address))

    heard = []
    server, _ = await netfec.create_datagram_endpoint(Program, local_addr=(ends[1], 0))
    client, _ = await netfec.create_datagram_endpoint(Program, remote_addr=ends[0])
    client.sendto(b"question")
    await until(lambda: heard)
    server.sendto(b"answer", heard[0][1])
    await until(lambda: len(heard) == 2)
    assert heard == [(b"question", (ends[1], 0)), (b"answer", (ends[0], 0))]
    assert client.get_extra_info("sockname") == client.get_extra_info("peername") == (ends[0], 0)
    with pytest.raises(netfec.UsageError, match="that of the line"):
        server.sendto(b"elsewhere", ("127.0.0.1", 9))
    client.abort()
    server.abort()


async def test_a_datagram_endpoint_that_gets_no_answer_suggests_the_baud_rate(link, ends):
    class Program(asyncio.DatagramProtocol):
        def error_received(self, error):
            errors.append(str(error))

    errors = []
    client, _ = await netfec.create_datagram_endpoint(Program, remote_addr=ends[0], timeout=0.02)
    client.sendto(b"question")
    await until(lambda: errors)
    client.abort()
    assert errors[0].endswith(f"are both ends at {BAUD} baud?")


async def test_unplugging_fails_the_connection_and_the_server_comes_back(
    link, names, ends, drivers, monkeypatch
):
    monkeypatch.setattr("netfec.aio.carriers.serial._REOPEN_EVERY", 0.01)
    async with netfec.serve(echo, ends[1], 0):
        with pytest.raises(netfec.NetworkError, match=r"near is gone.*unplugged"):
            async with netfec.connect(ends[0], 0) as client:
                assert await ask(client, b"before") == b"before"
                link.unplug()
                await client.recv()
        await until(lambda: drivers[0].carrier._told_of_failure)
        async with TerminalLink(NOISY, NOISY, names):
            await until(lambda: drivers[0].carrier._port)
            async with netfec.connect(ends[0], 0) as client:
                assert await ask(client, b"after") == b"after"


async def test_one_way_fails_if_unplugged_with_its_last_bytes_in_the_port(link, ends, monkeypatch):
    monkeypatch.setattr(SerialCarrier, "busy", property(lambda carrier: bool(carrier._port)))
    sender = await netfec.broadcast(ends[0])
    closing = asyncio.create_task(sender.close())
    await until(lambda: sender._session.done)
    link.unplug()
    with pytest.raises(netfec.NetworkError, match="unplugged"):
        await closing


async def test_when_nothing_decodes_both_ends_suggest_the_baud_rate(link, ends, caplog):
    link.forward.wire = Wire(baud=BAUD, ber=0.5)
    async with netfec.serve(echo, ends[1]):
        with pytest.raises(netfec.PeerTimeoutError, match=f"both ends at {BAUD} baud"):
            await netfec.connect(ends[0], timeout=0.05)
        link.forward.write(random.Random(1).randbytes(300), 0.0)
        with os.fdopen(os.open(link.devices[0], os.O_WRONLY | os.O_NOCTTY), "wb") as near:
            near.write(b"wakes the link")
        await until(lambda: caplog.messages)
    assert f"none of them decode: are both ends at {BAUD} baud?" in caplog.messages[0]


async def test_a_device_that_cannot_be_used_is_named_with_the_cause(link, ends, tmp_path):
    (tmp_path / "file").touch()
    async with netfec.listen(ends[1]):
        for name, cause in [
            ("far@1", "busy"),
            ("missing", "no such device"),
            ("file", "not a serial port"),
            (".", "not a serial port"),
        ]:
            with pytest.raises(netfec.NetworkError, match=f"cannot open .*{name}: .*{cause}"):
                await netfec.connect(f"serial:{tmp_path}/{name}@9600")


async def test_a_forbidden_device_and_a_missing_library_say_what_to_do(monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(netfec.NetworkError, match="dialout"):
        patch.setattr(os, "open", refuse)
        await netfec.listen("serial:forbidden@9600")
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(netfec.UsageError, match=r"netfec\[serial\]"):
        await netfec.listen("serial:any@9600")


def test_a_wrong_call_names_its_cause():
    for call, cause in [
        (lambda: netfec.connect("serial:none"), "DEVICE@BAUD"),
        (lambda: netfec.connect("serial:none@0"), "baud rate"),
        (lambda: netfec.connect("serial:none@9600", 7000), "no port"),
        (lambda: netfec.broadcast("serial:none@9600", ttl=3), "ttl is for UDP"),
        (lambda: netfec.broadcast("serial:none@9600", receivers=2), "one receiver"),
    ]:
        with pytest.raises(netfec.UsageError, match=cause):
            call()
    with pytest.raises(TypeError, match="port"):
        netfec.connect("127.0.0.1")
