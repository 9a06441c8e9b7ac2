import asyncio
import errno
import itertools
import math
import time

import pytest

import netfec
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from tests.aio.ends import (
    HERE,
    KEY,
    OTHER_KEY,
    Meddler,
    accepting,
    cancel,
    needs_ipv6,
    needs_linux,
    noise,
    plain_socket,
    send_all,
    take,
    until,
)

RATE = 50e6


async def transmit(address, messages, **options):
    async with netfec.broadcast(*address, **{"rate": RATE, **options}) as sender:
        await send_all(sender, messages)
    return sender


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
async def test_a_one_way_broadcast_crosses_loss_and_the_listener_sends_nothing(key, drivers):
    messages, answers = noise(0, 80_000, 3), []
    async with (
        netfec.listen(HERE, 0, key=key) as listener,
        Relay(listener.address, Link(loss=0.1)) as relay,
    ):
        Meddler(drivers[0], answers.append)
        await transmit(relay.address, messages, loss=0.1, failure=1e-9, key=key)
        assert await take(listener, 3) == messages
    assert relay.forward.lost > 0
    assert answers == []


async def with_a_hole(listener, drivers):
    async with netfec.broadcast(*listener.address, rate=RATE) as sender:
        link = Meddler(drivers[-1], None)
        for message, fate in [(b"before", None), (b"lost", Meddler.DROP), (b"after", None)]:
            link.fate = lambda _, fate=fate: fate
            await sender.send(message)
            await sender.flush()


async def test_a_gap_is_raised_or_passed_to_on_gap_and_receiving_goes_on(drivers):
    gaps = []
    async with (
        netfec.listen(HERE, 0) as raising,
        netfec.listen(HERE, 0, on_gap=gaps.append) as calling,
    ):
        for listener in (raising, calling):
            await with_a_hole(listener, drivers)
        assert await raising.recv() == b"before"
        with pytest.raises(netfec.GapError, match="nothing arrived of block 2"):
            await raising.recv()
        assert await raising.recv() == b"after"
        assert await take(calling, 2) == [b"before", b"after"]
        assert [type(gap) for gap in gaps] == [netfec.GapError]
        await transmit(raising.address, [b"the next works"])
        assert await raising.recv() == b"the next works"


async def test_a_further_pass_completes_a_listener_that_missed_the_start(drivers):
    messages, count = noise(200_000, 9), itertools.count()
    async with netfec.listen(HERE, 0) as listener:
        async with netfec.broadcast(*listener.address, rate=RATE, repeat=2) as sender:
            Meddler(drivers[-1], lambda _: Meddler.DROP if next(count) < 100 else None)
            await send_all(sender, messages)
        assert await take(listener, 2) == messages


async def test_accept_keeps_broadcasts_apart_and_each_end_has_one_direction():
    async with netfec.listen(HERE, 0) as listener:
        for messages in ([b"a", b"b"], [b"c"]):
            sender = await transmit(listener.address, messages)
        for messages in ([b"a", b"b"], [b"c"]):
            async with await listener.accept() as receiver:
                assert await take(receiver, len(messages)) == messages
        assert not (sender.two_way or receiver.two_way)
        for step in (sender.recv(), receiver.send(b"")):
            with pytest.raises(netfec.UsageError, match="of a broadcast cannot"):
                await step


async def test_a_cancelled_recv_loses_nothing_and_closing_ends_the_loop():
    async def read():
        return [message async for message in listener]

    async with netfec.listen(HERE, 0) as listener:
        waiting = asyncio.create_task(listener.recv())
        await asyncio.sleep(0)
        await cancel(waiting)
        await transmit(listener.address, [b"kept"])
        assert await listener.recv() == b"kept"
        reading = asyncio.create_task(read())
        await asyncio.sleep(0)
    assert await reading == []


async def test_a_broadcast_that_is_aborted_does_not_pass_for_whole():
    async with netfec.listen(HERE, 0) as listener:
        with pytest.raises(KeyError):
            async with netfec.broadcast(*listener.address, rate=RATE) as sender:
                await sender.send(b"first")
                assert await listener.recv() == b"first"
                raise KeyError
        with pytest.raises(netfec.GapError, match="its program failed"):
            await listener.recv()


