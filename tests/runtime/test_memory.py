"""The memory that a process may use."""

import types

import proclimits
import pytest

from fastdeblur.runtime.memory import usable_bytes

resource = pytest.importorskip("resource")


@pytest.mark.parametrize(("job", "addresses", "expected"), [(None, -1, 900), (300, -1, 300), (300, 200, 200)])
def test_the_tightest_limit_counts(monkeypatch, job, addresses, expected):
    monkeypatch.setattr(proclimits, "get_machine_memory_bytes", lambda: 900)
    monkeypatch.setattr(proclimits, "get_memory_budget", lambda: job and types.SimpleNamespace(limit=job))
    monkeypatch.setattr(resource, "getrlimit", lambda _: (addresses, -1))
    assert usable_bytes() == expected
