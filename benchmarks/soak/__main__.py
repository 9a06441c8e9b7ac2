"""Seeded transfers over random links, with keys, streams, groups, outages and restarts.

None may give wrong bytes, hang, crash, or report success for data that did not arrive. Where the
link allows a transfer, no end may report a failure. Exits 1 on a fault, and says how to replay it.
"""

import argparse
import logging
import os
import pprint
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.soak.cases import random_case
from benchmarks.soak.verdicts import Verdict, failures, judge
from benchmarks.soak.world import World

BATCH = 100


def soak(seeds: range) -> tuple[list[str], Counter]:
    """A line for each fault, and how often each thing was drawn or came about."""
    lines, counts, began = [], Counter(), time.process_time()
    for seed in seeds:
        world = World(case := random_case(seed))
        counts.update(case.features)
        if fault := judge(world):
            counts[fault.verdict] += 1
            lines.append(
                f"{fault.verdict}: {fault.detail} ({case.mode}, {case.options.scheme.name}, "
                f"{case.mishap}): python -m benchmarks.soak --replay {seed}"
            )
        elif any(failures(case, world.attempts[0])):
            counts["a failure, rightly told"] += 1
        counts[str(case.mishap)] += world.struck
    counts["seconds"] = time.process_time() - began
    return lines, counts


def replay(seed: int) -> int:
    world = World(random_case(seed))
    pprint.pp(world.case, width=100, compact=True)
    for host in world.network.hosts:
        host.tap = lambda datagram, now, host=host: print(
            f"{now:10.3f} {host.name:16} {len(datagram):5} {datagram[:24].hex()}"
        )
    fault = judge(world)
    for number, attempt in enumerate(world.attempts, 1):
        print(f"attempt {number}:", "; ".join(failures(world.case, attempt)) or "no failure")
    print(": ".join(fault) if fault else "no fault")
    return 1 if fault else 0


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100_000, help="of transfers")
    parser.add_argument("first", nargs="?", type=int, default=0, help="seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument(
        "--replay", type=int, metavar="SEED", help="show one case and its datagrams"
    )
    call = parser.parse_args(arguments)
    if call.replay is not None:
        return replay(call.replay)
    if call.count < 1 or call.processes < 1:
        parser.error("it takes one transfer and one process at least")
    seeds, totals = range(call.first, call.first + call.count), Counter()
    batches = [seeds[at : at + BATCH] for at in range(0, len(seeds), BATCH)]
    with ProcessPoolExecutor(call.processes) as pool:
        for lines, counts in (pool.map if call.processes > 1 else map)(soak, batches):
            totals.update(counts)
            for line in lines:
                print(line, flush=True)
    seconds, found = totals.pop("seconds"), {each: totals.pop(each, 0) for each in Verdict}
    print("; ".join(f"{name}: {count}" for name, count in totals.most_common() if count))
    print(f"{call.count} transfers from seed {call.first}, in {seconds:.0f} s of CPU")
    print("; ".join(f"{verdict}: {count}" for verdict, count in found.items()))
    return 1 if any(found.values()) else 0


if __name__ == "__main__":
    logging.getLogger("netfec").setLevel(logging.ERROR)
    sys.exit(main())
