"""Two installations, the released one and today's, whose processes a test can start."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[3]
PATIENCE = 60


class Process(subprocess.Popen):
    def address(self):
        """Where it says that it listens."""
        line = self.stderr.readline().decode()
        assert line.startswith("listening on 127.0.0.1:"), line
        return "127.0.0.1", int(line.rpartition(":")[2])

    def finish(self, data=None, code=0):
        output, errors = self.communicate(data, timeout=PATIENCE)
        assert self.returncode == code, errors.decode()
        return output


class Installation:
    def __init__(self, python, path, folder):
        self.processes = []
        self._python, self._folder = python, folder
        self._environment = {**os.environ, "PYTHONPATH": path}

    def python(self, *arguments):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [self._python, *map(str, arguments)]
        self.processes.append(Process(command, cwd=self._folder, env=self._environment, **pipes))
        return self.processes[-1]

    def netfec(self, *arguments):
        words = ("{}:{}".format(*each) if isinstance(each, tuple) else each for each in arguments)
        return self.python("-m", "netfec", *words)


@pytest.fixture(params=["released first", "today first"])
def ends(request, tmp_path):
    """The end that speaks first, and the one that listens."""
    released = os.environ.get("NETFEC_RELEASED_PYTHON")
    assert released, "run these tests with `make interop`, which installs the release"
    both = [
        Installation(released, "", tmp_path),
        Installation(sys.executable, str(CHECKOUT), tmp_path),
    ]
    yield both if request.param == "released first" else both[::-1]
    for process in both[0].processes + both[1].processes:
        with process:
            process.kill()


@pytest.fixture(params=["plain", "keyed"])
def key(request, tmp_path):
    """The flags for a key, if any."""
    (tmp_path / "key").write_text(bytes(range(32)).hex())
    (tmp_path / "key").chmod(0o600)
    return ["--key-file", "key"] if request.param == "keyed" else []
