import asyncio
import contextlib

import pytest

from netfec import NetworkError, create_datagram_endpoint
from netfec.aio.addresses import SocketPath
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from netfec.protocol.options import Options
from netfec.tunnel.end import KEEP_ALIVE
from netfec.tunnel.udp import TunnelClient, TunnelServer
from tests.aio.datagram_apps import ANY_PORT, Echo, Recorder, eventually
from tests.aio.ends import HERE, Meddler, errnos, needs_ipv6, needs_linux, plain_socket

KEY = bytes(range(32))


async def ask(caller, message, address):
    caller.transport.sendto(message, address)
    await eventually(lambda: message in caller.messages)


async def test_each_caller_gets_its_own_answers_through_loss(program):
    echo, callers = await program(Echo), [await program() for _ in range(4)]
    sent = [{bytes([n, m]) * 50 for m in range(20)} for n in range(4)]
    async with (
        TunnelServer(ANY_PORT, echo.address, print, key=KEY, lifetime=20) as server,
        Relay(server.address, Link(loss=0.2, delay=0.002)) as link,
        TunnelClient(ANY_PORT, link.address, print, key=KEY, lifetime=20) as client,
    ):
        for caller, messages in zip(callers, sent, strict=True):
            for message in messages:
                caller.transport.sendto(message, client.address)
        await eventually(lambda: [set(caller.messages) for caller in callers] == sent)
    assert len(echo.messages) == 80
    assert len(set(echo.sources)) == 4


async def test_the_largest_datagram_passes_both_ways(program):
    echo, caller = await program(Echo), await program()
    async with (
        TunnelServer(ANY_PORT, echo.address, print) as server,
        TunnelClient(ANY_PORT, server.address, print) as client,
    ):
        await ask(caller, b"x" * 65_507, client.address)
    assert caller.sources == [client.address]


@pytest.mark.parametrize("farewell", [True, False])
async def test_the_client_finds_a_server_that_has_restarted(program, farewell):
    echo, caller, told = await program(Echo), await program(), []
    first = await TunnelServer(ANY_PORT, echo.address, print).__aenter__()
    async with TunnelClient(ANY_PORT, first.address, told.append, keep_alive=0.05) as client:
        await ask(caller, b"before", client.address)
        if not farewell:
            first._transport._peers.clear()
        await first.__aexit__()
        async with TunnelServer(first.address, echo.address, print):
            await eventually(lambda: len(told) == 3)
            await ask(caller, b"after", client.address)
    assert told[0].line == told[2].line == f"connected to 127.0.0.1:{first.address[1]}"
    assert ("gave up" if farewell else "has it restarted?") in told[1].line


async def test_a_wrong_key_is_told_once_and_carries_nothing(program):
    echo, caller, told = await program(Echo), await program(), []
    async with (
        TunnelServer(ANY_PORT, echo.address, print, key=KEY) as server,
        TunnelClient(ANY_PORT, server.address, told.append, key=bytes(32)) as client,
    ):
        caller.transport.sendto(b"secret", client.address)
        await eventually(lambda: server.port.stats.refused > 6)
    assert len(told) == 1
    assert "the keys differ" in told[0].line
    assert not echo.messages


async def test_a_full_table_gives_up_its_quietest_flow(program, monkeypatch):
    monkeypatch.setattr("netfec.tunnel.flows.MAX_FLOWS", 2)
    echo, (busy, quiet, new) = await program(Echo), [await program() for _ in range(3)]
    async with (
        TunnelServer(ANY_PORT, echo.address, print) as server,
        TunnelClient(ANY_PORT, server.address, print) as client,
    ):
        for number, caller in enumerate((busy, quiet, busy, new, busy, quiet)):
            await ask(caller, b"%d" % number, client.address)
        assert len(server.flows) == len(client.flows) == 2
    assert echo.sources[0] == echo.sources[2] == echo.sources[4]


async def test_idle_flows_are_forgotten_and_may_return(program):
    echo, caller = await program(Echo), await program()
    async with (
        TunnelServer(ANY_PORT, echo.address, print, idle=0.2) as server,
        TunnelClient(ANY_PORT, server.address, print, idle=0.2) as client,
    ):
        await ask(caller, b"first", client.address)
        await eventually(lambda: len(server.flows) == len(client.flows) == 0)
        await ask(caller, b"second", client.address)


async def test_a_target_that_streams_on_does_not_keep_a_lost_client_s_flow(program):
    echo, caller = await program(Echo), await program()
    async with TunnelServer(ANY_PORT, echo.address, print, idle=0.2) as server:
        async with TunnelClient(ANY_PORT, server.address, print) as client:
            await ask(caller, b"subscribe", client.address)
        await eventually(
            lambda: echo.transport.sendto(b"news", echo.sources[0]) or not server.flows
        )


