"""`netfec link`: a bad link on demand, as a UDP relay, between namespaces or as a serial line."""

import asyncio
import contextlib
import dataclasses
import signal
from typing import Annotated, Any

import typer

from netfec.aio.opening import given
from netfec.cli.link_options import BACK, BackFile, DelayFile, RecordingFile, Turnaround, recordings
from netfec.cli.quantities import (
    Address,
    format_size,
    parse_address,
    parse_listening_address,
    parse_share,
    rate_option,
    share_option,
    time_option,
    typer_parser,
)
from netfec.cli.running import StoppedError, run
from netfec.cli.terminal import print_json, say
from netfec.errors import UsageError
from netfec.lab.link import PROFILES, Link
from netfec.lab.recording import Recording
from netfec.lab.relay import Relay
from netfec.lab.terminals import TerminalLink
from netfec.lab.tun import FAR_ADDRESS, NEAR_ADDRESS, TunLink
from netfec.lab.wire import Wire

_WIRE_FIELDS = {  # by the options that set them
    "rate": "baud",
    "loss": "slip",
    "ber": "ber",
    "delay": "delay",
    "turnaround": "turnaround",
}


def _parse_ber(text: str) -> float | tuple[float, float]:
    lowest, is_range, highest = text.partition("..")
    return (parse_share(lowest), parse_share(highest)) if is_range else parse_share(text)


def _ber_option(help: str) -> Any:
    return typer.Option(parser=typer_parser(_parse_ber), metavar="SHARE[..SHARE]", help=help)


def _number_option(help: str) -> Any:
    return typer.Option(metavar="N", help=help)


def link(
    context: typer.Context,
    listen: Annotated[
        str | None,
        typer.Argument(metavar="LISTEN", help="HOST:PORT to listen on; port 0 picks a free one."),
    ] = None,
    target: Annotated[
        str | None, typer.Argument(metavar="TARGET", help="HOST:PORT to pass datagrams on to.")
    ] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Start from one of: {', '.join(PROFILES)}.")
    ] = None,
    rate: Annotated[float | None, rate_option("Bit/s of IP packets; 0 carries nothing.")] = None,
    back_rate: Annotated[float | None, rate_option(BACK)] = None,
    delay: Annotated[float | None, time_option("The time from one end to the other.")] = None,
    back_delay: Annotated[float | None, time_option(BACK)] = None,
    loss: Annotated[float | None, share_option("The share of packets lost.")] = None,
    back_loss: Annotated[float | None, share_option(BACK)] = None,
    burst: Annotated[float | None, _number_option("The mean length of a run of losses.")] = None,
    back_burst: Annotated[float | None, _number_option(BACK)] = None,
    queue: Annotated[float | None, time_option("The longest wait for the wire (100ms).")] = None,
    back_queue: Annotated[float | None, time_option(BACK)] = None,
    jitter: Annotated[float | None, time_option("Up to this much more delay; reorders.")] = None,
    back_jitter: Annotated[float | None, time_option(BACK)] = None,
    duplicate: Annotated[float | None, share_option("The share that arrives twice.")] = None,
    back_duplicate: Annotated[float | None, share_option(BACK)] = None,
    ber: Annotated[
        Any, _ber_option("The bit error rate, or a range to draw it from for each packet.")
    ] = None,
    back_ber: Annotated[Any, _ber_option(BACK)] = None,
    mtu: Annotated[int | None, _number_option("Larger IP packets vanish.")] = None,
    back_mtu: Annotated[int | None, _number_option(BACK)] = None,
    turnaround: Turnaround = None,
    back_turnaround: Annotated[float | None, time_option(BACK)] = None,
    recording: RecordingFile = None,
    back_recording: BackFile = None,
    recorded_delay: DelayFile = None,
    back_recorded_delay: BackFile = None,
    seed: Annotated[int, _number_option("Fixes which packets suffer.")] = 1,
    tun: Annotated[
        bool,
        typer.Option(
            "--tun",
            help="Join two new network namespaces, for TCP or any program. LISTEN and TARGET are "
            "then their names, near and far by default. Needs Linux and root.",
        ),
    ] = False,
    serial: Annotated[
        bool,
        typer.Option(
            "--serial",
            help="Join two pseudo-terminals by a serial line. LISTEN and TARGET, if given, become "
            "links to them. --rate is then the baud rate (115200), and --loss that of bytes.",
        ),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the counters as JSON.")] = False,
) -> None:
    """Be a bad link: lose, delay and damage packets until Ctrl-C.

    Send to LISTEN in place of TARGET. An option sets both directions, and its --back- twin the way
    back alone:

    \b
        netfec link 127.0.0.1:7001 127.0.0.1:7000 --loss 10% --back-rate 9600
        netfec link --tun --profile satellite
        netfec link --serial /tmp/near /tmp/far --ber 1e-3
    """
    forward, back = _links(profile, context.params)
    carrier: Relay | TunLink | TerminalLink
    if serial:
        if (listen is None) != (target is None):
            raise UsageError("name both ends of the line, or neither")
        names = (listen, target) if listen is not None and target is not None else None
        carrier = TerminalLink(*_wires(context.params), names, seed)
    elif tun:
        carrier = TunLink(listen or "near", target or "far", forward, back, seed=seed)
    elif listen is None or target is None:
        raise UsageError("give LISTEN and TARGET, as in 'netfec link :7001 host:7000', or --tun")
    else:
        carrier = Relay(
            parse_address(target), forward, back, listen=parse_listening_address(listen), seed=seed
        )
    with contextlib.suppress(StoppedError):
        run(_carry(carrier))
    _report({"forward": carrier.forward.counters, "back": carrier.back.counters}, as_json)


