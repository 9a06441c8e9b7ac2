import asyncio
import contextlib
import gc
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest
import uvloop
from hypothesis import settings

from tests import seeds

PACKAGE = Path(__file__).parents[1] / "netfec"
_COPYING = 5  # seconds by which a copy of the package may leave a source the newer

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_asyncio_loop_factories(config, item):
    return {"asyncio": asyncio.new_event_loop, "uvloop": uvloop.new_event_loop}


def pytest_collection_finish(session):
    gc.freeze()  # or each collection would go through the whole suite's objects


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, default=0, help="shift every seed, to find lucky ones")


def pytest_configure(config):
    """A compiled module hides its source, so an edit that was not built would not be tested."""
    for module in PACKAGE.rglob(f"*{EXTENSION_SUFFIXES[0]}"):
        source = module.with_name(module.name.partition(".")[0] + ".py")
        if source.exists() and source.stat().st_mtime > module.stat().st_mtime + _COPYING:
            stale = f"{source} has changed since it was compiled: run make"
            config.issue_config_time_warning(pytest.PytestConfigWarning(stale), stacklevel=2)


@pytest.fixture(autouse=True)
def _reseeded(request):
    shift = request.config.getoption("--reseed") << 32
    with seeds.shifted(shift) if shift else contextlib.nullcontext():
        yield
