"""The orthonormal DCT and real FFT of an image of any shape, in blocks that fit the cache."""

import contextlib
import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..kernels import stacks
from ..kernels.fft import fft_passes
from ..kernels.lanes import PAIRS, WIDTH
from ..runtime import memory_cache, threads
from .lane_plan import LaneFFT, lane_fft_for, radices_for
from .line_fft import LineFFT, as_complex, line_fft, prefers_lanes

#: Called with some strips while they are in the cache, after an index that in ``forward`` is their part's.
Visit = Callable[[int, slice], None]

_LINES_BYTES = 128 << 10  # what FFTW transforms in one call
_TASK_BYTES = 1100 << 10  # what a thread takes at a time; smaller tasks would meet at the GIL more often
_PIXELS_PER_WORKER = 96 << 10  # less work than this does not repay waking a thread
_MAX_PARTS = 32


def _split(count: int, parts: int) -> list[slice]:
    """``range(count)`` in at most ``parts`` nearly equal runs."""
    parts = min(parts, count)
    return [slice(*ends) for ends in pairwise(count * part // parts for part in range(parts + 1))]


def _even_step(count: int, most: int) -> int:
    """The shortest step that covers ``count`` as soon as ``most`` does. A plan always transforms a whole step."""
    return math.ceil(count / math.ceil(count / max(most, 1)))


def _makhoul_order(length: int) -> np.ndarray:
    return np.concatenate([np.arange(0, length, 2), np.arange(1, length, 2)[::-1]])


class Transform:
    """The matrix C of eq. B.3 (``cosine``) or F of eq. B.1, for one shape and dtype.

    Coefficients have the shape ``layout``, (strips, rows, WIDTH). A row is a frequency of the leading axes, and
    the lanes of all strips hold the half spectrum of the last axis: real and imaginary parts for the FFT, the
    frequencies k and n - k for the DCT. They are scaled so that their squares sum to the image's.

    How the work is cut depends on the shape alone, so any number of threads gives the same bits.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, cosine: bool) -> None:
        self.shape, self.dtype, self.cosine = shape, dtype, cosine
        self.size = math.prod(shape)
        length, rows = shape[-1], math.prod(shape[:-1])
        strips = length // 2 // PAIRS + 1
        self.layout = (strips, rows, WIDTH)

        half = np.arange(strips * PAIRS)
        copies = np.where(2 * half > length, 0, np.where((half == 0) | (2 * half == length), 1, 2))
        phase = np.exp(-0.5j * np.pi * half / length) if cosine else np.ones(half.size, complex)
        twiddle = phase * np.sqrt(copies / self.size) / 2
        self._twiddles = twiddle.view(np.float64).reshape(strips, WIDTH).astype(dtype)
        #: The last axis's frequency in each lane, and the number of modes that the lane stands for.
        self.frequencies = np.stack([half, length - half if cosine else half], 1).reshape(strips, WIDTH)
        self.counts = np.repeat(copies / 2, 2).reshape(strips, WIDTH)
        if cosine:
            self.counts[0, :2] = 1, 0

        angles = [0.5 * np.pi * np.arange(n) / n for n in shape[:-1]]
        self._rotations = [(np.array([np.cos(a), np.sin(a)]) / np.sqrt(2)).astype(dtype) for a in angles]
        self._blank = np.zeros(length, dtype)
        self._blank.flags.writeable = False
        self._row_orders: dict[tuple[int, ...], np.ndarray] = {}

        self._inner = [math.prod(shape[axis + 1 : -1]) for axis in range(len(shape) - 1)]
        self._cut_up(strips, rows)
        self.nbytes = 64 * (length + rows)

    def _cut_up(self, strips: int, rows: int) -> None:
        """Divide the work into blocks that fit the cache, and group the blocks of strips into parts."""
        row_bytes, length = WIDTH * self.dtype.itemsize, self.shape[-1]
        self._most_workers = max(self.size // _PIXELS_PER_WORKER, 1)
        # Each part has bins of its own to clear and to add up, so there are only as many as the size repays.
        most_parts = min(2 ** math.ceil(math.log2(self._most_workers) / 2), _MAX_PARTS)
        tasks = most_parts * math.ceil(self.size * self.dtype.itemsize / _TASK_BYTES / most_parts)
        blocks = _split(strips, tasks)
        self._blocks = [blocks[some] for some in _split(len(blocks), most_parts)]
        #: The runs of strips that threads take one at a time.
        self.parts = [slice(some[0].start, some[-1].stop) for some in self._blocks]
        self._column_lines = {}
        for axis, n in enumerate(self.shape[:-1]):
            # Many groups of short columns go through one plan. Long ones go singly, so that none is padding.
            count = strips // len(blocks) * rows // n
            most = _LINES_BYTES // (n * row_bytes)
            if n > 1:
                self._column_lines[axis] = PAIRS * (_even_step(count, most) if most >= 8 else 1)
        pairs = (rows + 1) // 2
        self._row_lines = _even_step(pairs, _LINES_BYTES // (2 * length * self.dtype.itemsize))
        if pairs >= PAIRS and prefers_lanes(length):
            self._row_lines = PAIRS * _even_step(math.ceil(pairs / PAIRS), self._row_lines // PAIRS)
        height = 2 * self._row_lines
        self._row_tasks = [
            (s.start * height, min(s.stop * height, rows)) for s in _split(math.ceil(rows / height), tasks)
        ]

    def scratch(self) -> memory_cache.Borrowed[np.ndarray]:
        """Borrow an array for coefficients."""
        return memory_cache.scratch(self.layout, self.dtype)

    def forward(self, image: np.ndarray, modes: np.ndarray, workers: int, visit: Visit | None = None) -> None:
        """Write the coefficients of ``image`` to ``modes``. The FFT pads a smaller image with zeros."""
        self._rows_forward(image, modes, workers)
        self._columns(modes, workers, visit, forward=True, inverse=False)

    def inverse(self, modes: np.ndarray, out: np.ndarray, workers: int, visit: Visit | None = None) -> None:
        """Write the image to ``out``, which crops the FFT if it is smaller. ``modes`` is destroyed."""
        self._columns(modes, workers, visit, forward=False, inverse=True)
        self._rows_inverse(modes, out, workers)

    def filter_slices(
        self, image: np.ndarray, change: Callable[[slice, np.ndarray], None], out: np.ndarray, workers: int
    ) -> None:
        """Like ``filter``, but without a transform along the first axis, whose length then divides ``out``.

        It shares the work out however small it is, and ``change`` gets blocks as (strips, that length, the rest).
        """
        axes = list(self._column_lines.keys() - {0})
        runs = _split(self.layout[0], workers)

        def between(block: np.ndarray, strips: slice) -> None:
            self.along_axes(block, axes, inverse=False)
            change(strips, block.reshape(len(block), self.shape[0], -1))
            self.along_axes(block, axes, inverse=True)

        with self.scratch() as modes:
            self._rows_forward(image, modes, workers)
            threads.for_each(lambda index: between(modes[runs[index]], runs[index]), len(runs), workers)
            self._rows_inverse(modes, out, workers)

    def along_axes(self, modes: np.ndarray, axes: list[int], inverse: bool) -> None:
        """Transform coefficients along some of the leading axes, on one thread and without scaling."""
        for axis in sorted(self._column_lines.keys() & axes):
            with self.column_fft(axis, inverse) as fft:
                self._along_axis(axis, modes, fft, inverse)

    def filter(
        self,
        image: np.ndarray,
        change: Callable[[slice, np.ndarray], None],
        out: np.ndarray,
        workers: int,
    ) -> None:
        """Transform, let ``change(strips, coefficients)`` alter each block, and transform back."""
        with self.scratch() as modes:
            self._rows_forward(image, modes, workers)
            self._columns(modes, workers, lambda _, strips: change(strips, modes[strips]), True, True)
            self._rows_inverse(modes, out, workers)

    def forward_stack(self, frames: np.ndarray, modes: np.ndarray) -> None:
        """``forward`` for a C-ordered stack of frames, on one thread. Both arrays have a first axis of frames."""
        flat = memory_cache.read_only(frames.reshape(len(frames), -1, self.shape[-1]))
        with line_fft(self._row_lines, self.shape[-1], self.dtype, False) as fft:
            stacks.rows_forward(
                flat, self._blank, self._row_order(self.shape[:-1]), self.cosine, self._twiddles, fft.parts, modes
            )
        self.along_axes(modes, list(self._column_lines), inverse=False)

    def inverse_stack(self, modes: np.ndarray, out: np.ndarray) -> None:
        """Undo ``forward_stack``."""
        self.along_axes(modes, list(self._column_lines), inverse=True)
        given = modes, np.empty_like(self._blank), self._row_order(self.shape[:-1]), self.cosine, self._twiddles
        with line_fft(self._row_lines, self.shape[-1], self.dtype, True) as fft:
            stacks.rows_inverse(*given, fft.parts, out.reshape(len(out), -1, self.shape[-1]))

    def to_natural(self, modes: np.ndarray) -> np.ndarray:
        """Values for each mode, in the order of ``scipy.fft.dctn``, or as complex ones in that of ``rfftn``."""
        lanes = modes.transpose(1, 0, 2).reshape(*self.shape[:-1], -1)
        length = self.shape[-1]
        if self.cosine:
            frequency = np.arange(length)
            return lanes[..., np.where(2 * frequency <= length, 2 * frequency, 2 * (length - frequency) + 1)]
        return as_complex(np.ascontiguousarray(lanes))[..., : length // 2 + 1]

    def from_natural(self, half_spectrum: np.ndarray) -> np.ndarray:
        """Undo ``to_natural`` for the FFT."""
        strips, rows, _ = self.layout
        padded = np.zeros((rows, strips * WIDTH), self.dtype)
        as_complex(padded)[:, : half_spectrum.shape[-1]] = half_spectrum.reshape(rows, -1)
        modes = memory_cache.aligned(self.layout, self.dtype)
        modes[...] = padded.reshape(rows, strips, WIDTH).transpose(1, 0, 2)
        return modes

    def mean(self, per_mode: np.ndarray) -> float:
        """The mean over the modes of a value that is given in every lane."""
        return float(np.sum(per_mode.sum(1) * self.counts)) / self.size

    def sum_of_squares(self, per_mode: np.ndarray) -> np.ndarray:
        """The diagonal of Cᵀ diag(per_mode) C: in each pixel, Σ per_mode · (the mode's value there)²."""
        if not self.cosine:
            return np.full(self.shape, self.mean(per_mode))
        values = self.to_natural(per_mode)
        for axis, length in enumerate(self.shape):  # 2 cos²θ = 1 + cos 2θ, and the sum over cos 2θ is an FFT
            lines = np.moveaxis(values, axis, -1)
            waves = np.fft.fft(lines * np.exp(-1j * np.pi * np.arange(length) / length)).real
            values = np.moveaxis((waves + lines[..., 1:].sum(-1, keepdims=True)) / length, -1, axis)
        return values

    def _row_order(self, leading: tuple[int, ...]) -> np.ndarray:
        """The image row behind each row of the coefficients, or -1, padded to an even count."""
        order = self._row_orders.get(leading)
        if order is None:
            grid = np.full(self.shape[:-1], -1)
            grid[tuple(map(slice, leading))] = np.arange(math.prod(leading)).reshape(leading)
            if self.cosine:
                grid = grid[np.ix_(*map(_makhoul_order, leading))]
            order = np.append(grid, np.full(grid.size % 2, -1))
            self._row_orders = {leading: order, **dict(list(self._row_orders.items())[:3])}
        return order

    def _rows(self, run: Callable[..., None], given: tuple[Any, ...], out: np.ndarray, workers: int) -> None:
        spans = self._row_tasks

        def work(tasks: Iterator[int]) -> None:
            with line_fft(self._row_lines, self.shape[-1], self.dtype, run is fft_passes.rows_inverse) as fft:
                for task in tasks:
                    run(*given, self.cosine, self._twiddles, *spans[task], fft.parts, out)

        threads.share(work, len(spans), min(workers, self._most_workers))

    def _rows_forward(self, image: np.ndarray, modes: np.ndarray, workers: int) -> None:
        flat = memory_cache.read_only(np.ascontiguousarray(image, self.dtype).reshape(-1, image.shape[-1]))
        self._rows(fft_passes.rows_forward, (flat, self._blank, self._row_order(image.shape[:-1])), modes, workers)

    def _rows_inverse(self, modes: np.ndarray, out: np.ndarray, workers: int) -> None:
        assert out.flags.c_contiguous and out.dtype == self.dtype
        given = modes, np.empty_like(self._blank), self._row_order(out.shape[:-1])
        self._rows(fft_passes.rows_inverse, given, out.reshape(-1, out.shape[-1]), workers)

    def column_fft(self, axis: int, inverse: bool) -> memory_cache.Borrowed[Any]:
        """Borrow the plan for a leading axis: a ``LaneFFT`` where the length allows, and otherwise a ``LineFFT``."""
        if radices_for(length := self.shape[axis]):
            return lane_fft_for(length, self.dtype, inverse)
        return line_fft(self._column_lines[axis], length, self.dtype, inverse)

    def _along_axis(self, axis: int, block: np.ndarray, fft: LaneFFT | LineFFT, inverse: bool) -> None:
        view = block.reshape(-1, self.shape[axis], self._inner[axis] * WIDTH)
        if isinstance(fft, LaneFFT):
            fft_passes.columns_in_lanes(view, self.cosine, inverse, self._rotations[axis], fft.plan)
        else:
            fft_passes.columns(view, self.cosine, inverse, self._rotations[axis], fft.parts)

    def _column_ffts(self, stack: contextlib.ExitStack, inverse: bool) -> list[tuple[int, Any]]:
        return [(axis, stack.enter_context(self.column_fft(axis, inverse))) for axis in self._column_lines]

    def _columns(self, modes: np.ndarray, workers: int, visit: Visit | None, forward: bool, inverse: bool) -> None:
        # Only a forward visit needs whole parts. Single blocks share the work out more evenly.
        runs = self._blocks if forward and not inverse else [[block] for part in self._blocks for block in part]

        def work(tasks: Iterator[int]) -> None:
            with contextlib.ExitStack() as stack:
                before = self._column_ffts(stack, False) if forward else []
                after = self._column_ffts(stack, True) if inverse else []
                for index in tasks:
                    for strips in runs[index]:
                        block = modes[strips]
                        for axis, fft in before:
                            self._along_axis(axis, block, fft, False)
                        if visit is not None:
                            visit(index, strips)
                        for axis, fft in after:
                            self._along_axis(axis, block, fft, True)

        threads.share(work, len(runs), min(workers, self._most_workers))


def planned(shape: tuple[int, ...], dtype: DTypeLike, cosine: bool) -> Transform:
    """The cached transform of this shape."""
    problem = (tuple(shape), np.dtype(dtype), cosine)
    return memory_cache.shared((Transform, problem), lambda: Transform(*problem), lambda transform: transform.nbytes)
