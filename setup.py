"""Builds the kernels, and compiles each module of the package that has a .pxd beside it.

A kernel is cython_ext/SUBJECT/NAME.pyx, with any NAME_*.c beside it, as netfec._native.NAME.
"""

import os
import sys
from functools import partial
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("cython_ext")

kernels = [
    Extension(
        f"netfec._native.{source.stem}",
        [str(source), *map(str, sorted(source.parent.glob(f"{source.stem}_*.c")))],
        depends=[str(header) for header in sorted(source.parent.glob(f"{source.stem}_*.h"))],
        include_dirs=[str(source.parent), str(KERNELS / "field")],
        libraries=["dl"] if source.stem == "aead" and sys.platform == "linux" else [],
        extra_compile_args=["-O3", "-g0"],
    )
    for source in sorted(KERNELS.glob("*/*.pyx"))
]
modules = [
    Extension(
        ".".join(types.with_suffix("").parts),
        [str(types.with_suffix(".py"))],
        # Without fused multiplication, a simulation gives the same figures on any processor.
        extra_compile_args=["-O2", "-g0", "-ffp-contract=off"],
    )
    for types in sorted(Path("netfec").rglob("*.pxd"))
    if types.with_suffix(".py").exists()
]
# The last two are not used, and each adds much C to compile.
common = {"language_level": 3, "auto_pickle": False, "binding": False}
unchecked = {"boundscheck": False, "wraparound": False, "cdivision": True}
# A mistake raises, as it does in Python. The annotations are for mypy, and the .pxd for Cython.
checked = {"nonecheck": True, "overflowcheck": True, "cpow": True}
checked |= {"annotation_typing": False, "infer_types": True}

if __name__ == "__main__":  # Cython's workers may import this file
    translate = partial(cythonize, build_dir="build", nthreads=os.cpu_count())
    setup(
        ext_modules=translate(kernels, compiler_directives=common | unchecked)
        + translate(modules, compiler_directives=common | checked),
        options={"build_ext": {"parallel": os.cpu_count()}},
    )
