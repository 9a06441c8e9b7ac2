"""An asyncio stream program, moved to netfec by two calls: python demos/streams.py [BYTES]

Across a link that loses a fifth of its packets, it downloads on one stream and asks the time on
another. The small answers do not wait for the download.
"""

import asyncio
import sys
import time

import netfec
from netfec.lab import Link, Relay

SIZE = int(sys.argv[1]) if len(sys.argv) > 1 else 4_000_000


async def answer(reader, writer):
    while request := await reader.readline():
        writer.write(bytes(SIZE) if request == b"download\n" else f"{time.ctime()}\n".encode())
        await writer.drain()
    writer.close()
    await writer.wait_closed()


async def download(reader, writer):
    began = time.monotonic()
    writer.write(b"download\n")
    writer.write_eof()
    size = len(await reader.read())
    seconds = time.monotonic() - began
    writer.close()
    await writer.wait_closed()
    return f"downloaded {size} bytes in {seconds:.1f} s"


async def main():
    server = await netfec.start_server(answer, "127.0.0.1", 0)  # was asyncio.start_server
    address = server.sockets[0].getsockname()
    async with server, Relay(address, Link(rate=20e6, delay=0.02, loss=0.2)) as link:
        reader, writer = await netfec.open_connection(*link.address)  # was asyncio.open_connection
        second = await writer.get_extra_info("connection").open_stream()
        downloading = asyncio.create_task(download(*second))
        while not downloading.done():
            began = time.monotonic()
            writer.write(b"time\n")
            told = (await reader.readline()).decode().strip()
            print(f"{told}, answered in {1000 * (time.monotonic() - began):.0f} ms")
            await asyncio.wait([downloading], timeout=0.3)
        print(await downloading)
        writer.close()
        await writer.wait_closed()


asyncio.run(main())
