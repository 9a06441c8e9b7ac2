"""The most memory and time that a sender can cost a receive window, at each scheme's limits.

python -m benchmarks.decoder_limits

Every block but the first gets a coded symbol, and then all its sources but two. The first gets only
coded symbols, as dense as the scheme allows. Times are of the CPU, with the feedback.
The last column is the dearest turn of a one-way receiver that gets the same first block.
"""

import itertools
import multiprocessing
import random
import resource
import time
from collections.abc import Iterable

from netfec._native.block import FIRST_CODED_ID, Symbols
from netfec.aio.spool import FileSpool
from netfec.protocol.broadcast.block_store import BlockStore
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.receive_window import ReceiveWindow
from netfec.protocol.wire.feedback import Arrivals, pack_feedback
from netfec.protocol.wire.fields import position
from netfec.protocol.wire.limits import MAX_BLOCK_BYTES, WINDOW_BLOCKS, WINDOW_BYTES
from netfec.protocol.wire.preamble import Preamble
from netfec.schemes import (
    DeleteConquer,
    Distance,
    Fountain,
    HalfPacket,
    Lt,
    Mds,
    Quantized,
    Rectangular,
)
from netfec.schemes.base import Scheme
from netfec.schemes.lt_family import FeedbackFountain

CASES = {
    "mds": Mds(block_symbols=1024),
    "fountain": Fountain(block_symbols=1024),
    "half-packet": HalfPacket(block_symbols=1024, kind="paired"),
    "half-packet, tabled": HalfPacket(block_symbols=256, kind="constant-degree", degree=255),
    "lt": Lt(block_symbols=4096),
    "delete-conquer": DeleteConquer(block_symbols=4096),
    "distance": Distance(block_symbols=4096),
    "distance, peeling": Distance(block_symbols=4096, elimination=False),
    "quantized": Quantized(block_symbols=4096),
    "rectangular": Rectangular(block_symbols=4096),
}


class Datagram(Symbols):
    """One symbol, as the opener gives it. What its payload lacks counts as zeros."""

    sealed = True

    def __init__(self, block: int, cover: int, id: int, payload: bytes = b"") -> None:
        super().__init__([(id, payload)], cover)
        self.block = block


def dense_tag(scheme: Scheme, count: int, draw: random.Random) -> bytes:
    if isinstance(scheme, FeedbackFountain):
        return bytes(4) + draw.getrandbits(count).to_bytes(-(-count // 8), "little")
    if isinstance(scheme, Lt):
        return (count // 2 | 1).to_bytes(2)
    return b""


def seconds(window: ReceiveWindow, datagram: Datagram) -> float:
    began = time.process_time()
    window.absorb(datagram)  # type: ignore[arg-type]
    window.deliver()
    pack_feedback(Arrivals(0, 0, 0, 0, 0), window.base, 0, window.states(), 1400)
    return time.process_time() - began


def one_way_turn(scheme: Scheme, size: int, datagrams: Iterable[Datagram]) -> float:
    store, worst = BlockStore(Preamble(1, size, scheme), FileSpool.in_memory()), 0.0
    source = iter(datagrams)
    while not store.is_whole(0):
        began = time.process_time()
        if store.busy:
            store.work()
        else:
            store.absorb(0, next(source))
        worst = max(worst, time.process_time() - began)
    return worst


def measure(name: str) -> str:
    scheme, draw = CASES[name], random.Random(0)
    count = scheme.block_symbols
    size = MAX_BLOCK_BYTES // count
    window = ReceiveWindow(scheme, size, Inbox(1 << 20), ordered=True)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    def coded(block: int, cover: int, numbers: Iterable[int]) -> Iterable[Datagram]:
        for number in numbers:
            yield Datagram(block, cover, FIRST_CODED_ID + number, dense_tag(scheme, cover, draw))

    # Each of another size, so that none can share a table.
    covers = {block: count - block for block in range(1, WINDOW_BYTES // MAX_BLOCK_BYTES)}
    times = [seconds(window, *coded(block, cover, [0])) for block, cover in covers.items()]
    for block, cover in covers.items():
        for source in range(cover - 2):
            window.absorb(Datagram(block, cover, source))  # type: ignore[arg-type]
    first = coded(0, count, range(2 * count + 256))
    if not scheme.rateless:
        first = (Datagram(0, count, source) for source in range(count))
    claimed = 0
    for datagram in itertools.takewhile(lambda _: window.base < position(1), first):
        times.append(seconds(window, datagram))
        claimed = max(claimed, window.memory)
    grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    began = time.process_time()
    window.skip(position(WINDOW_BLOCKS - 1))
    window.deliver()
    ping = time.process_time() - began
    milliseconds = [max(times), sum(times) / len(times), ping]
    cells = [f"{claimed / 2**20:.0f}", f"{grown / 2**10:.0f}"]
    cells += [f"{1e3 * each:.1f}" for each in milliseconds]
    dense = coded(0, count, itertools.count())
    cells.append(f"{1e3 * one_way_turn(scheme, size, dense):.1f}" if scheme.one_way else "")
    return " | ".join(["", name, *cells, ""])[1:-1]


def main() -> None:
    print("| Scheme | Claimed, MiB | Grown, MiB | Worst, ms | Mean, ms | Ping, ms | One-way, ms |")
    print("| --- " * 7 + "|")
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for row in pool.imap(measure, CASES):
            print(row, flush=True)


if __name__ == "__main__":
    main()
