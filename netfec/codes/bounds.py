"""How likely a block is to fail, and so how much redundancy a broadcast needs.

The bounds are those of Lázaro Blasco, Garrammone and Liva for an MDS code in parallel with a random
linear fountain. For a fixed number of symbols *sent* we sum jointly over the MDS and the fountain
symbols that arrive, since the paper's product of the two probabilities is optimistic.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import accumulate

from netfec.codes.base import MAX_BLOCK_SYMBOLS
from netfec.codes.linear import parity_symbols, require_field
from netfec.errors import UsageError, require_range

MAX_LOSS = 0.99
MAX_BURST = 100_000.0
MIN_FAILURE = 1e-30
_MAX_SYMBOLS = 1 << 22


def failure_bounds(
    overhead: int, *, field: int = 256, count: int = 1, mds_length: int = 0, loss: float = 1.0
) -> tuple[float, float]:
    """Lower and upper bound on failure once `overhead` more symbols than sources have arrived.

    By default this is equation (1), the fountain alone. With an MDS code of `mds_length` symbols
    for `count` sources, sent first over a link with `loss`, it is equation (11).
    """
    require_field(field)
    require_range("overhead", overhead, 0, _MAX_SYMBOLS)
    require_range("count", count, 1, MAX_BLOCK_SYMBOLS)
    require_range("mds_length", mds_length, 0, _MAX_SYMBOLS)
    require_range("loss", loss, 0.0, 1.0)
    too_few = sum(_arrivals(mds_length, loss, count))
    return too_few * float(field) ** (-overhead - 1), too_few * field**-overhead / (field - 1)


def multicast_failure(
    count: int, sent: int, *, loss: float, receivers: int = 1, field: int = 256, mds_length: int = 0
) -> float:
    """An upper bound on the chance that any receiver cannot decode `count` sources.

    Of the `sent` symbols the first `mds_length` are an MDS codeword and the rest are random. Each
    receiver loses symbols independently.
    """
    require_field(field)
    require_range("count", count, 1, MAX_BLOCK_SYMBOLS)
    require_range("sent", sent, 0, _MAX_SYMBOLS)
    require_range("loss", loss, 0.0, 1.0)
    require_range("receivers", receivers, 1, 10**12)
    require_range("mds_length", mds_length, 0, _MAX_SYMBOLS)
    mds_sent = min(sent, mds_length)
    fountain = list(_arrivals(sent - mds_sent, loss, count + _enough_overhead(field)))
    # fails[m]: the chance that the fountain symbols do not make up for m missing ones.
    fails, too_few = [0.0] * (count + 1), 0.0
    singular = [0.0] * (len(fountain) + 1)
    for arrived in reversed(range(len(fountain))):
        singular[arrived] = fountain[arrived] + singular[arrived + 1] / field
    for missing in range(1, count + 1):
        too_few += fountain[missing - 1]
        dependent = singular[missing] * (1 - float(field) ** -missing) / (field - 1)
        fails[missing] = min(1.0, too_few + dependent)
    one = sum(
        chance * fails[count - arrived]
        for arrived, chance in enumerate(_arrivals(mds_sent, loss, count))
    )
    return 1.0 if one >= 1 else -math.expm1(receivers * math.log1p(-one))


# A broadcast asks about one block for ever smaller chances, and each search tries much the same.
_known_failure = lru_cache(maxsize=1024)(multicast_failure)


def symbols_needed(
    count: int,
    *,
    loss: float,
    failure: float,
    receivers: int = 1,
    field: int = 256,
    mds_length: int = 0,
) -> int:
    """The fewest symbols to send for which `multicast_failure` is at most `failure`."""
    require_range("loss", loss, 0.0, MAX_LOSS)
    require_range("failure", failure, MIN_FAILURE, 1.0)

    def suffices(sent: int) -> bool:
        return failure >= _known_failure(
            count, sent, loss=loss, receivers=receivers, field=field, mds_length=mds_length
        )

    return _least(suffices, count)


@lru_cache(maxsize=1024)
def linear_symbols_to_send(
    count: int,
    field: int,
    parity: int | None,
    loss: float,
    failure: float,
    burst: float,
    depth: int,
) -> int:
    """How many symbols of `MdsCode`, or with no `parity` of `FountainCode`, deliver a block."""
    mds_length = 0 if parity is None else count + parity_symbols(count, field, parity)
    if burst <= 1:
        return symbols_needed(count, loss=loss, failure=failure, field=field, mds_length=mds_length)
    as_mds = symbols_to_deliver(count, loss, failure, burst, depth)
    if as_mds <= mds_length:
        return as_mds
    overhead = math.ceil(-math.log(failure / 2 * (field - 1), field))
    return symbols_to_deliver(count + max(overhead, 0), loss, failure / 2, burst, depth)


@lru_cache(maxsize=1024)
def symbols_to_deliver(
    received: int, loss: float, failure: float, burst: float = 1, depth: int = 1
) -> int:
    """How many symbols to send so that `received` of them arrive, but for `failure`.

    Losses come in bursts of mean length `burst`, and `depth` blocks take turns on the wire.
    """
    if burst <= 1:
        return _least(lambda sent: sum(_arrivals(sent, loss, received)) <= failure, received)
    one_burst = received + math.ceil(burst / depth)
    if loss == 0:
        return one_burst
    # Seen every `depth` datagrams, a two-state chain is another with the same mean and less memory.
    memory = max(0.0, 1 - 1 / (burst * (1 - loss))) ** depth
    return _least(lambda sent: _bursty_failure(sent, received, loss, memory) <= failure, one_burst)


def _bursty_failure(sent: int, received: int, loss: float, memory: float) -> float:
    """The chance that fewer than `received` symbols arrive through a two-state chain.

    Before each of those arrivals a burst may come, and each lost symbol may be the last of its
    burst. So it fails if more bursts begin than the spare symbols see the end of.
    """
    begins, goes_on = loss * (1 - memory), loss + (1 - loss) * memory
    later = [*_arrivals(received - 1, 1 - begins, received), 0.0]  # bursts after the first arrival
    too_few_end = accumulate(_arrivals(sent - received, goes_on, received))
    return sum(
        (loss * later[bursts - 1] + (1 - loss) * later[bursts]) * chance
        for bursts, chance in enumerate(too_few_end, 1)
    )


def _arrivals(sent: int, loss: float, below: int) -> Iterator[float]:
    """The chance that 0, 1, ... `below` - 1 of the symbols arrive."""
    if loss in (0, 1):
        yield from (float(sent - arrived == sent * loss) for arrived in range(below))
        return
    lgamma, all_ways, kept, gone = (
        math.lgamma,
        math.lgamma(sent + 1),
        math.log1p(-loss),
        math.log(loss),
    )
    for arrived in range(min(below, sent + 1)):
        ways = all_ways - lgamma(arrived + 1) - lgamma(sent - arrived + 1)
        yield math.exp(ways + arrived * kept + (sent - arrived) * gone)
    yield from [0.0] * (below - sent - 1)


def _enough_overhead(field: int) -> int:
    """An overhead past which the fountain's failures are far below MIN_FAILURE."""
    return math.ceil(-math.log(MIN_FAILURE * 1e-15, field))


def _least(suffices: Callable[[int], bool], low: int) -> int:
    """The least number from `low` up that suffices."""
    high, step = low, 1 + low // 16
    while not suffices(high):
        low, high, step = high + 1, high + step, 2 * step
        if high > _MAX_SYMBOLS:
            raise UsageError("no practical redundancy covers that loss: declare less of it")
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle + 1, high)
    return high
