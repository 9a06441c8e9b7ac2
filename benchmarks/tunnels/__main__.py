"""python -m benchmarks.tunnels tcp|live [--profiles ...] [--peers ...]. It needs root.

`tcp`: a download on one TCP connection and keystrokes echoed on another, through one tunnel, beside
kcptun in mode fast3. `live`: 4 Mbit/s of 1316-byte datagrams, beside srt-live-transmit, both with a
latency of 200 ms. A datagram is late if it is lost, or takes 230 ms more than the link's delay.
"""

import argparse
import asyncio
import contextlib
import json
import shutil
import sys
from asyncio.subprocess import DEVNULL, PIPE

from benchmarks.peers import kcptun
from benchmarks.peers.hosts import ROOT, two_hosts
from benchmarks.peers.trials import capacity
from benchmarks.tunnels.programs import DATAGRAM, HERE, LIVE_RATE
from netfec.lab.link import PROFILES
from netfec.lab.tun import FAR_ADDRESS

ENTRANCE, LINK, TARGET = 7001, 7002, 7003
LATENCY, LATE = 0.2, 0.23
CONNECTING = 4.0  # seconds that each tunnel gets for its handshake
DEFAULTS = {"tcp": ["lossy", "awful"], "live": ["lossy", "bursty", "satellite", "awful"]}
NEEDS = {"netfec": sys.executable, "kcptun": "kcptun-client", "srt": "srt-live-transmit"}


def tunnel_commands(peer, job, forward, back):
    """The server's and the client's."""
    entrance, link, target = f"{HERE}:{ENTRANCE}", f"{FAR_ADDRESS}:{LINK}", f"{HERE}:{TARGET}"
    if peer == "netfec":
        tunnel = f"{sys.executable} -m netfec tunnel"
        options = "--tcp" if job == "tcp" else f"--latency {LATENCY}s"
        ends = f"{tunnel} server {link} {target} --no-key", f"{tunnel} client {entrance} {link}"
    elif peer == "kcptun":
        options = f"--mode fast3 {kcptun.options(forward, forward.delay + back.delay)}"
        ends = f"kcptun-server -l {link} -t {target}", f"kcptun-client -l {entrance} -r {link}"
    else:
        options, latency = "-q", f"latency={LATENCY * 1000:.0f}"
        ends = (
            f"srt-live-transmit srt://:{LINK}?{latency} udp://{target}",
            f"srt-live-transmit udp://:{ENTRANCE} srt://{link}?{latency}",
        )
    return [f"{end} {options}".split() for end in ends]


def program(*arguments):
    return [sys.executable, "-m", "benchmarks.tunnels.programs", *map(str, arguments)]


@contextlib.asynccontextmanager
async def running(namespace, command, output=PIPE):
    process = await asyncio.create_subprocess_exec(
        "ip", "netns", "exec", namespace, *command, cwd=ROOT, stdout=output, stderr=DEVNULL
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def through_tunnel(peer, job, profile, seed, called, calling):
    """What the called and the calling program have printed, and the bytes that the client sent."""
    forward, back = PROFILES[profile]
    server, client = tunnel_commands(peer, job, forward, back)
    async with two_hosts(profile, seed) as hosts, running(hosts.far, called) as far:
        await far.stdout.readline()
        async with running(hosts.far, server, DEVNULL):
            await asyncio.sleep(1)
            async with running(hosts.near, client, DEVNULL):
                await asyncio.sleep(CONNECTING)
                async with running(hosts.near, calling) as near:
                    printed = await near.stdout.read()
                    printed = await far.stdout.read() if job == "live" else printed
    return json.loads(printed or "null"), hosts.counters["forward"]["bytes"]


async def tcp(peer, profile, seconds, seed):
    forward, back = PROFILES[profile]
    interval = max(0.05, 2000 / forward.rate)
    calling = program("caller", ENTRANCE, int(seconds * capacity(back)), interval, 5 * seconds)
    result, _ = await through_tunnel(peer, "tcp", profile, seed, program("target", TARGET), calling)
    if not (result and result["delays"]):
        return "unfinished"
    delays = sorted(result["delays"])
    echo = delays[int(0.95 * len(delays))]
    return f"share {result['speed'] / capacity(back):.2f}, echo p95 {echo * 1000:.0f} ms"


async def live(peer, profile, seconds, seed):
    count = int(seconds * LIVE_RATE / 8 / DATAGRAM)
    programs = program("screen", TARGET), program("camera", ENTRANCE, count)
    delays, sent = await through_tunnel(peer, "live", profile, seed, *programs)
    timely = sum(delay <= PROFILES[profile][0].delay + LATE for delay in delays.values())
    return f"late {1 - timely / count:.2%}, wire cost {sent / count / DATAGRAM:.2f}"


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=DEFAULTS)
    parser.add_argument("--profiles", nargs="+", choices=PROFILES)
    parser.add_argument("--peers", nargs="+", choices=NEEDS)
    parser.add_argument("--seconds", type=float, help="of data; 10 for tcp and 30 for live")
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    job, rival, seconds = (tcp, "kcptun", 10) if asked.job == "tcp" else (live, "srt", 30)
    for profile in asked.profiles or DEFAULTS[asked.job]:
        for peer in asked.peers or ["netfec", rival]:
            if shutil.which(NEEDS[peer]):
                outcome = await job(peer, profile, asked.seconds or seconds, asked.seed)
            else:
                outcome = f"skipped: {NEEDS[peer]} is not installed"
            print(f"{profile:12} {peer:7} {outcome}", flush=True)


if __name__ == "__main__":
    asyncio.run(main())
