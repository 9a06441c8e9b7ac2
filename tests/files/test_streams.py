import asyncio
import io
import os
import random

import pytest

from netfec.errors import PeerError, PeerTimeoutError, UsageError
from netfec.files import receive_files, receive_stream, send_files, send_stream
from netfec.files.wire import MESSAGE_SIZE
from tests.files.pair import both, contents, pair, write


@pytest.mark.parametrize("two_way", [True, False])
@pytest.mark.parametrize("size", [0, 1, 4_000_000])
async def test_a_stream_arrives_in_a_stream(size, two_way):
    data, target = random.Random(0).randbytes(size), io.BytesIO()
    near, far = pair(two_way)
    sent, received = await both(send_stream(near, io.BytesIO(data)), receive_stream(far, target))
    assert target.getvalue() == data
    assert sent == received
    assert sent.size == size


async def test_a_stream_arrives_in_a_folder_under_its_name(out):
    near, far = pair()
    await both(send_stream(near, io.BytesIO(b"abc"), name="log"), receive_files(far, out))
    assert contents(out) == {"log": b"abc"}


async def test_a_stream_cannot_be_given_a_path_for_a_name():
    with pytest.raises(UsageError, match="name"):
        await send_stream(pair()[0], io.BytesIO(), name="../log")


async def test_a_stream_that_is_cut_off_leaves_nothing(out):
    near, far = pair()
    near.cut = 500_000, PeerTimeoutError("silence")
    _, received = await both(send_stream(near, io.BytesIO(bytes(10**6))), receive_files(far, out))
    assert "missing 'stdin' from byte 472,392 on" in str(received)
    assert contents(out) == {}


async def test_a_stream_takes_one_file_and_refuses_a_folder(source):
    file, target = write(source / "a", 100), io.BytesIO()
    for path in (file, source):
        near, far = pair()
        sent, _ = await both(send_files(near, path), receive_stream(far, target))
    assert "takes one file" in str(sent)
    assert target.getvalue() == file.read_bytes()


@pytest.mark.parametrize(("buffering", "blocking"), [(-1, True), (0, True), (0, False)])
async def test_the_bytes_of_a_slow_pipe_go_on_at_once(buffering, blocking):
    (feed_out, feed_in), (drain_out, drain_in) = os.pipe(), os.pipe()
    os.set_blocking(feed_out, blocking)
    near, far = pair()
    with os.fdopen(feed_out, "rb", buffering) as source, os.fdopen(drain_in, "wb") as target:
        running = asyncio.create_task(both(send_stream(near, source), receive_stream(far, target)))
        for word in (b"one", b"two"):
            os.write(feed_in, word)
            assert await asyncio.to_thread(os.read, drain_out, 10) == word
        os.close(feed_in)
        assert [result.size for result in await running] == [6, 6]
    os.close(drain_out)


async def test_a_closed_output_fails_a_sender_whose_input_is_idle():
    (feed_out, feed_in), (drain_out, drain_in) = os.pipe(), os.pipe()
    os.close(drain_out)
    os.write(feed_in, b"word")
    near, far = pair()
    with io.FileIO(feed_out) as source, io.FileIO(drain_in, "w") as target:
        sent, _ = await both(send_stream(near, source), receive_stream(far, target))
        os.close(feed_in)
    assert isinstance(sent, PeerError)
    assert "Broken pipe" in str(sent)


async def test_a_reader_that_stops_holds_back_an_endless_source():
    drain_out, drain_in = os.pipe()
    near, far = pair()
    with io.FileIO("/dev/zero") as source, io.FileIO(drain_in, "w") as target:
        running = asyncio.create_task(both(send_stream(near, source), receive_stream(far, target)))
        await asyncio.sleep(0.2)
        assert near.bytes_sent < 20 * MESSAGE_SIZE
        os.close(drain_out)
        assert all(isinstance(result, Exception) for result in await running)
