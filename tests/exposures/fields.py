"""Simulated exposures of a field of stars, whose positions are exact."""

import re

import numpy as np

import fastdeblur as fd

SKY = 100.0


class Field:
    """Stars over a square of this side, and well beyond it."""

    def __init__(self, seed=0, side=96, brightest=3000.0, area_per_star=300):
        self.rng, self.side = np.random.default_rng(seed), side
        count = (side + 140) ** 2 // area_per_star
        self.places = self.rng.uniform(-70, side + 70, (2, count))
        self.fluxes = brightest * 30 ** -self.rng.random(count)

    def seen(self, fwhm, shift=(0, 0), degrees=0.0, scale=1.0):
        """Without noise, through a Gaussian."""
        middle, angle, sigma = (self.side - 1) / 2, np.radians(degrees), fwhm / np.sqrt(8 * np.log(2))
        turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        places = turn @ (self.places - middle) + middle + np.reshape(shift, (2, 1))
        rows, columns = np.exp(-(((np.arange(self.side) - places[..., None]) / sigma) ** 2) / 2)
        return SKY + (rows.T * self.fluxes) @ columns / (2 * np.pi * sigma**2)

    def frames(self, widths, shifts=None):
        """Frames with a noise of 1, and their PSFs."""
        shifts = np.zeros((len(widths), 2)) if shifts is None else shifts
        frames = [self.rng.normal(self.seen(*each), 1.0) for each in zip(widths, shifts, strict=True)]
        return frames, [fd.gaussian_psf(width) for width in widths]


def stated(result, pattern):
    """The numbers that a pattern finds in the sentence of each frame that was used."""
    found = (re.search(pattern, reason) for reason in result.reasons)
    return np.array([match.groups() for match in found if match], float).squeeze()


def shifts_of(result):
    return stated(result, r"shift of \((\S+), (\S+)\)")


def rejected_of(result):
    return stated(result, r"(\d+) of its pixels")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
