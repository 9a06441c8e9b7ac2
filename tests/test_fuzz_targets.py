"""The fuzz targets on seeded inputs, with no fuzzer. Each target holds its own assertions."""

import pytest

from fuzz.tape import seeded_inputs
from fuzz.targets import endpoint, files, jrc, line, schemes


@pytest.mark.parametrize(
    ("target", "count"),
    [(endpoint, 120), (schemes, 500), (jrc, 60), (files, 200), (line, 60)],
    ids=["endpoint", "schemes", "jrc", "files", "line"],
)
def test_seeded_inputs_find_nothing(target, count):
    for data in seeded_inputs(count):
        target.run(data)
