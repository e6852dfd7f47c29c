"""Keeps a preview up to date with a view and a λ that change faster than it can be solved."""

import time

from . import preview
from .frames import Box
from .preview import Filter, Patch
from .tasks import Task

#: Seconds. A stale solve is cancelled only after this, or else a slider that keeps moving would show nothing.
_PATIENCE = 0.5


class Follower:
    """Runs one solve at a time, always for the newest request. Those that came in the meantime are dropped."""

    def __init__(self, shared: Filter) -> None:
        self.filter = shared
        self._task: Task[Patch] | None = None
        self._covered: tuple[Box, float] | None = None  # by the running solve, or else by the last one
        self._started = 0.0

    @property
    def is_busy(self) -> bool:
        """Whether a patch is on its way."""
        return self._task is not None

    def _covers(self, box: Box, lam: float) -> bool:
        return self._covered is not None and self._covered[1] == lam and preview.contains(self._covered[0], box)

    def poll(self, view: Box, lam: float) -> Task[Patch] | None:
        """Ask for a view at a λ, and get the solve that has ended since the last call, if there is one."""
        box, ended = preview.limited(self.filter.frames, view), None
        if self._task is not None:
            if not self._task.is_done:
                if not self._covers(box, lam) and time.monotonic() > self._started + _PATIENCE:
                    self.cancel()
                return None
            ended, self._task = self._task, None
            if ended.progress.is_cancelled:
                ended = None
            elif ended.value is not None:
                self._covered = ended.value.box, ended.value.lam
        if not self._covers(box, lam):
            self._covered, self._started = (box, lam), time.monotonic()
            self._task = Task(lambda _: preview.render(self.filter, box, lam))
        return ended

    def cancel(self) -> None:
        """Stop the running solve."""
        self._covered = None
        if self._task is not None:
            self._task.progress.cancel()
