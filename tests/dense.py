"""The oracle: every matrix written out entry by entry, and solved by dense linear algebra."""

import itertools

import numpy as np
import scipy.optimize

BOUNDARIES = ("reflexive", "periodic", "zero")
PENALTIES = ("laplacian", "identity")
_PADDING = {"reflexive": "symmetric", "periodic": "wrap", "zero": "constant"}


def blur_matrix(shape, psf, boundary, center=None, normalize=True):
    psf = np.asarray(psf, float)
    psf = psf / psf.sum() if normalize else psf
    center = np.array(psf.shape) // 2 if center is None else center
    size = int(np.prod(shape))
    labels = np.pad(np.arange(1, size + 1).reshape(shape), [(n, n) for n in psf.shape], _PADDING[boundary])
    matrix = np.zeros((size, size + 1))
    for tap in np.ndindex(psf.shape):
        window = tuple(
            slice(m + c - t, m + c - t + n) for m, c, t, n in zip(psf.shape, center, tap, shape, strict=True)
        )
        matrix[np.arange(size), labels[window].ravel()] += psf[tap]
    return matrix[:, 1:]


def penalty_matrix(shape, penalty, boundary):
    if penalty == "identity":
        return np.eye(int(np.prod(shape)))
    stencils = (
        np.reshape([-1, 2, -1], [3 if a == axis else 1 for a in range(len(shape))]) for axis in range(len(shape))
    )
    return sum(blur_matrix(shape, stencil, boundary, normalize=False) for stencil in stencils)


def grid_matrix(shape, grid, boundary, center=None):
    shares = []
    for axis, (n, count) in enumerate(zip(shape, grid.psfs.shape, strict=False)):
        nodes = (np.arange(count) + 0.5) * n / count - 0.5 if grid.positions is None else grid.positions[axis]
        if grid.interpolation == "linear":
            shares.append([np.interp(np.arange(n), nodes, unit) for unit in np.eye(count)])
        else:
            shares.append([np.abs(np.arange(n)[:, None] - nodes).argmin(1) == i for i in range(count)])
    total = 0
    for i, j in itertools.product(*map(range, grid.psfs.shape[:2])):
        blur, share = (
            blur_matrix(shape, grid.psfs[i, j], boundary, center),
            np.outer(shares[0][i], shares[1][j]).ravel(),
        )
        total = total + (blur * share if grid.model == "source" else share[:, None] * blur)
    return total


class Dense:
    """Eq. 12 with explicit matrices."""

    def __init__(self, image, blur, boundary, penalty="laplacian", weights=None):
        self.shape = np.shape(image)
        root = np.ones(np.size(image)) if weights is None else np.sqrt(np.ravel(weights))
        self.data, self.blur = (root * np.ravel(image))[root > 0], (root[:, None] * blur)[root > 0]
        self.penalty = penalty_matrix(self.shape, penalty, boundary)

    @classmethod
    def of(cls, image, psf, boundary, penalty="laplacian", weights=None, **options):
        return cls(image, blur_matrix(np.shape(image), psf, boundary, **options), boundary, penalty, weights)

    def inverse(self, lam):
        return np.linalg.pinv(np.vstack([self.blur, lam * self.penalty]))[:, : self.data.size]

    def solve(self, lam):
        return (self.inverse(lam) @ self.data).reshape(self.shape)

    def fit(self, lam):
        """The residual, and the diagonal of eq. 22."""
        hat = self.blur @ np.linalg.solve(self.blur.T @ self.blur + lam**2 * self.penalty.T @ self.penalty, self.blur.T)
        return self.data - hat @ self.data, np.diag(hat)

    def gcv(self, lam, factor=1.0):
        residual, leverage = self.fit(lam)
        free = 1 - factor * leverage.mean()
        return np.mean(residual**2) / free**2 if free > 0 else np.inf

    def cv(self, lam):
        residual, leverage = self.fit(lam)
        return np.mean((residual / (1 - leverage)) ** 2)

    def sigma_and_dof(self, lam):
        residual, leverage = self.fit(lam)
        return np.sqrt(residual @ residual / (1 - leverage).sum()), leverage.sum()


def global_minimum(criterion, low=1e-3, high=1e2):
    logs = np.linspace(np.log(low), np.log(high), 40)
    best = int(np.argmin([criterion(lam) for lam in np.exp(logs)]))
    assert 0 < best < len(logs) - 1
    found = scipy.optimize.minimize_scalar(
        lambda x: criterion(np.exp(x)), bounds=logs[[best - 1, best + 1]], options={"xatol": 1e-8}
    )
    return np.exp(found.x)


def distance(value, expected):
    return np.linalg.norm(np.asarray(value, complex) - expected) / np.linalg.norm(expected)


def symmetric_psf(rng, shape):
    psf = rng.random(shape) + 0.1
    for axis in range(psf.ndim):
        psf = psf + np.flip(psf, axis)
    return psf


def observation(rng, shape, blur, noise=0.1):
    """A smooth scene through the matrix ``blur``, with white noise."""
    scene = rng.normal(size=shape)
    for axis in range(len(shape)):
        scene = scene.cumsum(axis)
    return (blur @ (scene / scene.std()).ravel()).reshape(shape) + rng.normal(0, noise, shape)