async def test_the_server_speaks_the_documented_format(program):
    echo, stranger = await program(Echo), await program()
    async with TunnelServer(ANY_PORT, echo.address, print) as server:
        transport, client = await create_datagram_endpoint(Recorder, remote_addr=server.address)
        for message in (b"short", b"", b"\0\x3c", b"flow id.payload"):
            transport.sendto(message)
        await eventually(lambda: len(client.messages) == 3)
        stranger.transport.sendto(b"not from the target", echo.sources[0])
        echo.transport.sendto(b"unasked", echo.sources[0])
        await eventually(lambda: len(client.messages) == 4)
        transport.abort()
    assert echo.messages == [b"payload"]
    assert sorted(client.messages) == [b"", b"\0\x3c", b"flow id.payload", b"flow id.unasked"]


async def test_a_port_in_use_is_named(program):
    taken = await program()
    for end in (TunnelClient, TunnelServer):
        with pytest.raises(NetworkError, match="in use"):
            await end(taken.address, (await program()).address, print).__aenter__()


def session(end):
    (only,) = end._sessions
    return only


async def test_the_datagram_that_finds_a_restart_after_a_quiet_spell_arrives(program):
    echo, caller = await program(Echo), await program()
    first = await TunnelServer(ANY_PORT, echo.address, print).__aenter__()
    async with TunnelClient(ANY_PORT, first.address, print, lifetime=20) as client:
        await ask(caller, b"before", client.address)
        await eventually(lambda: session(client).flushed and session(first).flushed)
        first._transport._peers.clear()
        await first.__aexit__()
        session(client).heard_at -= 10
        client._recent.clear()
        async with TunnelServer(first.address, echo.address, print):
            await ask(caller, b"after", client.address)
    assert echo.messages == [b"before", b"after"]


async def test_an_idle_tunnel_costs_at_most_150_bits_a_second(program):
    async with (
        TunnelServer(ANY_PORT, (await program()).address, print, key=KEY) as server,
        TunnelClient(ANY_PORT, server.address, print, key=KEY) as client,
    ):
        await eventually(lambda: client._understood and session(server).flushed)
        ends, before = (session(client), session(server)), server.total("wire_bytes_sent")
        before += client.total("wire_bytes_sent")
        assert ends[0].keep_alive == KEEP_ALIVE < ends[1].keep_alive
        for _ in range(8):  # an interval passes
            for each in ends:
                each.heard_at -= KEEP_ALIVE
                each._probed_at -= KEEP_ALIVE
                each.wake()
            await eventually(lambda: client._transport.peer_at(None).at_rest)
        cost = client.total("wire_bytes_sent") + server.total("wire_bytes_sent") - before
    assert 0 < 8 * cost / (8 * KEEP_ALIVE) <= 150


async def test_a_server_that_knows_no_keep_alives_gets_messages_while_there_are_flows(
    endpoint, program, monkeypatch
):
    monkeypatch.setattr("netfec.tunnel.udp.KEEP_ALIVE", 0.02)
    released, caller = await endpoint(), await program()
    async with TunnelClient(ANY_PORT, released.address, print, keep_alive=600) as client:
        caller.transport.sendto(b"subscribe", client.address)
        await eventually(lambda: released.messages.count((600).to_bytes(2)) > 4)


async def test_both_ends_allow_for_the_client_s_interval_but_not_when_asked(program):
    echo, caller, told = await program(Echo), await program(), []
    async with (
        TunnelServer(ANY_PORT, echo.address, print) as server,
        TunnelClient(ANY_PORT, server.address, told.append, keep_alive=600) as client,
    ):
        await eventually(lambda: client._understood)
        assert 600 < session(client).timeout < session(server).timeout
        link = Meddler(server._transport.driver, lambda _: Meddler.DROP)
        assert client._patience == Options.timeout
        client._patience = 0.05
        caller.transport.sendto(b"unanswered", client.address)
        await eventually(lambda: told[-1].state == "down")
        link.fate = lambda _: None
        await eventually(lambda: told[-1].state == "connected")
        await ask(caller, b"after the outage", client.address)
    assert "nothing has come" in told[1].line


@needs_linux
@needs_ipv6
@pytest.mark.parametrize("host", ["127.0.0.2", "::1"])
async def test_both_ends_follow_a_name_that_moves(host, program, names):
    names["server.test"] = names["target.test"] = [HERE]
    old, caller, told = await program(Echo), await program(), []
    new = await program(Echo, local_addr=(host, old.address[1]))
    target = "target.test", old.address[1]
    async with (
        TunnelServer(ANY_PORT, target, print) as first,
        TunnelServer((host, first.address[1]), target, told.append) as second,
        TunnelClient(ANY_PORT, ("server.test", first.address[1]), told.append) as client,
    ):
        await ask(caller, b"before", client.address)
        Meddler(first._transport.driver, lambda _: Meddler.DROP)
        caller.transport.sendto(b"lost", client.address)
        names["server.test"] = [host]
        await eventually(lambda: second._sessions)
        await ask(caller, b"by the new server", client.address)
        names["target.test"] = [host]
        await eventually(lambda: "the target has moved" in told[-1].line)
        await ask(caller, b"to the new target", client.address)
    assert new.messages == [b"to the new target"]
    assert "down" not in [change.state for change in told]


