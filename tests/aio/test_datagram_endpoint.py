import asyncio
import contextlib
import errno
import socket

import pytest

from netfec import (
    NetworkError,
    PeerError,
    PeerTimeoutError,
    UsageError,
    connect,
)
from netfec.aio import datagram_transport
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from tests.aio.datagram_apps import ANY_PORT, Echo, Recorder, eventually
from tests.aio.ends import Meddler, needs_linux

NUMBERS = [b"%d" % n for n in range(300)]


@pytest.fixture
def silent():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(ANY_PORT)
        yield sock


async def test_many_peers_each_get_their_own_answers_through_loss(endpoint):
    server = await endpoint(Echo)
    async with Relay(server.address, Link(loss=0.2, delay=0.002)) as relay:
        clients = [await endpoint(remote_addr=relay.address) for _ in range(5)]
        sent = [[bytes([n]) + each for each in NUMBERS] for n in range(5)]
        for client, messages in zip(clients, sent, strict=True):
            for message in messages:
                client.transport.sendto(message)
        await eventually(lambda: [client.messages for client in clients] == sent)
    assert len(set(server.sources)) == 5
    assert set(clients[0].sources) == {relay.address}


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
async def test_any_buffer_of_any_size_arrives_as_it_was_when_sent(endpoint, host):
    one, other = [await endpoint(local_addr=(host, 0)) for _ in range(2)]
    changing = bytearray(b"before")
    for message in (b"", changing, memoryview(b"view"), bytes(100_000)):
        one.transport.sendto(message, other.address[:2])
    changing[:] = b"after!"
    await eventually(lambda: len(other.messages) == 4)
    assert other.messages == [b"", b"before", b"view", bytes(100_000)]
    assert set(other.sources) == {one.address}


async def test_it_describes_itself_as_asyncio_does(endpoint):
    server = await endpoint()
    transport = (client := await endpoint(remote_addr=("localhost", server.address[1]))).transport
    assert isinstance(transport, asyncio.DatagramTransport)
    assert transport.get_extra_info("peername") == server.address
    assert transport.get_extra_info("socket").getsockname() == client.address
    assert transport.get_extra_info("nothing", 7) == 7
    assert server.transport.get_extra_info("peername") is None
    assert transport.get_protocol() is client
    assert transport.get_write_buffer_limits() == (16384, 65536)
    transport.set_write_buffer_limits(low=10)
    assert transport.get_write_buffer_limits() == (10, 40)
    with pytest.raises(ValueError, match="at least low"):
        transport.set_write_buffer_limits(1, 2)


async def test_ends_that_dial_each_other_at_once_keep_the_order(endpoint):
    one, other = await endpoint(), await endpoint()
    for message in NUMBERS:
        one.transport.sendto(message, other.address)
        other.transport.sendto(message, one.address)
        await asyncio.sleep(0)
    await eventually(lambda: one.messages == other.messages == NUMBERS)


async def test_messages_wait_for_a_peer_that_is_not_up_yet_unless_stale(endpoint, silent):
    address = silent.getsockname()
    patient = await endpoint(remote_addr=address)
    hasty = await endpoint(remote_addr=address, lifetime=0.01)
    patient.transport.sendto(b"kept")
    hasty.transport.sendto(b"stale")
    await eventually(lambda: hasty.transport.get_write_buffer_size() == 0)
    silent.close()
    server = await endpoint(local_addr=address)
    await eventually(lambda: server.messages and len(server.transport._peers) == 2)
    assert server.messages == [b"kept"]


async def test_after_an_error_the_next_message_dials_again(endpoint, silent):
    address = silent.getsockname()
    client = await endpoint(remote_addr=address, timeout=0.2)
    client.transport.sendto(b"lost")
    await eventually(lambda: client.errors)
    assert isinstance(client.errors[0], PeerTimeoutError)
    assert client.transport.get_write_buffer_size() == 0
    silent.close()
    await endpoint(Echo, local_addr=address)
    client.transport.sendto(b"again")
    await eventually(lambda: client.messages == [b"again"])


async def test_a_refusal_is_an_oserror_that_names_its_cause(endpoint):
    server = await endpoint(key=bytes(32))
    client = await endpoint(remote_addr=server.address, key=bytes([1]) * 32)
    client.transport.sendto(b"secret")
    await eventually(lambda: client.errors)
    assert isinstance(client.errors[0], OSError)
    assert isinstance(client.errors[0], PeerError)
    assert "the keys differ" in str(client.errors[0])
    assert not server.messages


