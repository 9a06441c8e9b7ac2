"""One suite for asyncio's `open_connection` and `start_server`, and for netfec's."""

import asyncio
import contextlib
import datetime
import socket
import ssl
import struct
import subprocess
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519

import netfec
from tests.aio.ends import HERE, cancel, needs_linux, noise, until


@pytest.fixture(params=[asyncio, netfec], ids=["asyncio", "netfec"])
def library(request):
    return request.param


async def finish(writer):
    writer.close()
    with contextlib.suppress(ConnectionError):
        await writer.wait_closed()


@contextlib.asynccontextmanager
async def serving(library, **options):
    """A server's address, and a function that gives its next reader and writer."""
    arrivals = asyncio.Queue()
    server = await library.start_server(lambda *pair: arrivals.put_nowait(pair), HERE, 0, **options)
    async with server:
        yield server.sockets[0].getsockname(), arrivals.get


@pytest.fixture
async def ends(library):
    async with serving(library) as (address, accept):
        client, server = await library.open_connection(*address), await accept()
        yield client, server
        for _, writer in (client, server):
            writer.transport.abort()
            await finish(writer)


def reset(writer):
    if sock := writer.get_extra_info("socket"):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()


async def test_the_ends_are_asyncios_own_and_know_their_addresses(ends):
    (reader, writer), (_, other) = ends
    assert (type(reader), type(writer)) == (asyncio.StreamReader, asyncio.StreamWriter)
    assert writer.get_extra_info("peername") == other.get_extra_info("sockname")
    assert writer.get_extra_info("sockname") == other.get_extra_info("peername")
    assert writer.get_extra_info("nothing", 7) == 7
    assert (writer.can_write_eof(), writer.is_closing()) == (True, False)


async def test_the_server_may_speak_first_and_any_buffer_may_be_written(library, ends):
    (reader, _), (_, writer) = ends
    changing = bytearray(b"two\n")
    writer.writelines([b"one\n", b""])
    writer.write(changing)
    writer.write(memoryview(b"three"))
    if library is netfec:  # from Python 3.12 on, asyncio itself may keep the buffer uncopied
        changing[:3] = b"xxx"
    assert [await reader.readline(), await reader.readuntil()] == [b"one\n", b"two\n"]
    assert await reader.readexactly(5) == b"three"
    with pytest.raises(TypeError):
        writer.write("text")


async def test_one_direction_goes_on_after_the_other_has_ended(ends):
    (reader, writer), (far_reader, far_writer) = ends
    question, answer = noise(300_000, 700_000)
    writer.write(question)
    writer.write_eof()
    with pytest.raises(RuntimeError):
        writer.write(b"more")
    assert await far_reader.read() == question
    far_writer.write(answer)
    far_writer.close()
    assert await reader.read() == answer
    assert reader.at_eof()
    await far_writer.wait_closed()


