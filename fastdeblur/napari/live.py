"""Keeps a preview up to date with a view and a λ that change faster than it can be solved."""

import time

from . import preview
from .frames import Box
from .preview import LiveFilter, Patch
from .tasks import Task

_REST = 0.2  # seconds without a new request, after which the exact solve starts


class Follower:
    """Answers the newest request with a draft, and replaces that with the exact solve if no other request follows.

    One draft runs at a time, and the requests that come meanwhile are dropped, all but the last. A draft is never
    cancelled, or else a slider that keeps moving would show nothing.
    """

    def __init__(self, shared: LiveFilter) -> None:
        self.filter = shared
        self._draft: Task[Patch] | None = None
        self._exact: Task[Patch] | None = None
        self._request: tuple[Box, float] | None = None
        self._refine_at: float | None = None

    @property
    def is_busy(self) -> bool:
        """Whether a patch is on its way."""
        return self._draft is not None or self._exact is not None or self._refine_at is not None

    def _is_answered(self, box: Box, lam: float) -> bool:
        if self._request is None or self._request[1] != lam:
            return False
        return preview.contains(preview.covered(self.filter, self._request[0]), box)

    def _ended(self) -> Task[Patch] | None:
        ended = None
        if self._exact is not None and self._exact.is_done:
            ended, self._exact = None if self._exact.progress.is_cancelled else self._exact, None
        if self._draft is not None and self._draft.is_done:
            ended, self._draft = self._draft, None
            self._refine_at = time.monotonic() + _REST if ended.error is None else None
        return ended

    def poll(self, view: Box, lam: float) -> Task[Patch] | None:
        """Ask for a view at a λ, and get the solve that has ended since the last call, if there is one."""
        box = preview.limited(self.filter.frames, view)
        if not (is_answered := self._is_answered(box, lam)):
            self.cancel()
        ended = self._ended()
        if self._draft is None and not is_answered:
            self._request, self._refine_at = (box, lam), None
            self._draft = Task(lambda _: preview.draft(self.filter, box, lam))
        elif self._request and self._exact is None and self._refine_at and time.monotonic() > self._refine_at:
            request, self._refine_at = self._request, None
            self._exact = Task(lambda _: preview.exact(self.filter, *request))
        return ended

    def cancel(self) -> None:
        """Stop the exact solve."""
        if self._exact is not None:
            self._exact.progress.cancel()
