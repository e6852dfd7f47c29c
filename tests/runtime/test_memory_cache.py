"""The cache of plans in memory."""

import numpy as np

import fastdeblur as fd
from fastdeblur.runtime import memory_cache


def cached_bytes():
    return sum(item.nbytes for items in memory_cache._idle.values() for item in items)


def test_cache_is_bounded_in_bytes_and_can_be_cleared(monkeypatch):
    fd.clear_cache()
    monkeypatch.setattr(memory_cache, "LIMIT_BYTES", 4 << 20)
    for side in range(100, 130):
        fd.deblur(np.ones((side, side)), np.ones((3, 3)), 1.0)
        assert 0 < cached_bytes() <= 4 << 20
    fd.clear_cache()
    assert cached_bytes() == 0
