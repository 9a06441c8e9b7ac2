"""Where `connect`, `serve`, `broadcast` and `listen` differ on a serial line."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from netfec.aio.addresses import LinePath, is_line
from netfec.aio.driver import Driver
from netfec.errors import NetfecError, PeerTimeoutError, UsageError
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import DeclaredLink, Options

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def portless_on_a_line(
    function: Callable[_Parameters, _Result],
) -> Callable[_Parameters, _Result]:
    """Let a call whose `host` is a serial line leave out `port`, which any other host needs."""
    host_at = list(inspect.signature(function).parameters).index("host")

    @functools.wraps(function)
    def call(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        host = arguments[host_at] if len(arguments) > host_at else keywords.get("host")
        if is_line(host) and len(arguments) <= host_at + 1:
            keywords.setdefault("port", 0)
        return function(*arguments, **keywords)

    return call


def line_at(host: object, port: object, **for_udp: object) -> LinePath | None:
    """The line that `host` names, if it names one. It takes none of the options `for_udp`."""
    if not is_line(host):
        return None
    if port not in (0, None):
        raise UsageError(f"a serial line has no port: leave out {port!r}, or give 0")
    for name, value in for_udp.items():
        if value is not None:
            raise UsageError(f"{name} is for UDP, and not for a serial line").about(name)
    return LinePath.parse(str(host))


def names_jrc(keywords: Mapping[str, Any]) -> bool:
    scheme = keywords.get("scheme")
    return getattr(scheme, "name", scheme) == "jrc"


def keywords_for(line: LinePath | None, keywords: Mapping[str, Any]) -> Mapping[str, Any]:
    """A line applies `jrc` by itself, beneath whichever scheme repairs the loss of datagrams."""
    return {**keywords, "scheme": None} if line and names_jrc(keywords) else keywords


def explained(error: NetfecError, driver: Driver) -> NetfecError:
    """Why a call has failed, with what the carrier has noticed."""
    trouble, place = driver.carrier.trouble, driver.address
    if not isinstance(place, LinePath):
        return type(error)(f"{error} ({trouble})").about(*error.options) if trouble else error
    if isinstance(error, PeerTimeoutError):
        seconds = driver.endpoint.options.timeout
        return PeerTimeoutError(f"no answer from {place} in {seconds:g} s; {trouble}")
    return error


def open_line(line: LinePath, options: Options) -> Driver:
    # Here, so that no command on UDP waits for these to load.
    from netfec.aio.carriers.serial import SerialCarrier
    from netfec.aio.carriers.serial_plan import plan_line

    plan = plan_line(options, line.baud)
    return Driver(SerialCarrier(line, plan), Endpoint(plan.options))


def open_one_way_line(
    line: LinePath, options: Options, declared: DeclaredLink, coded: bool
) -> tuple[Driver, DeclaredLink]:
    """Also gives the link that the line's coding leaves for the protocol to provide for."""
    from netfec.aio.carriers.serial import SerialCarrier
    from netfec.aio.carriers.serial_plan import plan_one_way

    plan, declared = plan_one_way(options, line.baud, declared, coded)
    return Driver(SerialCarrier(line, plan), Endpoint(plan.options)), declared
