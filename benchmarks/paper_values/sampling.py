"""Tolerances, from the number of trials alone.

A correct codec exceeds one about once in 16,000 times: four standard errors. An expected value that
was itself simulated is taken to have had as many trials as our full run.
"""

import math
import statistics
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate

STANDARD_ERRORS = 4
TAIL = statistics.NormalDist().cdf(-STANDARD_ERRORS)  # on each side


def of_mean(values: Sequence[float], reference_trials: float = math.inf) -> float:
    variance = statistics.variance(values) * (1 / len(values) + 1 / reference_trials)
    return STANDARD_ERRORS * math.sqrt(variance)


def of_share(expected: float, trials: int, above: bool) -> float:
    """How far above or below it chance takes a share, by the binomial law."""
    chance = 1 - expected if above else expected
    terms = (
        math.exp(
            math.lgamma(trials + 1)
            - math.lgamma(count + 1)
            - math.lgamma(trials - count + 1)
            + count * math.log(chance)
            + (trials - count) * math.log1p(-chance)
        )
        for count in range(trials + 1)
    )
    least = next(count for count, tail in enumerate(accumulate(terms)) if tail > TAIL)
    return chance - (least - 0.5) / trials


def share_below(
    values: Sequence[float], quantile: str, share: float, reference_trials: float
) -> tuple[float, float]:
    """The share of values up to a quantile as printed, and how far that may lie from `share`.

    A quantile of a heavy tail takes thousands of trials to pin down. This share takes few.
    """
    low, ours, high = (
        statistics.fmean(value <= float(quantile) + side * rounding(quantile) for value in values)
        for side in (-1, 0, 1)
    )
    variance = share * (1 - share) * (1 / len(values) + 1 / reference_trials)
    return ours, STANDARD_ERRORS * math.sqrt(variance) + (high - low) / 2


def rounding(printed: str) -> float:
    """Half a unit of the last digit."""
    return 10 ** Decimal(printed).as_tuple().exponent / 2
