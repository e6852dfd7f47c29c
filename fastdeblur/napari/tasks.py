"""Work on a background thread, which the widget polls. The thread never touches a layer or a Qt object."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ..runtime import progress
from . import messages

Value = TypeVar("Value")


class Cancelled(Exception):
    """Ends work whose result is no longer wanted."""


class Progress:
    """How far the work has come. Each report raises ``Cancelled`` once ``cancel`` has been called."""

    def __init__(self) -> None:
        self.stage, self.done, self.total, self.steps = "Starting", 0, 1, 0
        self.is_cancelled = self.has_compiled = False

    def cancel(self) -> None:
        """Any thread may call this."""
        self.is_cancelled = True

    def check(self) -> None:
        """Raise ``Cancelled`` if the work is to stop."""
        if self.is_cancelled:
            raise Cancelled

    def begin(self, stage: str, done: int = 0, total: int = 1) -> None:
        """Report a new stage, before which ``done`` of ``total`` frames are finished."""
        self.check()
        self.stage, self.done, self.total, self.steps = stage, done, total, 0

    def step(self) -> None:
        """Report one step of a solver."""
        self.check()
        self.steps += 1

    def __str__(self) -> str:
        frame = f" frame {self.done + 1} of {self.total}" if self.total > 1 else ""
        text = f"{self.stage}{frame}, step {self.steps}" if self.steps else f"{self.stage}{frame}"
        return f"{text}… The first run of each kind also compiles code." if self.has_compiled else f"{text}…"


class Task(Generic[Value]):
    """Starts ``work`` at once. When it is done it has a ``value``, or an ``error`` in words, or was cancelled."""

    def __init__(self, work: Callable[[Progress], Value]) -> None:
        self.progress = Progress()
        self.value: Value | None = None
        self.error: str | None = None
        self._thread = threading.Thread(target=self._run, args=(work,), name="fastdeblur-napari")
        self._thread.start()

    @property
    def is_done(self) -> bool:
        """Whether the thread has ended."""
        return not self._thread.is_alive()

    def wait(self) -> None:
        """Block until it has."""
        self._thread.join()

    def _on_step(self) -> None:
        # Unlike ``callback``, this also hears the trial solves of ``restore``; but it hears other threads' solves too.
        if threading.current_thread() is self._thread:
            if not threading.main_thread().is_alive():  # Python is waiting for this thread in order to exit
                self.progress.cancel()
            self.progress.step()

    def _on_compiling(self) -> None:
        self.progress.has_compiled = True

    def _run(self, work: Callable[[Progress], Value]) -> None:
        try:
            with progress.listening(self._on_step), progress.before_compiling(self._on_compiling):
                value = work(self.progress)
            self.progress.check()
            self.value = value
        except Cancelled:
            pass
        except Exception as error:
            self.error = messages.explained(error)
