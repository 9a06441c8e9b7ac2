"""Commands as processes that are forked with their imports done, which spares each a second.

Such a process skips the interpreter's own start and exit, so tests of those use `subprocess`.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

from netfec.cli import COMMANDS, main, watch
from netfec.files import watching

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [__name__, "typer._adapters", "pydantic.plugin._loader", *(f"netfec.cli.{c}" for c in COMMANDS)]
)


def _run(arguments, folder, pipes):
    os.chdir(folder)
    for number, pipe in enumerate(pipes):
        with pipe:
            os.dup2(pipe.fileno(), number)
    sys.stdin = os.fdopen(0)
    # tests/files/test_watching.py tests the real waits, on a virtual clock.
    watching.SETTLE = watch.TICK = 0.1
    sys.exit(main(arguments))


def _file(pipe):
    with pipe:
        return os.fdopen(os.dup(pipe.fileno()), "rb" if pipe.readable else "wb", buffering=0)


class Forked:
    """As much of `subprocess.Popen` as the tests use, with all three streams piped."""

    def __init__(self, arguments, folder="."):
        readers, writers = zip(*(_CONTEXT.Pipe(duplex=False) for _ in range(3)), strict=True)
        theirs = readers[0], *writers[1:]
        arguments = list(map(os.fspath, arguments))
        self._process = _CONTEXT.Process(target=_run, args=(arguments, folder, theirs))
        self._process.start()
        for pipe in theirs:
            pipe.close()
        self.stdin, self.stdout, self.stderr = map(_file, (writers[0], *readers[1:]))

    @property
    def returncode(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, data=None, timeout=60):
        with ThreadPoolExecutor() as threads:
            outputs = [threads.submit(stream.read) for stream in (self.stdout, self.stderr)]
            with self.stdin:
                self.stdin.write(data or b"")
            self._process.join(timeout)
            has_ended = self.returncode is not None
            self.kill()
        assert has_ended
        return [output.result() for output in outputs]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._process.join()
        for stream in (self.stdin, self.stdout, self.stderr):
            stream.close()
