"""How much memory this process may use."""

import sys

_ASSUMED_BYTES = 8 << 30  # where the system does not say


def usable_bytes() -> int:
    """The least of the machine's memory, the limits of its container or batch job, and that on its address space."""
    import proclimits

    budget = proclimits.get_memory_budget()
    limit = budget.limit if budget else proclimits.get_machine_memory_bytes() or _ASSUMED_BYTES
    if sys.platform != "win32":
        import resource

        if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            return min(limit, addresses)
    return limit
