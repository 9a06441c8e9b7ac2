"""netfec beside its peers on the link profiles, through `netfec link --tun`. Needs Linux and root.

    python -m benchmarks.links
    python -m benchmarks.links --profiles lossy --peers netfec --scheme lt --size 100MB
    python -m benchmarks.links --profiles slow --peers netfec bbr cubic --runs 3 --json slow.json

Prints Markdown tables, and writes every figure to a JSON file.
"""

import argparse
import ast
import asyncio
import dataclasses
import importlib
import itertools
import json
import math
import os
import platform
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from benchmarks.peers.job import Job
from benchmarks.peers.trials import Result, capacity, share_link, transfer
from netfec.aio.opening import given
from netfec.cli.quantities import parse_rate, parse_size
from netfec.cli.running import StoppedError, run
from netfec.errors import UsageError
from netfec.lab.link import PROFILES
from netfec.schemes.table import scheme_class

LINK_SECONDS = 5  # of data, unless a size is given
LIMIT = 30
# The slow profiles, each with the bytes that it carries in half a minute to a minute.
SLOW = {
    "radio-57600": 200_000,
    "radio-9600": 40_000,
    "radio-1200": 8_000,
    "modem-9600": 40_000,
    "satphone": 300_000,
}
GROUPS = {"fast": [profile for profile in PROFILES if profile not in SLOW], "slow": list(SLOW)}
MOST_AT_ONCE = 24  # each transfer is three Python processes, so memory is what bounds them
PEERS: dict[str, tuple[str, str, dict[str, Any]]] = {  # title, module, options
    "netfec": ("netfec", "ours", {}),
    "bbr": ("TCP BBR", "tcp", {"congestion": "bbr"}),
    "cubic": ("TCP CUBIC", "tcp", {"congestion": "cubic"}),
    "aioquic": ("aioquic", "quic", {}),
    "kcptun": ("kcptun", "kcptun", {}),
    "udpcast": ("udpcast", "udpcast", {}),
}
RIVALS = ("cubic", "bbr", "netfec")  # each shares the clean link with netfec
TABLES = {
    "share": ("Share of capacity: goodput over rate x (1 - loss)", "{:.2f}"),
    "wire_cost": ("Wire cost: IP bytes sent forward per byte delivered", "{:.2f}"),
    "return_share": ("Return traffic: IP bytes sent back, as a share of the data", "{:.2%}"),
}

Results = dict[str, dict[str, list[Result]]]  # the runs, by profile and then by peer


def main() -> None:
    call = read_call()
    if os.geteuid():
        sys.exit("This benchmark makes network namespaces, so it needs root.")
    peers = [peer for peer in call.peers if is_installed(peer)]
    try:
        results = run(measure_transfers(call, peers))
        sharing = run(measure_sharing(call, peers)) if call.sharing else {}
    except StoppedError as error:
        sys.exit(str(error))
    if results:
        print_results(results, peers)
    if sharing:
        rows = [[title(rival), *map("{:.2f}".format, each)] for rival, each in sharing.items()]
        caption = "Share of capacity when netfec and one other flow share the clean link"
        print_table(caption, ["Other flow", "netfec", "the other"], rows)
    record = {
        "arguments": sys.argv[1:],
        "machine": f"{platform.platform()}, {os.cpu_count()} cores",
        "transfers": results,
        "sharing": sharing,
    }
    call.json.parent.mkdir(parents=True, exist_ok=True)
    call.json.write_text(json.dumps(record, indent=2, default=dataclasses.asdict) + "\n")


def read_call() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    names = [*PROFILES, *GROUPS]
    add("--profiles", nargs="*", choices=names, metavar="NAME", help=", ".join(names))
    add("--peers", nargs="+", choices=PEERS, default=PEERS, metavar="NAME", help=", ".join(PEERS))
    add("--sharing", action="store_true", help="run the sharing test, even with --profiles")
    add(
        "--size",
        type=parse_size,
        help=f"default: {LINK_SECONDS} s of a fast link, 30 to 60 of a slow",
    )
    add("--scheme", help="netfec's scheme")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter of --scheme")
    add("--rate", type=parse_rate, help="netfec's rate option")
    add("--feedback-budget", type=parse_rate, help="netfec's feedback_budget option")
    add("--limit", type=float, help=f"seconds until it is unfinished: {LIMIT}, more if slow")
    add("--runs", type=int, default=1, help="show the median of so many; TCP's vary widely")
    add("--seed", type=int, default=1, help="the link's seed in the first run")
    add("--json", type=Path, default=Path("build/links.json"), help="default: %(default)s")
    call = parser.parse_args()
    if call.profiles is None:
        call.profiles, call.sharing = list(PROFILES), True
    call.profiles = list({p: 0 for name in call.profiles for p in GROUPS.get(name, [name])})
    if call.size == 0 or call.runs < 1:
        parser.error("--size and --runs must be above 0")
    if call.set and not call.scheme:
        parser.error("--set needs --scheme")
    try:
        if call.scheme:
            call.scheme = scheme_class(call.scheme)(**dict(map(read_setting, call.set)))
    except (UsageError, TypeError) as error:
        parser.error(str(error))
    return call


