"""Fair timing on a noisy machine."""

import statistics
import time
from collections.abc import Callable, Mapping

_PAUSE_SECONDS = 0.15


def median_times(calls: Mapping[str, Callable[[], object]], rounds: int = 7, seconds: float = 0.15) -> dict[str, float]:
    """Each call's median time in seconds, over rounds that interleave the calls.

    A turn repeats a quick call for ``seconds``. It starts after a pause, because BLAS and OpenMP threads keep
    spinning once a call has used them, and would take a core from the next.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    for call in calls.values():
        call()
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(_PAUSE_SECONDS)
            turn = now = time.perf_counter()
            while now - turn <= seconds:
                start = now
                call()
                now = time.perf_counter()
                times[name].append(now - start)
    return {name: statistics.median(samples) for name, samples in times.items()}
