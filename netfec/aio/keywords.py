"""The options that the entry points share, each listed once. docs/api.md explains them."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TextIO, TypedDict, TypeVar, cast, get_args

from netfec.aio.opening import given
from netfec.protocol.options import Options, two_way_scheme
from netfec.schemes.base import Scheme

_Function = TypeVar("_Function", bound=Callable[..., Any])


class EndKeywords(TypedDict, total=False):
    """What every end takes. None stands for the default."""

    key: bytes | None
    timeout: float | None
    feedback_budget: float | None
    max_message_size: int | None
    trace: str | os.PathLike[str] | TextIO | None


class SenderKeywords(EndKeywords, total=False):
    """What an end that sends messages takes."""

    scheme: str | Scheme | None
    rate: float | None
    mtu: int | None
    latency: float | None


class ConnectionKeywords(SenderKeywords, total=False):
    """What each end of a two-way connection takes."""

    ordered: bool | None
    protection: float | None


def options_from(
    keywords: Mapping[str, Any],
    choose_scheme: Callable[[str | Scheme | None], Scheme] = two_way_scheme,
) -> Options:
    chosen = given(**{**keywords, "scheme": choose_scheme(keywords.get("scheme")), "trace": None})
    options = Options(**chosen)
    if (trace := keywords.get("trace")) is None:
        return options
    from netfec.aio.trace_file import TraceFile

    return replace(options, trace=TraceFile.of(trace))


def spelled_out(function: _Function) -> _Function:
    """Make `**keywords: Unpack[...]` act as parameters: shown by `help`, and no others taken."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    (listing,) = get_args(rest.annotation)
    shared = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in listing.__annotations__.items()
    ]
    signature = signature.replace(parameters=own + shared)

    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in signature.parameters:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
        return function(*arguments, **keywords)

    async def call_and_await(*arguments: Any, **keywords: Any) -> Any:
        return await call(*arguments, **keywords)

    wrapper: Any = call_and_await if inspect.iscoroutinefunction(function) else call
    functools.update_wrapper(wrapper, function)
    wrapper.__signature__ = signature
    return cast(_Function, wrapper)