async def test_a_peer_that_restarts_on_its_port_gets_the_answers(endpoint):
    server = await endpoint(Echo)
    first = await endpoint()
    first.transport.sendto(b"first", server.address)
    await eventually(lambda: first.messages)
    first.transport._peers.clear()  # so that it goes without a word
    first.transport.abort()
    second = await endpoint(local_addr=first.address)
    second.transport.sendto(b"second", server.address)
    await eventually(lambda: second.messages == [b"second"])


async def test_a_peer_keeps_its_address_when_its_port_changes(endpoint):
    server = await endpoint(Echo)
    async with Relay(server.address, Link()) as relay:
        client = await endpoint(remote_addr=relay.address)
        client.transport.sendto(b"here")
        await eventually(lambda: client.messages)
        with contextlib.closing(relay._ports.popitem()[1]):
            client.transport.sendto(b"there")
            await eventually(lambda: client.messages == [b"here", b"there"])
    (peer,) = server.transport._peers
    assert server.sources[0] == server.sources[1] != peer.current_address


async def test_with_a_remote_address_it_hears_nobody_else(endpoint):
    friend, stranger = await endpoint(), await endpoint()
    choosy = await endpoint(local_addr=ANY_PORT, remote_addr=friend.address)
    stranger.transport.sendto(b"stranger", choosy.address)
    friend.transport.sendto(b"friend", choosy.address)
    await eventually(lambda: stranger.errors and choosy.messages)
    assert choosy.messages == [b"friend"]
    with pytest.raises(ValueError, match="must be None or remote_addr"):
        choosy.transport.sendto(b"", stranger.address)


async def test_writing_pauses_above_the_high_mark_and_resumes_at_the_low(endpoint):
    server = await endpoint()
    client = await endpoint(remote_addr=server.address)
    count = 0
    while not client.flow:
        assert client.transport.get_write_buffer_size() <= 65536
        client.transport.sendto(bytes(1000))
        count += 1
    assert client.transport.get_write_buffer_size() > 65536
    await eventually(lambda: len(server.messages) == count)
    assert client.flow == ["pause", "resume"]
    assert client.transport.get_write_buffer_size() == 0


async def test_a_full_queue_drops_the_newest_and_spares_other_peers(endpoint, silent, monkeypatch):
    monkeypatch.setattr(datagram_transport, "PEER_QUEUE", 100_000)
    sender, slow, other = await endpoint(), await endpoint(), await endpoint()
    messages = [each.ljust(936) for each in NUMBERS]
    for message in messages:
        sender.transport.sendto(message, slow.address)
        sender.transport.sendto(message, silent.getsockname())
    assert sender.transport.get_write_buffer_size() == 200_000
    sender.transport.sendto(b"spared", other.address)
    await eventually(lambda: other.messages and slow.messages == messages[:100])
    assert [error.errno for error in sender.errors] == [errno.ENOBUFS] * 2


async def test_a_message_over_either_end_s_limit_is_refused_alone(endpoint):
    server = await endpoint(max_message_size=10)
    client = await endpoint(remote_addr=server.address, max_message_size=20)
    for size in (21, 11, 10):
        client.transport.sendto(bytes(size))
    await eventually(lambda: server.messages == [bytes(10)])
    assert [error.errno for error in client.errors] == [errno.EMSGSIZE] * 2
    assert "which is 20 bytes" in str(client.errors[0])
    assert "which is 10 bytes" in str(client.errors[1])


async def test_peers_are_limited_in_number(endpoint, silent):
    sender, other = await endpoint(max_connections=1), await endpoint()
    sender.transport.sendto(b"", silent.getsockname())
    sender.transport.sendto(b"", other.address)
    await eventually(lambda: sender.errors)
    assert "max_connections" in str(sender.errors[0])


async def test_a_callback_that_raises_harms_nobody(endpoint):
    class Touchy(Echo):
        def datagram_received(self, data, addr):
            super().datagram_received(b"%d" % int(data), addr)

    contexts = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: contexts.append(context))
    server = await endpoint(Touchy)
    rude, polite = [await endpoint(remote_addr=server.address) for _ in range(2)]
    for client, message in ((rude, b"no number"), (rude, b"1"), (polite, b"2")):
        client.transport.sendto(message)
    await eventually(lambda: (rude.messages, polite.messages) == ([b"1"], [b"2"]))
    assert [(type(c["exception"]), c["protocol"]) for c in contexts] == [(ValueError, server)]


async def test_closing_delivers_what_is_queued_and_frees_the_port(endpoint):
    server = await endpoint()
    client = await endpoint(local_addr=ANY_PORT, remote_addr=server.address)
    for message in NUMBERS:
        client.transport.sendto(message)
    client.transport.close()
    client.transport.sendto(b"too late")
    assert client.transport.is_closing()
    await eventually(lambda: client.lost and not server.transport._peers)
    client.transport.close()
    client.transport.abort()
    await endpoint(local_addr=client.address)
    await asyncio.sleep(0)
    assert (client.lost, server.messages, server.errors) == ([None], NUMBERS, [])


