"""Tells libFuzzer which branches of Python code an input has taken.

atheris finds the branches, but its own counting allocates at each, which under AddressSanitizer
takes longer than the code itself. So they are gathered in a set, and counted once an input.
"""

import ctypes
import gc
from collections.abc import Callable
from types import FunctionType

import atheris

Run = Callable[[bytes], None]


def traced(run: Run, modules: tuple[str, ...]) -> Run:
    """`run`, guided by the loaded functions of the modules whose names begin so."""
    for each in gc.get_objects():
        if isinstance(each, FunctionType) and str(each.__module__).startswith(modules):
            each.__code__ = atheris.patch_code(each.__code__, trace_dataflow=False)
    counters = _register(atheris._reserve_counter() + 1)
    taken: set[int] = set()

    def run_and_count(data: bytes) -> None:
        atheris._trace_branch = taken.add  # not sooner, since Fuzz() puts its own there
        run(data)
        for branch in taken:
            counters[branch] = 1
        taken.clear()

    return run_and_count


def _register(count: int) -> memoryview:
    """As compiled code does, through SanitizerCoverage. libFuzzer keeps both arrays for good."""
    runtime = ctypes.CDLL(None)
    runtime.calloc.restype = ctypes.c_void_p
    counters, table = (
        (ctypes.c_uint8 * size).from_address(runtime.calloc(size, 1))
        for size in (count, 2 * count * ctypes.sizeof(ctypes.c_void_p))
    )
    runtime["__sanitizer_cov_8bit_counters_init"](counters, ctypes.byref(counters, len(counters)))
    runtime["__sanitizer_cov_pcs_init"](table, ctypes.byref(table, len(table)))
    return memoryview(counters).cast("B")
