"""kcptun, carrying one TCP stream: its default mode and code, with windows sized to the link."""

import shutil
import socket
import subprocess
import time
from pathlib import Path

from benchmarks.peers import tcp
from benchmarks.peers.job import Job
from netfec.lab.link import Link
from netfec.lab.tun import FAR_ADDRESS

NEEDS_RETURN = True
LOOPBACK = "127.0.0.1"
PACKET_BITS = 1350 * 8  # at its default MTU
# It has no congestion control, so its window sets its rate. Less starves it on a lossy link.
WINDOW_ROUND_TRIPS = 2
LEAST_WINDOW = 8  # a slow link's round trip is mostly the packets' own time on the wire


def missing() -> str | None:
    return None if shutil.which("kcptun-client") and shutil.which("kcptun-server") else "kcptun"


def send(job: Job) -> None:
    near, far = f"{LOOPBACK}:{job.port}", f"{FAR_ADDRESS}:{job.port}"
    _start(job, "tcp", "kcptun-client", "--localaddr", near, "--remoteaddr", far)
    job.begin()
    with socket.create_connection((LOOPBACK, job.port)) as stream:
        tcp.pour(job, stream)


def receive(job: Job) -> None:
    outer, inner = f"{FAR_ADDRESS}:{job.port}", f"{LOOPBACK}:{job.port}"
    with socket.create_server((LOOPBACK, job.port)) as server:
        _start(job, "udp", "kcptun-server", "--listen", outer, "--target", inner)
        job.ready()
        tcp.drain(job, server)


def options(link: Link, round_trip: float) -> str:
    assert link.rate is not None
    window = max(round(WINDOW_ROUND_TRIPS * link.rate * round_trip / PACKET_BITS), LEAST_WINDOW)
    return f"--crypt none --nocomp --quiet --sndwnd {window} --rcvwnd {window}"


def _start(job: Job, protocol: str, *command: str) -> None:
    """Start a daemon, which ends with this process's group, and wait until it has its port."""
    settings = options(job.forward, job.round_trip).split()
    daemon = subprocess.Popen([*command, *settings], stdout=subprocess.DEVNULL)
    while f":{job.port:04X} " not in _sockets(protocol):
        if daemon.poll() is not None:
            raise RuntimeError(f"{command[0]} did not start")
        time.sleep(0.01)


def _sockets(protocol: str) -> str:
    return Path("/proc/net", protocol).read_text()