async def test_nothing_is_received_after_a_callback_closes(endpoint):
    class Once(Recorder):
        def datagram_received(self, data, addr):
            super().datagram_received(data, addr)
            self.transport.close()

    server = await endpoint(Once)
    client = await endpoint(remote_addr=server.address)
    for message in NUMBERS:
        client.transport.sendto(message)
    await eventually(lambda: server.lost)
    assert server.messages == NUMBERS[:1]


@pytest.mark.parametrize(("ending", "told"), [("close", PeerTimeoutError), ("abort", type(None))])
async def test_only_closing_reports_what_it_could_not_deliver(endpoint, silent, ending, told):
    client = await endpoint(remote_addr=silent.getsockname(), timeout=0.05)
    client.transport.sendto(b"unheard")
    getattr(client.transport, ending)()
    await eventually(lambda: client.lost)
    assert [type(error) for error in client.lost] == [told]


async def test_a_connection_can_call_an_endpoint(endpoint):
    server = await endpoint(Echo)
    async with connect(*server.address) as connection:
        await connection.send(b"hello")
        assert await connection.recv() == b"hello"


async def test_wrong_calls_name_their_cause(endpoint, silent):
    for options, cause in [
        ({"local_addr": None}, "give local_addr"),
        ({"local_addr": "127.0.0.1:0"}, "must be a tuple"),
        ({"local_addr": ("::1", 0), "remote_addr": silent.getsockname()}, "both be IPv4"),
        ({"lifetime": 0}, "lifetime"),
    ]:
        with pytest.raises(UsageError, match=cause):
            await endpoint(**options)
    with pytest.raises(NetworkError, match="in use"):
        await endpoint(local_addr=silent.getsockname())
    transport = (await endpoint()).transport
    with pytest.raises(UsageError, match="needs an address"):
        transport.sendto(b"")
    with pytest.raises(TypeError, match="not str"):
        transport.sendto("text", silent.getsockname())


async def test_a_connected_socket_outlives_the_errors_of_a_closed_port(endpoint, silent):
    address, sock = silent.getsockname(), socket.socket(type=socket.SOCK_DGRAM)
    sock.connect(address)
    silent.connect(address)  # it keeps the port, and the kernel tells others that it is closed
    client = await endpoint(local_addr=None, sock=sock)
    client.transport.sendto(b"early")
    await asyncio.sleep(0.02)
    silent.close()
    server = await endpoint(local_addr=address)
    await eventually(lambda: server.messages and not client.transport.get_write_buffer_size())
    server.transport.sendto(b"unasked", client.address)
    await eventually(lambda: client.messages == [b"unasked"])


async def test_a_peer_s_error_keeps_the_options_that_may_mend_it(endpoint, silent):
    client = await endpoint(remote_addr=silent.getsockname())
    client.transport.sendto(b"")
    client.transport.peer_at(None).actor.fail(PeerError("no").about("key"))
    await eventually(lambda: client.errors)
    assert (isinstance(client.errors[0], OSError), client.errors[0].options) == (True, ("key",))


async def test_a_lone_message_outlasts_a_blackout_and_closing_waits_for_it(endpoint):
    server = await endpoint()
    client = await endpoint(remote_addr=server.address)
    client.transport.sendto(b"before")
    await eventually(lambda: server.messages)
    for end in (client, server):  # its first copies are lost, and then the first feedback
        fates = iter([Meddler.DROP, errno.ENETUNREACH, errno.ENOBUFS])
        Meddler(end.transport.driver, lambda _, fates=fates: next(fates, None))
    client.transport.sendto(b"last")
    client.transport.close()
    await eventually(lambda: client.lost)
    assert (client.lost, client.errors, server.messages) == ([None], [], [b"before", b"last"])


@needs_linux
async def test_a_tiny_buffer_and_nonsense_cost_nothing_and_show_in_the_statistics(endpoint, silent):
    server = await endpoint(local_addr=("0.0.0.0", 0))
    address, info = ("127.0.0.2", server.address[1]), server.transport.get_extra_info
    info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for _ in range(50):
        silent.sendto(bytes(500), address)
    client = await endpoint(remote_addr=address)
    for message in NUMBERS:
        client.transport.sendto(message)
    await eventually(lambda: server.messages == NUMBERS)
    assert min(info("stats").kernel_drops, info("stats").malformed) > 0
