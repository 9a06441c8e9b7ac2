"""Simulated links take their seeds from `random.Random`, so shifting that redraws any test."""

import functools
import random
from unittest import mock

_MAJORITY = 3  # of five


def shifted(amount):
    """A context in which each integer seed is so much higher."""
    seed = random.Random.seed

    def shifted_seed(self, value=None):
        seed(self, value + amount if isinstance(value, int) else value)

    return mock.patch.object(random.Random, "seed", shifted_seed)


def usually(test):
    """For bounds that ill luck can break: they must hold on most of five seeds.

    Only assertions are outvoted. `pytest.fail`, as for data that did not arrive, ends the test.
    """

    @functools.wraps(test)
    def on_several_seeds(*arguments, **keywords):
        passed = failed = 0
        while passed < _MAJORITY:
            try:
                with shifted(passed + failed << 20):
                    test(*arguments, **keywords)
                passed += 1
            except AssertionError:
                if (failed := failed + 1) == _MAJORITY:
                    raise

    return on_several_seeds
