import gc
from dataclasses import replace

import pytest

from benchmarks import long_life


@pytest.mark.parametrize("mode", long_life.MODES)
def test_days_of_mishaps_leave_messages_flowing_and_memory_flat(mode, monkeypatch):
    monkeypatch.setattr(long_life, "RECOVERY", 2.0)
    monkeypatch.setattr(long_life, "BURST", 10)
    monkeypatch.setattr(long_life, "LINK", replace(long_life.LINK, delay=0.002, jitter=0))
    gc.freeze()  # or each collection would go through all that earlier tests have left
    assert len(list(long_life.month(mode, days=4, spells=1))) == 2
