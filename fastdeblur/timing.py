"""Fair timing on a noisy machine."""

import math
import time
from collections.abc import Callable, Mapping


def best_times(
    calls: Mapping[str, Callable[[], object]], rounds: int = 7, seconds: float = 0.25
) -> dict[str, float]:
    """Each call's shortest time in seconds, over rounds that interleave the calls.

    A turn repeats a quick call for up to ``seconds``. BLAS threads keep spinning for about 0.1 s after SciPy has
    used them, and a shorter turn would charge that to the next call.
    """
    best = dict.fromkeys(calls, math.inf)
    for call in calls.values():
        call()
    for _ in range(rounds):
        for name, call in calls.items():
            turn = now = time.perf_counter()
            while now - turn <= seconds:
                start = now
                call()
                now = time.perf_counter()
                best[name] = min(best[name], now - start)
    return best
