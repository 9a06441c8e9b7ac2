"""`netfec compare`: which scheme suits a link, by simulation."""

import dataclasses
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from netfec.cli.link_options import BackFile, DelayFile, RecordingFile, Turnaround, recordings
from netfec.cli.quantities import (
    format_rate,
    format_size,
    format_time,
    rate_option,
    share_option,
    size_option,
    time_option,
)
from netfec.cli.running import FailedError
from netfec.cli.terminal import print_json
from netfec.errors import TransferError, UsageError
from netfec.lab import compare as lab
from netfec.lab.compare import Comparison, Setting, Trial
from netfec.lab.plot import plot as draw
from netfec.lab.plot import require_plot_path
from netfec.lab.recording import Recording

Option = typer.Option

DEFAULT_RATE = 20e6
WIDTH = 79
ROW = "{:<14}{:>9}{:>11}{:>14}{:>8}{:>15}{:>8}"
HEADINGS = ("Scheme", "Time", "Wire cost", "Return bytes", "Rounds", "Early recovery", "CPU")


def compare(
    context: typer.Context,
    rate: Annotated[
        float | None, rate_option("Bit/s of IP packets.  [default: 20M]", show_default=False)
    ] = None,
    delay: Annotated[
        float, time_option("One way: half the round trip.  [default: 25ms]", show_default=False)
    ] = 0.025,
    loss: Annotated[
        float, share_option("The share of packets lost, each way.", show_default=False)
    ] = 0.0,
    burst: Annotated[float, Option(metavar="N", help="The mean length of a run of losses.")] = 1,
    ber: Annotated[
        float, share_option("The bit error rate. Adds jrc, which is one-way.", show_default=False)
    ] = 0.0,
    turnaround: Turnaround = None,
    recording: RecordingFile = None,
    back_recording: BackFile = None,
    recorded_delay: DelayFile = None,
    back_recorded_delay: BackFile = None,
    feedback_budget: Annotated[
        float | None, rate_option("The most that the return channel carries.")
    ] = None,
    one_way: Annotated[bool, Option("--one-way", help="There is no return channel.")] = False,
    receivers: Annotated[
        int, Option(metavar="N", help="Broadcast to N receivers, each with its own losses.")
    ] = 1,
    size: Annotated[
        int | None, size_option("How much to send.  [default: to suit the link]")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Fixes which packets suffer.")] = 1,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the result as .png, .svg or .pdf.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Simulate every scheme that suits a link, and recommend one.

    The real protocol runs in virtual time, which its CPU time does not slow down. It is told the
    link's rate, unless it has feedback and the link is a recording.

    \b
        netfec compare --loss 10% --delay 300ms --rate 20M
    """
    if plot is not None:
        require_plot_path(plot)
    forward, back = recordings(context.params)
    if forward is not None and rate is not None:
        raise UsageError("a recording says when packets cross, so it takes no rate")
    if rate is None:
        rate = forward.rate if forward else DEFAULT_RATE
    link: dict[str, Any] = {"rate": rate, "delay": delay, "loss": loss, "burst": burst, "ber": ber}
    link |= {"turnaround": turnaround, "recording": forward, "back_recording": back}
    setting = Setting(
        **link, feedback_budget=feedback_budget, one_way=one_way, receivers=receivers, seed=seed
    )
    comparison = lab.compare(setting, size)
    if not as_json:
        print(_report(comparison))
    if not comparison.delivered:
        error = TransferError("no scheme delivers on this link")
        raise FailedError(error, _summary(comparison))
    if plot is not None:
        try:
            draw(comparison, _title(comparison), plot)
        except UsageError as error:  # Matplotlib is missing, and the results are still worth having
            raise FailedError(error, _summary(comparison)) from None
    if as_json:
        print_json({"ok": True, **_summary(comparison)})


def _title(comparison: Comparison) -> str:
    setting = comparison.setting
    bursts = f" in bursts of {setting.burst:g}" if setting.burst > 1 else ""
    budget, turnaround = setting.feedback_budget, setting.turnaround
    recorded = "a recording of mean " if setting.recording else ""
    parts = [
        f"{format_size(comparison.size)} over {recorded}{format_rate(setting.rate)}",
        f"{format_time(setting.delay)} one way",
        "" if turnaround is None else f"half duplex with {format_time(turnaround)} to key up",
        f"{_percent(setting.loss)} loss{bursts}",
        f"bit error rate {setting.ber:g}" if setting.ber else "",
        f"{setting.receivers} receivers" if setting.receivers > 1 else "",
        f"{format_rate(budget)} of feedback" if budget else "no feedback" * setting.one_way,
    ]
    return ", ".join(filter(None, parts))


def _report(comparison: Comparison) -> str:
    lines = [_paragraph(_title(comparison))]
    if comparison.delivered:
        lines += ["", ROW.format(*HEADINGS)]
    lines += [_row(trial, comparison.midway) for trial in comparison.delivered]
    for error in dict.fromkeys(trial.error for trial in comparison.trials if trial.error):
        names = ", ".join(trial.scheme for trial in comparison.trials if trial.error == error)
        lines += ["", _paragraph(f"Not delivered by {names}: {error}.")]
    if comparison.delivered:
        best, reason = comparison.recommend()
        lines += ["", *_notes(comparison), "", _paragraph(f"Use {best.scheme}: {reason}.")]
        lines.append(_command(best, comparison.setting))
    return "\n".join(lines)


def _notes(comparison: Comparison) -> Iterator[str]:
    yield "Wire cost: IP bytes sent per byte of data. Rounds: of sending, per block."
    yield f"Early recovery: the share delivered, in order, before {_time(comparison.midway)}."
    yield "CPU: of all ends on this machine, without sockets. It varies from run to run."
    if lighter := comparison.lighter:
        best = comparison.recommend()[0]
        saving = f"{1 - lighter.cpu_seconds / best.cpu_seconds:.0%} less CPU than {best.scheme}"
        yield _paragraph(f"If the processor is the limit, try {lighter.scheme}: it took {saving}.")
    if 8 * comparison.size / comparison.setting.rate < comparison.setting.round_trip:
        yield "This much is sent within one round trip: for bulk, try a larger --size."


def _paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def _time(seconds: float) -> str:
    """In one unit, so that a column can be compared at a glance."""
    return f"{seconds:,.{3 if seconds < 1 else 2 if seconds < 100 else 0}f} s"


def _row(trial: Trial, midway: float) -> str:
    return ROW.format(
        trial.scheme,
        _time(trial.seconds),
        f"{trial.wire_cost:.2f}",
        format_size(trial.return_bytes),
        "-" if trial.rounds is None else f"{trial.rounds:.1f}",
        f"{trial.share_before(midway):.0%}",
        f"{trial.cpu_seconds:.2f} s",
    )


def _command(trial: Trial, setting: Setting) -> str:
    """The `netfec send` that does what the trial did."""
    rate = format_rate(setting.rate).removesuffix("bit/s").replace(" ", "")
    options = [f"--scheme {trial.scheme}"]
    options += [f"--rate {rate}"] * (setting.recording is None or trial.declared_link is not None)
    if (declared_link := trial.declared_link) is not None:
        options += ["--one-way", f"--loss {_percent(declared_link.loss)}"]
        options += [f"--burst {declared_link.burst:.0f}"] * (declared_link.burst > 1)
        options += [f"--ber {declared_link.ber:g}"] * (declared_link.ber > 0)
    else:
        options += [f"--receivers {setting.receivers}"] * (setting.receivers > 1)
        if setting.feedback_budget is not None:
            options += [f"--feedback-budget {setting.feedback_budget:.0f}"]
    lines = ["  netfec send FILE HOST:PORT"]
    for option in options:
        if len(f"{lines[-1]} {option} \\") > WIDTH:
            lines[-1:] = lines[-1] + " \\", "   "
        lines[-1] += f" {option}"
    return "\n".join(lines)


def _summary(comparison: Comparison) -> dict[str, Any]:
    best, reason = comparison.recommend() if comparison.delivered else (None, None)
    return {
        "link": _link_fields(comparison.setting),
        "size": comparison.size,
        "early_recovery_at": comparison.midway if best else None,
        "schemes": [_fields(trial, comparison) for trial in comparison.trials],
        "recommended": best and best.scheme,
        "reason": reason,
    }


def _link_fields(setting: Setting) -> dict[str, Any]:
    fields = {field.name: getattr(setting, field.name) for field in dataclasses.fields(setting)}
    for name, value in fields.items():
        if isinstance(value, Recording):
            fields[name] = {"seconds": value.seconds, "rate": value.rate}
    return fields


def _fields(trial: Trial, comparison: Comparison) -> dict[str, Any]:
    fields = {"scheme": trial.scheme, "delivered": trial.error is None, "error": trial.error}
    if trial.error is not None:
        return fields
    names = "seconds", "wire_cost", "return_bytes", "rounds", "cpu_seconds"
    figures = {name: getattr(trial, name) for name in names}
    return fields | figures | {"early_recovery": trial.share_before(comparison.midway)}


def _percent(share: float) -> str:
    return f"{share * 100:.4g}%"
