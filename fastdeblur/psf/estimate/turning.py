"""A shake that changes across the frame, as it does when the camera turns about its axis."""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...runtime.threads import map_each
from ..centring import centroid
from . import families, judge
from .shake import adapted
from .spectrum import GradientSpectrum
from .view import GreyView, views_of

_PATCH_SPAN = 1.5  # over the distance between two nodes
_LEAST_PATCH_PER_SIZE = 4  # a smaller patch has too few edges
_MOST_PATCH_SIDE = 384
_LEAST_SIDE = 400  # pixels; in a smaller picture, the errors of the patches cost more than a grid gains
_LEAST_WRONG_SHARE = 0.95  # a PSF that leaves this much of a patch's misfit is not that patch's
_MOST_GRID_SHARE = 0.86  # of what one PSF leaves; estimates of one and the same PSF reach 0.9


class _Patch(NamedTuple):
    view: GreyView
    spectrum: GradientSpectrum
    share: float  #: that the whole picture's PSF leaves


def _centred(psf: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """With its centroid exactly in the middle, so that neighbours blend without ghosts."""
    shape, offset = tuple(2 * reach + 1), centroid(psf) - reach
    moved = scipy.ndimage.affine_transform(psf.astype(float), [1, 1], offset, shape, order=1, mode="grid-constant")
    return moved / moved.sum()


def _mean(psfs: list[np.ndarray]) -> np.ndarray:
    reach = np.max([np.abs(np.argwhere(psf) - centroid(psf)).max(0) for psf in psfs], 0).astype(int) + 1
    return np.mean([_centred(psf, reach) for psf in psfs], 0)


def _patches(
    channels: np.ma.MaskedArray, counts: tuple[int, int], psf: np.ndarray, workers: int
) -> dict[tuple[int, ...], _Patch]:
    """Those that show something, around the middles of equal regions."""
    size, nodes, steps = max(psf.shape), list(np.ndindex(counts)), np.divide(channels.shape[1:], counts)
    sides = np.maximum(_PATCH_SPAN * steps, _LEAST_PATCH_PER_SIZE * size).astype(int).clip(max=channels.shape[1:])

    def around(index: int) -> _Patch | None:
        corner = np.clip((np.add(nodes[index], 0.5) * steps - sides / 2).astype(int), 0, channels.shape[1:] - sides)
        part = channels[:, *map(slice, corner, corner + sides)]
        with contextlib.suppress(ValueError):  # it is flat, or noise
            view = views_of(part.data, np.ma.getmaskarray(part))[0].window(max(_MOST_PATCH_SIDE, 4 * size))
            if view.has_edges():
                return _Patch(view, spectrum := GradientSpectrum(view, size), spectrum.share(psf))
        return None

    return {node: patch for node, patch in zip(nodes, map_each(around, len(nodes), workers), strict=True) if patch}


def turning(channels: np.ma.MaskedArray, counts: tuple[int, int], psf: np.ndarray, workers: int) -> np.ndarray | None:
    """The PSFs of a grid, or None if this one PSF is about as good. The first axis of ``channels`` is colour.

    The search spreads from the patch that ``psf`` suits best, and each patch starts from the mean of its neighbours. It
    keeps that start unless its own estimate is better.
    """
    patches = _patches(channels, counts, psf, workers) if min(channels.shape[1:]) >= _LEAST_SIDE else {}
    shares = {node: patch.share for node, patch in patches.items()}
    if len(shares) < 2 or max(shares.values()) < _LEAST_WRONG_SHARE:
        return None
    first, found = min(shares, key=shares.__getitem__), dict[tuple[int, ...], np.ndarray]()

    def of_node(node: tuple[int, ...]) -> tuple[np.ndarray, float]:
        near = [each for other, each in found.items() if np.abs(np.subtract(other, node)).sum() == 1]
        start = _mean(near or [psf])
        if (patch := patches.get(node)) is None:
            return start, 1.0
        own, share = families.free_form(patch.spectrum, adapted(patch.view, start)), patch.spectrum.share(start)
        is_better = own.share < share and not judge.flaw_of_result(patch.view, own)
        return (own.psf, own.share / patch.share) if is_better else (start, share / patch.share)

    ratios = []
    for distance in range(sum(counts) - 1):
        ring = [node for node in np.ndindex(counts) if np.abs(np.subtract(node, first)).sum() == distance]
        solved = map_each(lambda index: of_node(ring[index]), len(ring), workers)  # noqa: B023
        found |= {node: own for node, (own, _) in zip(ring, solved, strict=True)}
        ratios += [ratio for node, (_, ratio) in zip(ring, solved, strict=True) if node in patches]
    if np.exp(np.mean(np.log(ratios))) > _MOST_GRID_SHARE:
        return None
    reach = np.floor_divide(_mean(list(found.values())).shape, 2)
    return np.array([[_centred(found[row, column], reach) for column in range(counts[1])] for row in range(counts[0])])
