import random
import shutil
import subprocess
from functools import reduce
from operator import xor
from pathlib import Path

import pytest

from netfec._native import field

KERNELS = Path(__file__).parents[3] / "cython_ext" / "field"
# Around one and two steps of each variant, and a real symbol.
SIZES = [0, 1, 7, 8, 31, 32, 33, 63, 64, 65, 127, 128, 129, 1227]
# Around the targets and the sources of one pass.
SHAPES = [(1, 1), (2, 3), (3, 16), (4, 17), (5, 33), (9, 2)]


def multiply(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


TIMES = [bytes(multiply(a, b) for b in range(256)) for a in range(256)]


def plain_xor(rows):
    return reduce(xor, map(int.from_bytes, rows)).to_bytes(len(rows[0]))


def plain_sums(rows, matrix):
    lines = [matrix[at : at + len(rows)] for at in range(0, len(matrix), len(rows))]
    return [
        plain_xor([row.translate(TIMES[factor]) for row, factor in zip(rows, line, strict=True)])
        for line in lines
    ]


def plain_crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def cases():
    draw = random.Random(1).randbytes
    for size in SIZES:
        for targets, sources in SHAPES:
            yield [draw(size) for _ in range(sources)], draw(targets * sources)


@pytest.fixture(params=field.variants())
def variant(request):
    field.use_variant(request.param)
    yield
    field.use_variant(field.variants()[0])


def test_xor_matches_the_reference(variant):
    for rows, _ in cases():
        assert field.combine(rows) == [plain_xor(rows)]


def test_multiply_add_matches_the_reference(variant):
    for rows, matrix in cases():
        assert field.combine(rows, matrix) == plain_sums(rows, matrix)


def test_every_product_is_right(variant):
    assert field.combine([bytes(range(256))], bytes(range(256))) == TIMES


def test_crc32c_matches_the_reference_and_the_published_check_value(variant):
    assert field.crc32c(b"123456789") == 0xE3069283
    for size in [*SIZES, *range(90, 125), *range(380, 400), *range(1530, 1640, 7), 4000]:
        data = random.Random(size).randbytes(size)
        assert field.crc32c(data) == plain_crc32c(data)


def test_the_scalar_variant_is_the_last_resort():
    assert field.variants()[-1] == "scalar"


def test_neon_matches_the_reference_under_emulation(tmp_path):
    compiler, emulator = shutil.which("aarch64-linux-gnu-gcc"), shutil.which("qemu-aarch64")
    if not (compiler and emulator):
        pytest.skip("needs gcc-aarch64-linux-gnu and qemu-user")
    program = tmp_path / "kernels"
    sources = [Path(__file__).with_name("run_kernels.c"), KERNELS / "field_kernels.c"]
    subprocess.run(
        [compiler, "-O3", "-static", f"-I{KERNELS}", *sources, "-o", program], check=True
    )
    asked, expected = b"", b"neon\n"
    for rows, matrix in cases():
        asked += f"{len(matrix) // len(rows)} {len(rows)} {len(rows[0])};".encode()
        asked += matrix + b"".join(rows)
        expected += plain_xor(rows) + b"".join(plain_sums(rows, matrix))
        expected += plain_crc32c(rows[0]).to_bytes(4, "little")
    answer = subprocess.run([emulator, program], input=asked, capture_output=True, check=True)
    assert answer.stdout == expected
