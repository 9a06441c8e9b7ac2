import pytest

from tests.aio.conftest import drivers, endpoint, faults, names, program  # noqa: F401


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr("netfec.tunnel.end.TICK", 0.02)
    monkeypatch.setattr("netfec.tunnel.end.REDIAL", 0.02)
    monkeypatch.setattr("netfec.tunnel.tcp.REDIAL", 0.02)
    monkeypatch.setattr("netfec.tunnel.one_way.RESTART_AFTER", 0.02)
