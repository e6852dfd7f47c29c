"""A progress bar for work that may never start, or be over at once."""

import time

from tqdm import tqdm

_QUIET_SECONDS = 2  # work that is over by then shows no progress


class LateBar:
    """Appears, on a terminal, once its work has gone on for a while.

    tqdm's own ``delay`` does not do that: any message draws every bar, even one that has counted nothing.
    """

    def __init__(self, unit: str, wanted: bool = True) -> None:
        self._unit, self._wanted, self._done = unit, wanted, 0
        self._stage: str | None = None
        self._due = time.monotonic() + _QUIET_SECONDS
        self._bar: tqdm | None = None

    def __enter__(self) -> "LateBar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, done: int, total: int | None = None) -> None:
        """Say how much is done."""
        self._done = done
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(done - self._bar.n)
        elif self._wanted and time.monotonic() >= self._due:
            # tqdm takes disable=None to mean: shown on a terminal only.
            self._bar = tqdm(desc=self._stage, total=total, initial=done, unit=self._unit, leave=False, disable=None)

    def rename(self, stage: str) -> None:
        """Say what is being counted."""
        self._stage = stage
        if self._bar is not None:
            self._bar.set_description_str(stage)
        self.show(self._done)

    def advance(self) -> None:
        """Count one more."""
        self.show(self._done + 1)
