import uvloop


def pytest_asyncio_loop_factories(config, item):
    """The commands run on no other loop."""
    return {"uvloop": uvloop.new_event_loop}
