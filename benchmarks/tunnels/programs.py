"""The programs that use a tunnel. Each runs in a host's namespace, and prints JSON when done.

Both namespaces share one monotonic clock, so a datagram's own timestamp gives its delay.
"""

import contextlib
import json
import random
import socket
import struct
import sys
import threading
import time

HERE = "127.0.0.1"
DATAGRAM, LIVE_RATE = 1316, 4e6
STAMP = struct.Struct("!Id")
_PIECE = random.Random(1).randbytes(1 << 16)


def target(port):
    """Echoes a connection that begins with "e", and pours data into any other."""

    def attend(stream):
        with stream, contextlib.suppress(OSError):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            echoing = (data := stream.recv(1)) == b"e"
            while data:
                stream.sendall(data if echoing else _PIECE)
                data = stream.recv(4096) if echoing else data

    with socket.create_server((HERE, port)) as server:
        print("ready", flush=True)
        while True:
            threading.Thread(target=attend, args=(server.accept()[0],), daemon=True).start()


def caller(port, size, interval, limit):
    """Downloads `size` bytes on one connection, and meanwhile types on another."""
    keys = socket.create_connection((HERE, port), timeout=limit)
    keys.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    keys.sendall(b"e")
    keys.recv(1)
    typed, echoes, done = [], [], threading.Event()

    def hear():
        while data := keys.recv(4096):
            echoes.extend([time.monotonic()] * len(data))

    def type_on():
        while not done.wait(interval):
            typed.append(time.monotonic())
            keys.sendall(b"k")

    for work in (hear, type_on):
        threading.Thread(target=work, daemon=True).start()
    began, received, twice = time.monotonic(), 0, _PIECE * 2
    with socket.create_connection((HERE, port), timeout=limit) as download:
        download.sendall(b"d")
        while received < size and time.monotonic() < began + limit:
            data = download.recv(len(_PIECE))
            if not data or not twice.startswith(data, received % len(_PIECE)):
                raise SystemExit(f"wrong bytes arrived after the first {received}")
            received += len(data)
        seconds = time.monotonic() - began
    done.set()
    while len(echoes) < len(typed) and time.monotonic() < began + 2 * limit:
        time.sleep(0.05)
    delays = [heard - sent for sent, heard in zip(typed, echoes, strict=False)]
    print(json.dumps({"speed": received / seconds, "delays": delays}))


def camera(port, count):
    draw, began = random.Random(1).randbytes, time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for number in range(count):
            time.sleep(max(began + number * DATAGRAM * 8 / LIVE_RATE - time.monotonic(), 0))
            datagram = STAMP.pack(number, time.monotonic()) + draw(DATAGRAM - STAMP.size)
            sock.sendto(datagram, (HERE, port))
    print("{}")


def screen(port):
    """Each datagram's delay, once none has come for three seconds."""
    delays = {}
    with socket.socket(type=socket.SOCK_DGRAM) as sock, contextlib.suppress(TimeoutError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        sock.bind((HERE, port))
        sock.settimeout(30)
        print("ready", flush=True)
        while datagram := sock.recv(DATAGRAM):
            number, sent_at = STAMP.unpack_from(datagram)
            delays.setdefault(number, time.monotonic() - sent_at)
            sock.settimeout(3)
    print(json.dumps(delays))


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(json.loads, sys.argv[2:]))
