import asyncio
import gc
import warnings

import pytest

from netfec.aio.driver import Driver
from tests.aio.datagram_apps import endpoint, program  # noqa: F401
from tests.aio.names import names  # noqa: F401

HUNG_AFTER = 90


@pytest.fixture
def faults():
    """What reached the loop's exception handler. A test that expects some takes them out."""
    return []


@pytest.fixture(autouse=True)
async def drivers(monkeypatch, faults):
    """The drivers that a test makes. It must not hang, nor leave a socket, task or timer behind."""
    made, start, loop = [], Driver.__init__, asyncio.get_running_loop()

    def record(driver, *arguments):
        start(driver, *arguments)
        made.append(driver)

    monkeypatch.setattr(Driver, "__init__", record)
    loop.set_exception_handler(lambda _, context: faults.append(context))
    watchdog = loop.call_later(HUNG_AFTER, lambda: [task.cancel() for task in asyncio.all_tasks()])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        yield made
        watchdog.cancel()
        await asyncio.sleep(0)
        assert asyncio.all_tasks() == {asyncio.current_task()}
        assert [driver.address for driver in made if not driver.carrier.closed] == []
        assert all(each.cancelled() for d in made for each in (d._timer, d._soon) if each)
        made.clear()
        gc.collect(1)
    assert [each.message for each in caught if each.category is ResourceWarning] == []
    assert faults == []