@pytest.mark.parametrize("size", [1000, 200_000, 700_000])
async def test_a_backlog_can_be_read_in_pieces_of_any_size(ends, size):
    (_, writer), (reader, _) = ends
    (data,) = noise(1_400_000)
    writer.write(data)
    await asyncio.sleep(0.03)
    assert b"".join([await reader.readexactly(size) for _ in range(len(data) // size)]) == data


async def test_what_was_written_before_closing_can_be_read_long_after(ends):
    (_, writer), (reader, _) = ends
    (data,) = noise(20_000)
    writer.write(data)
    writer.close()
    assert writer.is_closing()
    await writer.wait_closed()
    assert await reader.read() == data


async def test_a_reader_that_rests_holds_its_writer_back(ends):
    (_, writer), (reader, _) = ends
    piece, written = bytes(1 << 18), 0
    with contextlib.suppress(TimeoutError):
        while written < 100 << 20:
            writer.write(piece)
            written += len(piece)
            await asyncio.wait_for(writer.drain(), 0.15)
    assert written < 40 << 20
    assert writer.transport.get_write_buffer_size() > 0
    _, data = await asyncio.gather(writer.drain(), reader.readexactly(written))
    assert data == bytes(written)


@pytest.mark.parametrize("who", [0, 1], ids=["client", "server"])
async def test_a_reset_is_no_clean_end(ends, who):
    (_, writer), (reader, _) = ends[who], ends[1 - who]
    writer.write(b"half")
    assert await reader.readexactly(4) == b"half"
    reset(writer)
    with pytest.raises(ConnectionResetError):
        await reader.read()


async def test_writing_to_an_end_that_has_closed_fails(ends):
    (_, leaving), (reader, writer) = ends
    leaving.close()
    assert await reader.read() == b""
    with pytest.raises(ConnectionError):
        while True:
            writer.write(b"anyone there?")
            await writer.drain()
            await asyncio.sleep(0.002)


async def test_a_line_over_the_limit_is_refused(library):
    async with serving(library, limit=10) as (address, accept):
        _, writer = await library.open_connection(*address)
        reader, far_writer = await accept()
        writer.write(bytes(100) + b"\n")
        with pytest.raises(ValueError, match="limit"):
            await reader.readline()
        await asyncio.gather(finish(writer), finish(far_writer))


async def echo(reader, writer):
    while data := await reader.read(1 << 16):
        writer.write(data)
        await writer.drain()
    await finish(writer)


async def test_a_closed_server_leaves_its_clients_alone(library):
    server = await library.start_server(echo, HERE, "0", backlog=5, start_serving=False)
    assert not server.is_serving()
    forever = asyncio.create_task(server.serve_forever())
    await until(server.is_serving)
    reader, writer = await library.open_connection(*server.sockets[0].getsockname())
    writer.write(b"before")
    assert await reader.read(6) == b"before"
    server.close()
    assert (server.is_serving(), len(server.sockets)) == (False, 0)
    writer.write(b"after")
    writer.write_eof()
    assert await reader.read() == b"after"
    await finish(writer)
    await cancel(forever)
    await server.wait_closed()
    await until(lambda: len(asyncio.all_tasks()) == 1)


@needs_linux
async def test_a_client_may_choose_its_own_address(library):
    async with serving(library) as (address, accept):
        _, writer = await library.open_connection(*address, local_addr=("127.0.0.5", 0))
        _, far_writer = await accept()
        assert far_writer.get_extra_info("peername")[0] == "127.0.0.5"
        await asyncio.gather(finish(writer), finish(far_writer))


async def test_a_port_that_is_taken_is_an_os_error(library):
    async with serving(library) as (address, _):
        with pytest.raises(OSError, match="in use"):
            await library.start_server(echo, *address)


@pytest.fixture
def contexts(tmp_path):
    key, day = ed25519.Ed25519PrivateKey.generate(), datetime.timedelta(days=1)
    name, now = x509.Name.from_rfc4514_string("CN=far"), datetime.datetime.now(datetime.UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("far")]), False)
    pem, path = serialization.Encoding.PEM, tmp_path / "far.pem"
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + builder.sign(key, None).public_bytes(pem))
    server, client = (
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    )
    server.load_cert_chain(path)
    client.load_verify_locations(path)
    return server, client


async def test_tls_carries_data_and_checks_the_name(library, contexts):
    (data,) = noise(600_000)
    async with await library.start_server(echo, HERE, 0, ssl=contexts[0]) as server:
        address = server.sockets[0].getsockname()
        with pytest.raises(ssl.SSLCertVerificationError):
            await library.open_connection(*address, ssl=contexts[1], server_hostname="other")
        reader, writer = await library.open_connection(
            *address, ssl=contexts[1], server_hostname="far"
        )
        writer.write(data)
        assert await reader.readexactly(len(data)) == data
        assert writer.get_extra_info("peercert")["subjectAltName"] == (("DNS", "far"),)
        writer.close()
        await writer.wait_closed()
    await until(lambda: len(asyncio.all_tasks()) == 1)


HASTY = """
import asyncio, sys, {0}
async def main():
    _, writer = await {0}.open_connection(*sys.argv[1:])
    writer.write(bytes(50_000))
    writer.close()
asyncio.run(main())
"""


@pytest.mark.asyncio(loop_factories=["asyncio"])
async def test_a_program_may_close_its_writer_and_exit_at_once(library):
    async with serving(library) as ((host, port), accept):
        command = [sys.executable, "-c", HASTY.format(library.__name__), host, str(port)]
        run = asyncio.to_thread(subprocess.run, command, capture_output=True, timeout=60)
        done, (reader, writer) = await asyncio.gather(run, accept())
        assert (done.returncode, done.stderr) == (0, b"")
        assert await reader.read() == bytes(50_000)
        await finish(writer)
