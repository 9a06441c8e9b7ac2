import asyncio
import signal
import subprocess
import sys

import pytest

from netfec.cli import running


def test_a_signal_that_comes_twice_at_once_lets_the_command_finish(monkeypatch):
    async def work():
        try:
            signal.raise_signal(signal.SIGTERM)
            await asyncio.Future()
        finally:
            signal.raise_signal(signal.SIGTERM)
            await asyncio.sleep(0.01)
            steps.append("cleaned up")

    steps = []
    monkeypatch.setattr(running, "_SAME_SIGNAL", 60)
    handlers = {number: signal.getsignal(number) for number in running.STOP_SIGNALS}
    try:
        with pytest.raises(running.StoppedError):
            running.run(work())
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert steps == ["cleaned up"]


STUCK = """
import asyncio, signal, time
from netfec.cli import running

async def work():
    try:
        signal.raise_signal(signal.SIGTERM)
        await asyncio.Future()
    finally:
        time.sleep(running._SAME_SIGNAL)
        signal.raise_signal(signal.SIGTERM)

running.run(work())
"""


def test_a_later_signal_kills():
    assert subprocess.run([sys.executable, "-c", STUCK], timeout=60).returncode == -signal.SIGTERM