@needs_linux
@needs_ipv6
async def test_the_server_finds_the_address_at_which_its_target_answers(program, names):
    names["many.test"] = ["127.0.0.2", "127.0.0.3", "::1", HERE]
    echo, caller = await program(Echo), await program()
    with plain_socket("127.0.0.3", echo.address[1]):
        async with (
            TunnelServer(ANY_PORT, ("many.test", echo.address[1]), print) as server,
            TunnelClient(ANY_PORT, server.address, print) as client,
        ):
            for message in (b"one", b"two"):
                await ask(caller, message, client.address)
    assert echo.messages == [b"one", b"two"]


@needs_linux
@needs_ipv6
async def test_with_no_host_each_end_answers_either_family_from_the_address_called(program):
    echo = await program(Echo)
    async with TunnelServer(("", 0), ("0.0.0.0", echo.address[1]), print) as server:
        for host, own in (("127.0.0.2", HERE), ("::1", "::1")):
            caller = await program(local_addr=(own, 0))
            async with TunnelClient(("", 0), (host, server.address[1]), print) as client:
                await ask(caller, b"hello", (host, client.address[1]))
            assert caller.sources[0][:2] == (host, client.address[1])


async def test_a_client_that_starts_first_or_changes_its_port_keeps_its_flow(program):
    echo, caller = await program(Echo), await program()
    with plain_socket() as holder:
        address = holder.getsockname()
        async with (
            Relay(address, Link()) as nat,
            TunnelClient(ANY_PORT, nat.address, print, lifetime=20) as client,
        ):
            caller.transport.sendto(b"early", client.address)
            await eventually(lambda: client.taken and nat._ports)
            holder.close()
            async with TunnelServer(address, echo.address, print, lifetime=20):
                await eventually(lambda: caller.messages)
                with contextlib.closing(nat._ports.popitem()[1]):
                    await ask(caller, b"moved", client.address)
    assert (echo.messages, len(set(echo.sources))) == ([b"early", b"moved"], 1)


@errnos("EIO", "EINVAL", "ENOBUFS", "ENETUNREACH")
async def test_the_tunnel_outlives_sends_that_fail_and_nonsense(code, program):
    echo, caller, told = await program(Echo), await program(), []
    async with (
        TunnelServer(ANY_PORT, echo.address, print, lifetime=20) as server,
        TunnelClient(ANY_PORT, server.address, told.append, lifetime=20) as client,
    ):
        await ask(caller, b"before", client.address)
        errors = iter([code] * 3)
        Meddler(client._transport.driver, lambda _: next(errors, None))
        caller.transport.sendto(b"no netfec datagram", server.address)
        await ask(caller, b"through", client.address)
        assert server.port.stats.malformed >= 1
    assert (echo.messages, len(told)) == ([b"before", b"through"], 1)


async def test_a_program_that_outruns_the_link_is_told_of_once(program, monkeypatch):
    monkeypatch.setattr("netfec.aio.datagram_transport.PEER_QUEUE", 100_000)
    monkeypatch.setattr("netfec.tunnel.end.CALM", 0.1)
    told = []
    with plain_socket() as silent:
        async with TunnelClient(ANY_PORT, silent.getsockname(), told.append) as client:
            for _ in range(300):
                client._from_program(bytes(936))
            assert (client.taken, client.dropped) == (300, 200)
            await eventually(lambda: len(told) == 2)
    assert [change.state for change in told] == ["dropping", None]


async def test_nothing_is_kept_of_past_clients_and_flows(program):
    echo, caller = await program(Echo), await program()
    async with TunnelServer(ANY_PORT, echo.address, print, idle=0.05) as server:
        for number in range(10):
            async with TunnelClient(ANY_PORT, server.address, print) as client:
                await ask(caller, b"%d" % number, client.address)
        await eventually(lambda: not (server.flows or server._names or server._sessions))
        assert not (server._transport._peers or server._transport._routes)
        assert server.total("bytes_sent") >= 10 * len(b"flow id.0")


@needs_linux
async def test_a_named_target_that_restarts_is_heard_again(program, names):
    names["target.test"], caller = [HERE], await program()
    with plain_socket() as holder:
        address = holder.getsockname()
        holder.connect(address)  # it keeps the port, and the kernel tells others that it is closed
        async with (
            TunnelServer(ANY_PORT, ("target.test", address[1]), print) as server,
            TunnelClient(ANY_PORT, server.address, print) as client,
        ):
            caller.transport.sendto(b"refused", client.address)
            await eventually(lambda: server.delivered)
            (outlet,) = (flow for flow, _ in server.flows._flows.values())
            far = SocketPath.of(address).address_in(outlet._socket.family)
            outlet._socket.sendto(b"its refusal comes later, as from afar", far)
            await asyncio.sleep(0.01)
            holder.close()
            await program(Echo, local_addr=address)
            await ask(caller, b"answered", client.address)
