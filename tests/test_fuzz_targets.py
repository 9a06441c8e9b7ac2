"""The fuzz targets on their seeds, with no fuzzer. Each target holds its own assertions."""

from pathlib import Path

import pytest

from fuzz.catalog import TARGETS
from fuzz.tape import Tape, seeded_inputs

COUNTS = {"endpoint": 100, "schemes": 500, "jrc": 60, "files": 150, "line": 60}


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_and_changes_to_them_find_nothing(name):
    run, seeds = TARGETS[name].module.run, list(TARGETS[name].seeds(COUNTS.get(name, 0)))
    assert seeds
    for data in seeds:
        run(data)
    if name not in COUNTS:
        for number, changes in enumerate(seeded_inputs(500)):
            run(Tape(changes).mutate(seeds[number % len(seeds)]))


def test_every_target_is_in_the_catalog():
    folder = Path(TARGETS["frames"].module.__file__).parent
    assert {path.stem for path in folder.glob("*.py")} == set(TARGETS)
