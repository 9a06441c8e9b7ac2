"""Rates, shares, times, sizes and addresses: read as people type them, written as people read them.

Each `parse_*` raises UsageError. Each `*_option` makes a Typer option of one:

    rate: Annotated[float | None, rate_option("The most to send.")] = None
    listen: Annotated[Address, listening_argument("LISTEN", "Where to listen.")]
"""

import ipaddress
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import typer

from netfec.aio.addresses import LinePath, is_line
from netfec.errors import UsageError

_QUANTITY = re.compile(r"\+?(?P<number>[.,]?\d[\d.,_]*(?:[eE][+-]?\d+)?)\s*(?P<unit>\D*)", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_RATE_UNIT = re.compile(r"(?P<prefix>[kmgt]i?)? ?(?P<base>bits?|bytes?|b)?(/s|/sec|ps)?", re.I)
_SIZE_UNIT = re.compile(r"(?P<prefix>[kmgt]i?)? ?(bytes?|b)?", re.I)
_SECONDS = {
    unit: seconds
    for seconds, units in {
        1e-6: ("us", "\N{GREEK SMALL LETTER MU}s", "usec"),
        1e-3: ("ms", "msec", "millisecond", "milliseconds"),
        1.0: ("", "s", "sec", "secs", "second", "seconds"),
        60.0: ("m", "min", "mins", "minute", "minutes"),
        3600.0: ("h", "hr", "hour", "hours"),
    }.items()
    for unit in units
}


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_line(self) -> bool:
        """Whether it is a serial line, whose port is 0."""
        return is_line(self.host)

    def __str__(self) -> str:
        if self.is_line:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_rate(text: str) -> float:
    """Bit/s, from `10M`, `10mbit`, `10 Mbit/s`, `1.5MB/s` or `9600`. A capital B is a byte."""
    refusal = UsageError(f"{text!r} is not a rate such as 10M, 10 Mbit/s, 1.5MB/s or 9600")
    number, unit = _split(text, refusal)
    if not (match := _RATE_UNIT.fullmatch(unit)):
        raise refusal
    base = match["base"] or "bit"
    in_bytes = base == "B" or base.lower().startswith("byte")
    return number * _multiplier(match["prefix"]) * (8 if in_bytes else 1)


def parse_share(text: str) -> float:
    """A fraction from 0 to 1, from `5%`, `0.05`, `0,5 %` or `1e-3`."""
    refusal = UsageError(f"{text!r} is not a share from 0 to 100%, such as 5% or 0.05")
    number, unit = _split(text, refusal)
    if unit not in ("", "%") or number > 100:
        raise refusal
    if unit:
        return number / 100
    if number >= 1:
        raise UsageError(f"{text} is ambiguous: write {number:g}% or {number / 100:g}")
    return number


def parse_time(text: str) -> float:
    """Seconds, from `50ms`, `2s`, `5min` or a bare number of seconds."""
    refusal = UsageError(f"{text!r} is not a time such as 50ms, 2s or 5min")
    number, unit = _split(text, refusal)
    if unit.lower() not in _SECONDS:
        raise refusal
    return number * _SECONDS[unit.lower()]


def parse_size(text: str) -> int:
    """Bytes, from `20MB`, `20M`, `1.5 GiB` or `1200`."""
    refusal = UsageError(f"{text!r} is not a size such as 20MB, 1.5GiB or 1200")
    number, unit = _split(text, refusal)
    if not (match := _SIZE_UNIT.fullmatch(unit)):
        raise refusal
    return round(number * _multiplier(match["prefix"]))


def parse_address(text: str) -> Address:
    """An address to call. `:7000` is this host."""
    host, port = parse_listening_address(text)
    return Address(host or "0.0.0.0", port)


def parse_listening_address(text: str) -> Address:
    """From `host:7000`, `192.0.2.1:7000` or `[::1]:7000`. `:7000` has no host: every address.

    Or from `serial:/dev/ttyUSB0@115200`. With nothing but a number after it, `serial` is a host.
    """
    if is_line(name := text.strip()) and not name.removeprefix("serial:").isdigit():
        return Address(LinePath.parse(name).host, 0)
    host, colon, port = text.strip().removeprefix("udp://").rpartition(":")
    if not (colon and port.isascii() and port.isdigit()):
        raise UsageError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:7000 or [::1]:7000")
    if len(port) > 5 or int(port) > 65_535:
        raise UsageError(f"a port is a number up to 65535, not {port}")
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
        try:
            ipaddress.IPv6Address(host)
        except ValueError:
            raise UsageError(f"{host!r} is not an IPv6 address") from None
    elif re.search(r"[\s/\[\]]", host):
        raise UsageError(f"{host!r} is not a host name or an IP address")
    elif ":" in host:
        raise UsageError(f"{text!r} is ambiguous: put an IPv6 address in brackets, as [::1]:7000")
    return Address(host, int(port))


def _split(text: str, refusal: UsageError) -> tuple[float, str]:
    """The number and the unit of a quantity."""
    if not (match := _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).strip())):
        raise refusal
    digits = match["number"]
    if _THOUSANDS.fullmatch(digits):
        if digits.count(",") == 1 and "." not in digits:
            whole, decimal = digits.replace(",", ""), digits.replace(",", ".")
            raise UsageError(f"{digits} is ambiguous: write {whole} or {decimal}")
        digits = digits.replace(",", "")
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        raise refusal from None
    if not math.isfinite(number * 1e15):  # so that no unit can overflow it
        raise refusal
    return number, match["unit"]


def _multiplier(prefix: str | None) -> float:
    if not prefix:
        return 1.0
    return math.pow(1024 if len(prefix) == 2 else 1000, "kmgt".index(prefix[0].lower()) + 1)


def format_size(size: float) -> str:
    return _with_prefix(size, "B")


def format_rate(rate: float) -> str:
    return _with_prefix(rate, "bit/s")


def format_time(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 600 else f"{seconds / 60:.0f} min"


def _with_prefix(value: float, unit: str) -> str:
    for prefix in ("", "k", "M", "G"):
        if value < 999.5:
            return f"{value:.3g} {prefix}{unit}"
        value /= 1000
    return f"{value:.3g} T{unit}"


def typer_parser(parse: Callable[[str], object]) -> Callable[[object], object]:
    """Make `parse` fit Typer's `parser=`, so that its refusal names the option."""

    def parser(value: object) -> object:
        try:
            return parse(value) if isinstance(value, str) else value  # a default is already parsed
        except UsageError as error:
            raise typer.BadParameter(str(error)) from None

    return parser


def _option(parse: Callable[[str], object], metavar: str) -> Callable[..., Any]:
    def option(help: str, **settings: Any) -> Any:
        return typer.Option(parser=typer_parser(parse), metavar=metavar, help=help, **settings)

    return option


rate_option = _option(parse_rate, "RATE")
share_option = _option(parse_share, "SHARE")
time_option = _option(parse_time, "TIME")
size_option = _option(parse_size, "SIZE")
listening_option = _option(parse_listening_address, "HOST:PORT")


def address_argument(metavar: str, help: str) -> Any:
    return typer.Argument(parser=typer_parser(parse_address), metavar=metavar, help=help)


def listening_argument(metavar: str, help: str) -> Any:
    return typer.Argument(parser=typer_parser(parse_listening_address), metavar=metavar, help=help)