def read_setting(setting: str) -> tuple[str, Any]:
    name, _, text = setting.partition("=")
    try:
        return name, ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return name, text


def title(peer: str) -> str:
    return PEERS[peer][0]


def module(peer: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.peers.{PEERS[peer][1]}")


def is_installed(peer: str) -> bool:
    if missing := module(peer).missing(**PEERS[peer][2]):
        print(f"Skipping {title(peer)}: {missing} is not installed.\n")
    return not missing


def make_job(call: argparse.Namespace, peer: str, profile: str) -> Job:
    forward, back = PROFILES[profile]
    _, name, options = PEERS[peer]
    if peer == "netfec":
        options = given(scheme=call.scheme, rate=call.rate, feedback_budget=call.feedback_budget)
    assert forward.rate is not None
    size = call.size or SLOW.get(profile) or round(LINK_SECONDS * forward.rate / 8)
    return Job(name, forward, back, size, options)


def patience(job: Job, profile: str) -> float:
    """On a slow link, until the share could be a quarter at best."""
    return max(LIMIT, 4 * job.size / capacity(job.forward)) if profile in SLOW else LIMIT


async def measure_transfers(call: argparse.Namespace, peers: list[str]) -> Results:
    results: Results = {profile: {} for profile in call.profiles}
    places = asyncio.Semaphore(MOST_AT_ONCE)

    async def measure(profile: str, peer: str, seed: int, next_may_start: asyncio.Event) -> None:
        job = make_job(call, peer, profile)
        limit = call.limit or patience(job, profile)
        async with places:
            result = await transfer(job, profile, seed, limit, next_may_start, slow=profile in SLOW)
        results[profile].setdefault(peer, []).append(result)
        outcome = f"{result.share:.2f}" if result.share else f"got {result.received / job.size:.0%}"
        print(f"{profile}, {title(peer)}: {outcome}", file=sys.stderr)
        if "Traceback" in result.log:
            print(result.log.strip().splitlines()[-1], file=sys.stderr)
        next_may_start.set()

    seeds = range(call.seed, call.seed + call.runs)
    # Slow links go last and side by side, the slowest first since it takes longest.
    order = sorted(call.profiles, key=lambda p: capacity(PROFILES[p][0]) if p in SLOW else 0)
    async with asyncio.TaskGroup() as trials:
        for profile, peer, seed in itertools.product(order, peers, seeds):
            if PROFILES[profile][1].rate or not module(peer).NEEDS_RETURN:
                next_may_start = asyncio.Event()
                trials.create_task(measure(profile, peer, seed, next_may_start))
                await next_may_start.wait()
    return results


async def measure_sharing(call: argparse.Namespace, peers: list[str]) -> dict[str, list[float]]:
    return {
        rival: await share_link(
            [make_job(call, peer, "clean") for peer in ("netfec", rival)], "clean", call.seed
        )
        for rival in RIVALS
        if rival in peers
    }


def print_results(results: Results, peers: list[str]) -> None:
    def cell(runs: list[Result] | None, figure: str, form: str) -> str:
        if runs is None:
            return "n/a"
        median = sorted(runs, key=lambda result: result.seconds or math.inf)[len(runs) // 2]
        return "-" if median.seconds is None else form.format(getattr(median, figure))

    for figure, (caption, form) in TABLES.items():
        rows = [
            [profile, *(cell(by_peer.get(peer), figure, form) for peer in peers)]
            for profile, by_peer in results.items()
        ]
        print_table(caption, ["Profile", *map(title, peers)], rows)
    limits = {
        profile: max((run.limit for runs in by_peer.values() for run in runs), default=LIMIT)
        for profile, by_peer in results.items()
    }
    waited = ", ".join(f"{limit:.0f} s on {p}" for p, limit in limits.items() if limit != LIMIT)
    print(f"A dash: unfinished after {LIMIT} s{f', or {waited}' if waited else ''}.")
    print("n/a: needs a way back, and the link has none.\n")


def print_table(caption: str, heads: list[str], rows: list[list[str]]) -> None:
    print(f"{caption}\n")
    for row in (heads, ["---"] * len(heads), *rows):
        print(f"| {' | '.join(row)} |")
    print()


if __name__ == "__main__":
    main()
