import asyncio
import contextlib
import signal
import socket
import subprocess
import sys

import pytest

import netfec
from netfec import NetworkError
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from netfec.tunnel.tcp import TcpClient, TcpServer
from netfec.tunnel.udp import TunnelClient, TunnelServer
from tests.aio.datagram_apps import ANY_PORT, eventually
from tests.aio.ends import HERE, KEY, OTHER_KEY, noise
from tests.aio.test_streams_like_asyncio import echo, finish, reset, serving


@contextlib.asynccontextmanager
async def tunnel(target, told=None, **options):
    tell = print if told is None else told.append
    async with (
        TcpServer(ANY_PORT, target, print, **options) as server,
        TcpClient(ANY_PORT, server.address, tell, **options) as client,
    ):
        yield client


@contextlib.asynccontextmanager
async def calling(address):
    reader, writer = await asyncio.open_connection(*address)
    try:
        yield reader, writer
    finally:
        await finish(writer)


@pytest.fixture
async def echoing():
    async def until_it_ends(reader, writer):
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            await echo(reader, writer)

    async with await asyncio.start_server(until_it_ends, HERE, 0) as server:
        yield server.sockets[0].getsockname()
        await eventually(lambda: len(asyncio.all_tasks()) == 1)


async def ask(address, data):
    async with calling(address) as (reader, writer):
        writer.write(data)
        writer.write_eof()
        return await reader.read()


async def assert_reset(address):
    with pytest.raises(ConnectionResetError):
        async with calling(address) as (reader, _):
            await reader.read()


async def test_each_connection_gets_its_own_answer_through_loss(echoing):
    questions = noise(0, 1, 5000, 100_000, 400_000)
    async with (
        TcpServer(ANY_PORT, echoing, print, key=KEY) as server,
        Relay(server.address, Link(loss=0.15, delay=0.002)) as link,
        TcpClient(ANY_PORT, link.address, print, key=KEY) as client,
    ):
        assert await asyncio.gather(*(ask(client.address, each) for each in questions)) == questions
        await eventually(lambda: not client.open_flows and not server.open_flows)
        assert (server.port.stats.accepted, client.taken, client.dropped) == (1, 5, 0)


async def test_the_target_may_speak_first_and_finish_first():
    async with serving(asyncio) as (target, accept), tunnel(target) as client:
        async with calling(client.address) as (reader, writer):
            far_reader, far_writer = await accept()
            far_writer.write(b"welcome")
            far_writer.write_eof()
            assert await reader.read() == b"welcome"
            writer.write(b"thanks")
        assert await far_reader.read() == b"thanks"
        await finish(far_writer)


async def test_a_slow_program_gets_the_whole_of_what_has_ended_meanwhile():
    (data,) = noise(3_000_000)
    async with (
        serving(asyncio) as (target, accept),
        tunnel(target) as client,
        calling(client.address) as (reader, writer),
    ):
        writer.write_eof()
        _, far_writer = await accept()
        far_writer.write(data)
        far_writer.close()
        pieces = []
        while piece := await reader.read(1 << 16):
            pieces.append(piece)
            await asyncio.sleep(0.001)
    assert b"".join(pieces) == data


@pytest.mark.parametrize("who", [0, 1], ids=["program", "target"])
async def test_a_reset_passes_as_a_reset(who):
    async with serving(asyncio) as (target, accept), tunnel(target) as client:
        ends = await asyncio.open_connection(*client.address), await accept()
        (_, writer), (reader, other) = ends[who], ends[1 - who]
        writer.write(b"half")
        assert await reader.readexactly(4) == b"half"
        reset(writer)
        with pytest.raises(ConnectionResetError):
            await reader.read()
        await finish(other)


async def test_a_target_that_refuses_is_a_reset_and_is_told_of():
    told = []
    with socket.socket() as closed:
        closed.bind(ANY_PORT)
        async with tunnel(closed.getsockname(), told) as client:
            await assert_reset(client.address)
            await eventually(lambda: "its target: Connection refused" in told[-1].line)


@pytest.mark.parametrize("farewell", [True, False])
async def test_a_restart_resets_what_was_open_and_costs_no_later_connection(echoing, farewell):
    first = await TcpServer(ANY_PORT, echoing, print).__aenter__()
    async with (
        TcpClient(ANY_PORT, first.address, print) as client,
        calling(client.address) as (reader, writer),
    ):
        writer.write(b"before")
        assert await reader.readexactly(6) == b"before"
        if not farewell:
            first.port._driver._shut()
        await first.__aexit__()
        async with TcpServer(first.address, echoing, print):
            await asyncio.sleep(0.1)
            assert await ask(client.address, b"after") == b"after"
        with pytest.raises(ConnectionResetError):
            await reader.read()


async def test_a_wrong_key_is_told_once_and_resets_each_connection(echoing):
    told = []
    async with (
        TcpServer(ANY_PORT, echoing, print, key=KEY) as server,
        TcpClient(ANY_PORT, server.address, told.append, key=OTHER_KEY) as client,
    ):
        await assert_reset(client.address)
        await assert_reset(client.address)
    assert ["the keys differ" in change.line for change in told] == [True]


@pytest.mark.parametrize("kinds", [(TcpServer, TunnelClient), (TunnelServer, TcpClient)])
async def test_ends_of_different_kinds_say_so(echoing, kinds):
    told = []
    async with (
        kinds[0](ANY_PORT, echoing, print) as server,
        kinds[1](ANY_PORT, server.address, told.append),
    ):
        await eventually(lambda: any("--tcp" in change.line for change in told))


async def test_a_port_that_is_taken_is_named(echoing):
    with pytest.raises(NetworkError, match=f"cannot listen on {HERE}:{echoing[1]}: .* in use"):
        await TcpClient(echoing, (HERE, 9), print).__aenter__()


@pytest.mark.asyncio(loop_factories=["asyncio"])
async def test_a_client_that_is_killed_resets_its_programs(echoing):
    async with TcpServer(ANY_PORT, echoing, print) as server:
        arguments = ["tunnel", "client", f"{HERE}:0", f"{HERE}:{server.address[1]}", "--tcp"]
        command = [sys.executable, "-m", "netfec", *arguments]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as client:
            try:
                port = int((await asyncio.to_thread(client.stderr.readline)).rpartition(b":")[2])
                reader, writer = await asyncio.open_connection(HERE, port)
                writer.write(b"hello")
                assert await reader.readexactly(5) == b"hello"
            finally:
                client.send_signal(signal.SIGKILL)
        with pytest.raises(ConnectionResetError):
            await reader.read()
        await finish(writer)


async def test_a_program_that_resets_at_once_never_looks_like_a_clean_end():
    endings = []

    async def note(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            endings.append(await reader.read())

    async with await asyncio.start_server(note, HERE, 0) as target:
        async with tunnel(target.sockets[0].getsockname()) as client:
            for turns in range(40):
                _, writer = await asyncio.open_connection(*client.address)
                writer.write(b"half")
                for _ in range(turns):
                    await asyncio.sleep(0)
                reset(writer)
            await eventually(lambda: client.taken == 40 and not client.open_flows)
        await eventually(lambda: len(asyncio.all_tasks()) == 1)
    assert endings == []


async def test_a_server_that_hangs_up_at_once_is_called_ever_more_rarely():
    async def hang_up(connection):
        pass

    async with netfec.serve(hang_up, HERE, 0) as server, TcpClient(ANY_PORT, server.address, print):
        await asyncio.sleep(0.3)
        assert server.stats.accepted <= 6