async def test_with_feedback_the_sender_learns_that_the_receiver_has_it_all():
    messages = noise(80_000, 1)
    async with (
        netfec.listen(HERE, 0, key=KEY) as listener,
        Relay(listener.address, Link(loss=0.1), Link()) as relay,
    ):
        sending = asyncio.create_task(transmit(relay.address, messages, receivers=1, key=KEY))
        async with await listener.accept() as receiver:
            assert [message async for message in receiver] == messages
        assert list((await sending).receivers.values()) == [None]


async def test_with_feedback_a_receiver_that_leaves_early_fails_the_sender():
    async with netfec.listen(HERE, 0) as listener:
        sender = await netfec.broadcast(*listener.address, receivers=1)
    with pytest.raises(netfec.PeerError, match="1 of 1 receivers did not get it all"):
        async with sender:
            await sender.send(b"too late")


async def test_with_feedback_and_nobody_there_the_sender_says_so():
    with plain_socket() as silent, pytest.raises(netfec.PeerTimeoutError, match="no answer"):
        await netfec.broadcast(*silent.getsockname(), receivers=2, timeout=0.05)


async def test_a_broadcast_under_another_key_is_turned_away_with_the_likely_cause(caplog):
    async with netfec.listen(HERE, 0, key=KEY) as listener:
        await transmit(listener.address, [b"secret"], key=OTHER_KEY)
        await until(lambda: "key probably differs" in caplog.text)
        assert listener.stats.accepted == 0


async def test_a_server_takes_broadcasts_only_if_asked_to():
    async with accepting(broadcasts=True) as (server, accept):
        await transmit(server.address, [b"hello"])
        assert await (await accept()).recv() == b"hello"
    async with accepting() as (server, _):
        await transmit(server.address, [b"hello"])
        await until(lambda: server.stats.malformed)
        assert server.stats.accepted == 0


@needs_linux
@pytest.mark.parametrize("host", [HERE, pytest.param("::1", marks=needs_ipv6)])
async def test_jrc_is_decoded_by_a_plain_listener(host):
    messages = noise(30_000, 2)
    async with netfec.listen(host, 0) as listener:
        await transmit(listener.address, messages, scheme="jrc", ber=1e-3)
        async with await listener.accept() as receiver:
            assert await take(receiver, 2) == messages
            assert receiver.stats.groups_salvaged > 0


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (errno.ENETUNREACH, "unreachable"),
        (errno.EMSGSIZE, "takes no packets of .* needs a path that takes 576"),
        (errno.EAGAIN, "cannot send"),
    ],
    ids=["no route", "too large", "stuck"],
)
async def test_one_way_is_no_success_if_its_last_datagrams_never_left(code, cause, drivers):
    with plain_socket() as silent:
        sender = await netfec.broadcast(*silent.getsockname(), rate=1e9)
        await asyncio.sleep(0.01)  # the pacer now lets it all go in the turn that ends it
        Meddler(drivers[-1], lambda _: code)
        await sender.send(b"short")
        with pytest.raises(netfec.NetworkError, match=cause):
            await sender.close()


async def test_one_way_waits_for_a_full_socket_before_it_closes(drivers):
    async with netfec.listen(HERE, 0) as listener:
        async with netfec.broadcast(*listener.address, rate=1e9) as sender:
            await asyncio.sleep(0.01)
            refusals = iter([errno.EAGAIN] * 8)
            Meddler(drivers[-1], lambda _: next(refusals, None))
            await sender.send(b"late")
        assert await listener.recv() == b"late"


async def test_one_way_is_never_faster_than_its_rate():
    with plain_socket() as silent:
        began = time.monotonic()
        sender = await transmit(silent.getsockname(), noise(100_000), rate=8e6)
        assert time.monotonic() - began > 0.8 * sender.stats.wire_bytes_sent * 8 / 8e6


async def test_a_wrong_broadcast_is_refused_with_the_reason():
    for options, cause in [
        ({}, "needs a rate"),
        ({"rate": RATE, "scheme": "delete-conquer"}, "needs feedback"),
        ({"rate": RATE, "ber": 1e-3}, "needs jrc"),
        ({"rate": RATE, "loss": math.inf}, "loss"),
        ({"rate": RATE, "ttl": 256}, "ttl"),
        ({"rate": RATE, "interface": "lo"}, "is for multicast"),
        ({"receivers": 2, "loss": 0.1}, "only for one-way"),
    ]:
        with plain_socket() as silent, pytest.raises(netfec.UsageError, match=cause):
            await netfec.broadcast(*silent.getsockname(), **options)
