"""The `netfec` command. Each subcommand is the function of its name in the module of its name.

Nothing slow is imported at the top of this module: Ctrl-C would give a traceback until it is done.
"""

import contextlib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Iterator, Sequence

TYPE_CHECKING = False
if TYPE_CHECKING:
    import typer

# With the first line of each one's help, so that listing them loads none.
COMMANDS = {
    "send": "Send files, folders or standard input.",
    "recv": "Receive files, folders or a stream.",
    "link": "Be a bad link: lose, delay and damage packets until Ctrl-C.",
    "demo": "Send a file across a lossy link on this machine, and check it.",
    "compare": "Simulate every scheme that suits a link, and recommend one.",
    "tunnel": "Carry a program's UDP or TCP traffic across a bad link, until Ctrl-C.",
    "plot": "Draw a trace, to see why a transfer was slow.",
    "keygen": "Write a new random key to a file that only you can read.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. With no arguments, this process is the command."""
    starting = _starting() if arguments is None else contextlib.nullcontext()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with starting:
            from typer.main import get_command

            group = get_command(_application(arguments or ["--help"]))
        code = group(arguments or ["--help"], "netfec", standalone_mode=False)
    except KeyboardInterrupt:
        return _stopped()
    except Exception as error:
        from netfec.cli.running import report_failure

        return report_failure(error, as_json="--json" in arguments)
    return int(code or 0) if arguments else 2


def _application(arguments: list[str]) -> "typer.Typer":
    """With the command that the arguments call, or with all if there are no arguments."""
    from netfec.cli.parsing import Command, new_application

    application = new_application()
    called = [word for word in arguments if not word.startswith("-")][:1] if arguments else COMMANDS
    for name, summary in COMMANDS.items():
        if name in called:
            module = importlib.import_module(f"netfec.cli.{name}")
            application.command(name, cls=Command)(getattr(module, name))
        else:
            application.command(name, help=summary)(lambda: None)
    return application


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    """While modules load. They make no garbage to collect, and nothing yet needs cleaning up."""
    # An import may swallow KeyboardInterrupt, or turn it into another error.
    interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if interruptible:
        signal.signal(signal.SIGINT, lambda *_: os._exit(_stopped()))
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        if interruptible:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _stopped() -> int:
    with contextlib.suppress(OSError):
        os.write(2, b"netfec: stopped by SIGINT\n")
    return 128 + signal.SIGINT
