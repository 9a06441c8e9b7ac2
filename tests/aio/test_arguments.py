import asyncio
import inspect
import io

import pytest

import netfec
from netfec.schemes import Mds
from tests.aio.ends import HERE, ask, echo


def all_none(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: None for each in parameters if each.kind is each.KEYWORD_ONLY}


async def test_none_gives_the_default_of_every_option(drivers):
    async with (
        netfec.serve(echo, HERE, 0, **all_none(netfec.serve)) as server,
        netfec.connect(*server.address, **all_none(netfec.connect)) as client,
    ):
        assert await ask(client, b"hello") == b"hello"
    create = netfec.create_datagram_endpoint
    transport, _ = await create(asyncio.DatagramProtocol, (HERE, 0), **all_none(create))
    transport.abort()
    await asyncio.sleep(0.01)
    assert [driver.endpoint.options.ordered for driver in drivers] == [True] * 3


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"ordered": "no"}, "True or False"),
        ({"scheme": 0}, "a name or an object"),
        ({"scheme": Mds}, "a name or an object"),
        ({"scheme": ""}, "no scheme"),
        ({"key": bytearray(32)}, "not bytearray"),
        ({"key": bytes(16)}, "not 16"),
        ({"broadcasts": True, "spool": __file__}, "spool must be a folder"),
    ],
)
async def test_a_wrong_option_is_refused_before_any_peer_comes(option, cause):
    with pytest.raises(netfec.UsageError, match=cause):
        await netfec.serve(echo, HERE, 0, **option)


async def test_a_callback_that_cannot_be_called_is_refused_at_once():
    with pytest.raises(netfec.UsageError, match="handler"):
        netfec.serve(None, HERE, 0)
    with pytest.raises(netfec.UsageError, match="on_gap"):
        netfec.listen(HERE, 0, on_gap=True)


@pytest.mark.parametrize("transfer", [netfec.send_stream, netfec.receive_stream])
@pytest.mark.parametrize("stream", [io.StringIO("text"), b"bytes", "name"])
async def test_what_is_no_binary_stream_is_refused_and_the_connection_lives(transfer, stream):
    async with netfec.serve(echo, HERE, 0) as server, netfec.connect(*server.address) as client:
        with pytest.raises(netfec.UsageError, match="binary file object"):
            await transfer(client, stream)
        assert await ask(client, b"hello") == b"hello"


async def test_an_exception_serves_as_the_reason_for_an_abort():
    async def refuse(connection):
        connection.abort(ValueError("no such user"))

    async with netfec.serve(refuse, HERE, 0) as server:
        with pytest.raises(netfec.PeerError, match="no such user"):
            async with netfec.connect(*server.address) as client:
                await client.recv()


@pytest.mark.parametrize(
    ("function", "arguments", "keyword"),
    [
        (netfec.connect, (HERE, 1), "socket_buffer"),
        (netfec.serve, (echo, HERE, 0), "ip_headers"),
        (netfec.broadcast, (HERE, 1), "ordered"),
        (netfec.listen, (HERE, 0), "rate"),
        (netfec.create_datagram_endpoint, (asyncio.DatagramProtocol, (HERE, 0)), "timeot"),
    ],
)
async def test_a_keyword_that_a_function_does_not_list_is_refused(function, arguments, keyword):
    with pytest.raises(TypeError, match=rf"{function.__name__}\(\) .* argument '{keyword}'"):
        await function(*arguments, **{keyword: None})


def test_errors_name_options_and_no_flags():
    with pytest.raises(netfec.UsageError, match="needs a rate:") as caught:
        netfec.broadcast(HERE, 1)
    assert caught.value.options == ("rate",)
