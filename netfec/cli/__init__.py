"""The `netfec` command. Each subcommand is the function of its name in the module of its name."""

import importlib
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from netfec.cli.running import FLAGS, report_failure

COMMANDS = ("send", "recv", "link", "demo", "compare", "tunnel", "keygen")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        group = typer.main.get_command(_application(arguments))
        FLAGS.set(_flags(group, arguments))
        code = group(arguments or ["--help"], "netfec", standalone_mode=False)
    except Exception as error:
        return report_failure(error, as_json="--json" in arguments)
    return int(code or 0) if arguments else 2


def _flags(group: Any, arguments: list[str]) -> frozenset[str]:
    called = [group.commands[name] for name in arguments[:1] if name in COMMANDS]
    return frozenset(flag for command in called for each in command.params for flag in each.opts)


def _application(arguments: list[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_netfec)
    # Only the command that is called is imported: the others load NumPy and Rich, which is slow.
    called = [name for name in arguments[:1] if name in COMMANDS]
    for name in called or COMMANDS:
        module = importlib.import_module(f"netfec.cli.{name}")
        application.command(name)(getattr(module, name))
    return application


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print("netfec", version("netfec"))
        except PackageNotFoundError:
            print("netfec, run from its source and not installed")
        raise typer.Exit


def _netfec(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Deliver files and messages over UDP, across links where TCP gives up.

    Exit codes: 0 delivered and verified, 1 not delivered, 2 a wrong call.
    """