def _links(profile: str | None, options: dict[str, Any]) -> tuple[Link, Link]:
    """The profile's two directions, altered by the options that are named after Link's fields."""

    def altered(link: Link, recording: Recording | None, *prefixes: str) -> Link:
        names = [field.name for field in dataclasses.fields(Link)]
        changes: dict[str, Any] = {}
        for prefix in prefixes:
            changes |= given(**{name: options[prefix + name] for name in names})
            if options[prefix + "recording"]:  # it displaces a rate that was set before it
                changes["rate"] = options[prefix + "rate"]
        changes["recording"] = recording
        return dataclasses.replace(link, **changes)

    if profile is not None and profile not in PROFILES:
        raise UsageError(f"there is no profile {profile!r}: choose from {', '.join(PROFILES)}")
    forward, back = (Link(), Link()) if profile is None else PROFILES[profile]
    there, returning = recordings(options)
    return altered(forward, there, ""), altered(back, returning, "", "back_")


def _wires(options: dict[str, Any]) -> tuple[Wire, Wire]:
    for name, value in options.items():
        known = name.removeprefix("back_") in {*_WIRE_FIELDS, "listen", "target", "seed"}
        if value not in (None, False) and not (known or name in ("serial", "as_json")):
            raise UsageError(f"--{name.replace('_', '-')} is not for --serial: drop one of them")
        if isinstance(value, tuple):
            raise UsageError("a serial line takes one bit error rate, and no range")
    there, back = (
        given(**{field: options[prefix + name] for name, field in _WIRE_FIELDS.items()})
        for prefix in ("", "back_")
    )
    return Wire(**there), Wire(**there | back)


async def _carry(carrier: Relay | TunLink | TerminalLink) -> None:
    hung_up = asyncio.Event()
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        # A terminal that closes must not leave namespaces behind.
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
    async with carrier:
        if isinstance(carrier, Relay):
            say(f"listening on {Address(*carrier.address)}")
        elif isinstance(carrier, TerminalLink):
            baud = round(carrier.forward.wire.baud)
            say("linking " + " to ".join(f"serial:{each}@{baud}" for each in carrier.devices))
        else:
            say(
                f"linking {carrier.near} ({NEAR_ADDRESS}) to {carrier.far} ({FAR_ADDRESS}); "
                f"try: ip netns exec {carrier.near} ping {FAR_ADDRESS}"
            )
        await hung_up.wait()


def _report(directions: dict[str, dict[str, int]], as_json: bool) -> None:
    if as_json:
        print_json({"ok": True, **directions})
        return
    for name, counted in directions.items():
        if "flipped" in counted:
            damage = f"{counted['flipped']:,} bits flipped, {counted['lost']:,} bytes lost"
            say(f"{name}: {format_size(counted['bytes'])}, {damage}")
            continue
        say(
            f"{name}: {counted['packets']:,} packets ({format_size(counted['bytes'])}), "
            f"{counted['lost']:,} lost, {counted['overflowed']:,} dropped by the queue, "
            f"{counted['damaged']:,} damaged"
        )
