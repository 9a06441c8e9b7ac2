"""Lets a package offer names whose modules are loaded on first use, which keeps start-up short."""

import importlib
import sys
from collections.abc import Callable


def exports(
    package: str, homes: dict[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package. `homes` gives each module's names."""
    home_of = {name: home for home, names in homes.items() for name in names.split()}
    namespace = vars(sys.modules[package])

    def load(name: str) -> object:
        if name in home_of:
            namespace[name] = getattr(importlib.import_module(f"{package}.{home_of[name]}"), name)
            return namespace[name]
        if name.isidentifier() and not name.startswith("_"):
            try:  # as if the package had imported it: `import netfec` gives `netfec.schemes.Mds`
                return importlib.import_module(f"{package}.{name}")
            except ModuleNotFoundError as error:
                if error.name != f"{package}.{name}":
                    raise
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load, lambda: sorted({*namespace, *home_of})


def is_command() -> bool:
    """Whether this process is `netfec` or `python -m netfec`, which loads only what it uses."""
    program = "".join(getattr(sys, "argv", ())[:1])
    return "netfec" in sys.orig_argv if program == "-m" else program.rpartition("/")[2] == "netfec"


def preload(package: str, *names: str) -> None:
    for name in names:
        found: object = sys.modules[package]
        for part in name.split("."):
            found = getattr(found, part)
