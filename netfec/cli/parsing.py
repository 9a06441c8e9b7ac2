"""How Typer is set up: the options before a command, and help and values for those after it."""

import re
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

_PLAIN_NUMBERS = {int: r"[0-9]{1,18}", float: r"[0-9]{1,18}(\.[0-9]+)?"}


def new_application() -> typer.Typer:
    application = typer.Typer(
        cls=_Group,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_netfec)
    return application


class _Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _off_by_default(super().get_help_option(ctx))


class Command(TyperCommand):
    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        parameter: Any
        for parameter in self.params:
            if hasattr(parameter, "get_runtime_param"):
                parameter.get_runtime_param = _PlainValues(parameter.get_runtime_param)
            if isinstance(parameter, TyperArgument):
                _hide_python_type(parameter)

    def get_help_option(self, ctx: Any) -> Any:
        return _off_by_default(super().get_help_option(ctx))

    def make_context(self, *arguments: Any, **settings: Any) -> Any:
        from netfec.cli.running import FLAGS  # which loads asyncio, and `netfec --help` need not

        FLAGS.set(frozenset(flag for parameter in self.params for flag in parameter.opts))
        return super().make_context(*arguments, **settings)


def _off_by_default(flag: Any) -> Any:
    """Typer would load Pydantic to convert a default of None."""
    flag.default = False
    return flag


def _hide_python_type(argument: Any) -> None:
    """Typer's help puts it after an argument's name. Only a list of choices tells a user much."""
    if not argument.type_descriptor.is_choice:
        argument.display_type_rich = lambda ctx: None


class _PlainValues:
    """Typer converts values with Pydantic, which takes longer to load than all of netfec.

    This stands in for its converter, and passes on only what is unusual or wrong.
    """

    def __init__(self, typers_own: Any) -> None:
        self._typers_own = typers_own

    def __call__(self) -> "_PlainValues":
        return self

    def coerce(self, value: Any, param: Any, ctx: Any) -> Any:
        kind = param.type_descriptor.annotation
        info = param.type_descriptor.parameter_info
        if param.multiple or param.nargs != 1:
            if kind == list[str] and info.parser is None:
                return () if value is None else list(value)
        elif value is None:
            return None
        elif info.parser is not None:
            return info.parser(value)
        elif kind is str and isinstance(value, str):
            return value
        elif info.min is info.max is None and _is_plain_number(kind, value):
            return kind(value)
        return self._typers_own().coerce(value, param=param, ctx=ctx)


def _is_plain_number(kind: type, value: object) -> bool:
    return kind in _PLAIN_NUMBERS and bool(re.fullmatch(_PLAIN_NUMBERS[kind], str(value)))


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
