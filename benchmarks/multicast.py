"""One file to a real multicast group, by netfec and by udpcast: python -m benchmarks.multicast

Each receiver is a network namespace that loses its own 5%. The time is from the start of the
sender's command to its exit. It needs root and nftables.
"""

import argparse
import contextlib
import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from netfec.lab.link import Link
from tests.aio.hosts import Host, join

LINK = Link(rate=30e6, loss=0.05)
GROUP, PORT, DEVICE, FILE = "239.1.2.3", 7000, "near", "data.bin"
ETHERNET_HEADER = 14

# Given the number of receivers: the sender's command, and a receiver's.
Commands = Callable[[int], tuple[list[str], list[str]]]


def netfec_commands(receivers: int) -> tuple[list[str], list[str]]:
    program, where = [sys.executable, "-m", "netfec"], f"{GROUP}:{PORT} --interface {DEVICE}"
    send = f"send {FILE} {where} --receivers {receivers} --rate {LINK.rate:.0f}"
    return [*program, *send.split()], [*program, *f"recv {where} --out . --once --no-key".split()]


def udpcast_commands(receivers: int) -> tuple[list[str], list[str]]:
    both = f"--nokbd --interface {DEVICE} --portbase {PORT} --mcast-rdv-address {GROUP} -f {FILE}"
    # 18 parity packets cover four standard deviations of a stripe's losses.
    blind = "--async --autostart 10 --rexmit-hello-interval 10 --fec 8x18/128"
    send = f"udp-sender {both} {blind} --max-bitrate {LINK.rate:.0f}"
    return send.split(), f"udp-receiver {both} --rcvbuf 4m".split()


def lose_at_random(host: Host) -> None:
    rule = f"meta l4proto udp numgen random mod 1000 < {1000 * LINK.loss:.0f} drop"
    chain = f"chain input {{ type filter hook input priority 0; {rule}; }}"
    host.run("nft -f -", f"table inet loss {{\n{chain}\n}}\n")


def ip_bytes_sent(host: Host) -> int:
    sent = json.loads(host.run(f"ip -json -statistics link show {DEVICE}"))[0]["stats64"]["tx"]
    return int(sent["bytes"] - ETHERNET_HEADER * sent["packets"])


def start(
    stack: contextlib.ExitStack, host: Host, command: list[str], folder: Path
) -> subprocess.Popen[bytes]:
    folder.mkdir(exist_ok=True)
    with host.entered():
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def measure(commands: Commands, sender: Host, receivers: list[Host], data: bytes) -> str:
    send, receive = commands(len(receivers))
    with contextlib.ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (root / FILE).write_bytes(data)
        folders = [root / str(number) for number in range(len(receivers))]
        listeners = []
        for host, folder in zip(receivers, folders, strict=True):
            listeners.append(listener := start(stack, host, receive, folder))
            while f":{PORT} " not in host.run("ss -Huln"):
                if listener.poll() is not None:
                    raise RuntimeError(f"{' '.join(receive)} did not start")
                time.sleep(0.05)
        before, began = ip_bytes_sent(sender), time.monotonic()
        code = start(stack, sender, send, root).wait()
        seconds, cost = time.monotonic() - began, (ip_bytes_sent(sender) - before) / len(data)
        for listener in listeners:
            with contextlib.suppress(subprocess.TimeoutExpired):
                listener.wait(5)
        copies = [folder / FILE for folder in folders]
        intact = sum(copy.exists() and copy.read_bytes() == data for copy in copies)
    return f"{seconds:.2f} | {cost:.3f} | {intact} of {len(receivers)} | {code}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=20)
    parser.add_argument("--receivers", type=int, default=6)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    switch, sender, *receivers = (Host() for _ in range(2 + arguments.receivers))
    join(switch, DEVICE, 1, [sender, *receivers])
    for host in receivers:
        lose_at_random(host)
    peers: dict[str, Commands] = {"netfec": netfec_commands}
    if shutil.which("udp-sender"):
        peers["udpcast"] = udpcast_commands
    data = random.Random(1).randbytes(int(arguments.megabytes * 1e6))
    print("| Sender | Seconds | Wire cost | Intact | Exit code |\n| --- | --- | --- | --- | --- |")
    for _ in range(arguments.runs):
        for name, commands in peers.items():
            print(f"| {name} | {measure(commands, sender, receivers, data)} |", flush=True)


if __name__ == "__main__":
    main()
