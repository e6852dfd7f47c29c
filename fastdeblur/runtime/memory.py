"""How much memory this process may use."""

import os
from pathlib import Path

_UNKNOWN = 8 << 30
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> int:
    """The least of the machine's memory, its container's limit and the limit on its address space."""
    try:
        import resource

        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    except (ImportError, ValueError, OSError):  # as on Windows
        return _UNKNOWN
    texts = (path.read_text().strip() for path in map(Path, _GROUP_LIMITS) if os.access(path, os.R_OK))
    return min(limit for limit in [*limits, *(int(text) for text in texts if text.isdigit())] if limit > 0)
