"""Builds each cython_ext/SUBJECT/NAME.pyx, with any NAME_*.c beside it, as netfec._native.NAME."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("cython_ext")

extensions = [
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
directives = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    # Neither is used, and each adds much C to compile.
    "auto_pickle": False,
    "binding": False,
}
setup(
    ext_modules=cythonize(extensions, build_dir="build", compiler_directives=directives),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
