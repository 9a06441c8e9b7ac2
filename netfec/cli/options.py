"""The options that several commands take. A parameter's name gives its flag."""

from typing import Annotated

from typer import Option

from netfec.cli.quantities import Address, listening_option, rate_option, time_option

SchemeName = Annotated[
    str | None, Option(metavar="NAME", help="The coding scheme.  [default: mds]")
]
Rate = Annotated[
    float | None,
    rate_option("What the link takes from this end, such as 10M.  [default: measured]"),
]
FeedbackBudget = Annotated[float | None, rate_option("The most that the return channel carries.")]
Mtu = Annotated[
    int | None,
    Option(metavar="N", help="The largest IP packet.  [default: found, or 1280 in a broadcast]"),
]
Timeout = Annotated[
    float | None, time_option("Give up a transfer after this long a silence.  [default: 30s]")
]
Interface = Annotated[
    str | None, Option(metavar="NAME", help="The interface to reach a multicast group on.")
]
KeyFile = Annotated[
    str | None,
    Option(metavar="FILE", help="Encrypt with this key from `netfec keygen`; peers need it too."),
]
NoKey = Annotated[
    bool, Option("--no-key", help="As a server, accept anyone who can reach the port.")
]
Json = Annotated[bool, Option("--json", help="Print a summary object for each transfer to stdout.")]
Metrics = Annotated[
    Address | None, listening_option("Serve Prometheus metrics here. Needs netfec[metrics].")
]
Trace = Annotated[
    str | None,
    Option(metavar="FILE", help="Write what the link does as JSON lines, for `netfec plot`."),
]
