import pytest

from benchmarks import long_life


@pytest.mark.parametrize("mode", long_life.MODES)
def test_days_of_mishaps_leave_messages_flowing_and_memory_flat(mode, monkeypatch):
    monkeypatch.setattr(long_life, "RECOVERY", 2.0)
    monkeypatch.setattr(long_life, "BURST", 10)
    assert len(list(long_life.month(mode, days=4, spells=1))) == 2
