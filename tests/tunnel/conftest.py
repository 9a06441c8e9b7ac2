from tests.aio.conftest import drivers, faults  # noqa: F401
