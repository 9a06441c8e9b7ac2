"""A lossy hub on loopback, which shares no code with either installation."""

import contextlib
import random
import select
import socket
import threading


@contextlib.contextmanager
def hub(*targets, loss=0.1):
    """An address. What one caller sends there goes to every target, and their answers go back."""
    stopping = threading.Event()
    with contextlib.ExitStack() as sockets:
        front, *backs = [sockets.enter_context(_bound()) for _ in range(1 + len(targets))]
        outlets = dict(zip(backs, targets, strict=True))
        thread = threading.Thread(target=_carry, args=(front, outlets, loss, stopping))
        thread.start()
        try:
            yield front.getsockname()
        finally:
            stopping.set()
            thread.join()


def _bound():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    sock.bind(("127.0.0.1", 0))
    return sock


def _carry(front, outlets, loss, stopping):
    draw, caller = random.Random(1), None
    while not stopping.is_set():
        for sock in select.select([front, *outlets], [], [], 0.02)[0]:
            datagram, source = sock.recvfrom(1 << 16)
            caller = source if sock is front else caller
            for out, target in outlets.items() if sock is front else [(front, caller)]:
                if draw.random() >= loss:
                    out.sendto(datagram, target)
