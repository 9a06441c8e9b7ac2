"""What a command loads before it starts to work, which is most of the time that it then takes."""

import importlib
import re
import socket
import subprocess
import sys

import pytest
import typer

from netfec.cli import COMMANDS, _application, main
from netfec.schemes.table import SCHEMES

PROGRAM = """
import signal, sys
{}
sys.argv[0] = "bin/netfec"
from netfec.cli import main
try:
    sys.exit(main())
finally:
    print(*sys.modules)
"""


def run(*arguments, first=""):
    command = [sys.executable, "-c", PROGRAM.format(first), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def loaded(done, *packages):
    pattern = f"({'|'.join(packages)})(\\..*)?"
    return {name for name in done.stdout.splitlines()[-1].split() if re.fullmatch(pattern, name)}


def test_help_loads_no_command_and_nothing_of_the_library():
    done = run("--help")
    assert done.returncode == 0
    assert loaded(done, "netfec", "asyncio", "pydantic", "rich") == {
        "netfec",
        "netfec.lazy",
        "netfec.cli",
        "netfec.cli.parsing",
    }


def test_a_program_has_loaded_all_that_connecting_needs_before_its_loop_runs():
    program = """if True:
        import asyncio, sys, netfec
        before = set(sys.modules)
        try:
            asyncio.run(asyncio.wait_for(netfec.connect("127.0.0.1", int(sys.argv[1])), 0.05))
        except TimeoutError:
            print(*(name for name in set(sys.modules) - before if name.startswith("netfec")))
    """
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        port = str(silent.getsockname()[1])
        assert subprocess.check_output([sys.executable, "-c", program, port]).split() == []


def test_send_loads_one_scheme_and_no_library_that_it_does_not_use():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        done = run("send", __file__, address, "--timeout=50ms", "--rate=9M", "--mtu=1500")
        assert done.returncode == 1
        assert silent.recv(2000, socket.MSG_DONTWAIT)
    libraries = "cryptography", "numpy", "pathspec", "pydantic", "rich", "watchfiles"
    assert loaded(done, *libraries, "netfec.lab", "netfec.tunnel", "netfec.cli.recv") == set()
    assert loaded(done, "netfec.files.receiving") == set()
    schemes = {f"netfec.schemes.{kind.name.replace('-', '_')}" for kind in SCHEMES.values()}
    assert loaded(done, *schemes, "netfec.codes.jrc", "netfec.codes.lt") == {"netfec.schemes.mds"}


def test_a_listener_has_loaded_all_that_a_peer_can_make_it_need():
    program = """
import sys
from netfec.protocol.endpoint import Endpoint, Options
from netfec.protocol.wire.keys import Noise
from netfec.schemes.table import SCHEMES
Endpoint(Options(key=bytes(32))).accept_connections(1)
before = set(sys.modules)
client, server = (Noise(bytes(32), b"", bytes(32)) for _ in range(2))
client.read(server.write(server.read(client.write(b""))))
print(len(list(SCHEMES.values())) > 1, *set(sys.modules) - before)
"""
    assert subprocess.check_output([sys.executable, "-c", program]) == b"True\n"


def test_ctrl_c_while_modules_load_is_one_line():
    interrupt = """
class Interrupter:
    def find_spec(self, name, *_):
        if name == "typer":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:  # as an extension module does
                raise ImportError from error

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
"""
    done = run("send", "--help", first=interrupt)
    assert (done.returncode, done.stderr) == (130, "netfec: stopped by SIGINT\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_agrees_with_the_list_of_commands_and_shows_no_python_type(name, capsys):
    command = getattr(importlib.import_module(f"netfec.cli.{name}"), name)
    assert command.__doc__.splitlines()[0] == COMMANDS[name]
    assert main([name, "--help"]) == 0
    assert set(re.findall("<.*?>", capsys.readouterr().out)) <= {"<client|server>"}


def outcome(converter, value, parameter):
    try:
        converted = converter.coerce(value, param=parameter, ctx=None)
    except typer.BadParameter as error:
        return error.message
    return repr(converted)


def test_values_are_converted_as_typer_itself_would():
    words = ["7", "007", "1.5", "2.0", "-3", "1e3", "1_0", " 4", "\N{SUPERSCRIPT TWO}", "", "x"]
    words += ["10M", "5%", ":7000", "9" * 30, "\udcff"]
    for command in typer.main.get_command(_application([])).commands.values():
        for parameter in command.params:
            ours, own = parameter.get_runtime_param(), type(parameter).get_runtime_param(parameter)
            several = parameter.multiple or parameter.nargs != 1
            for value in [None, parameter.default, *([tuple(words)] if several else words)]:
                assert outcome(ours, value, parameter) == outcome(own, value, parameter)
