"""From measures to one word."""

import math

from .measures import Measures

VERDICTS = ("restored", "unchanged", "worse", "failed")
MIN_GAIN = 0.25  # dB
MIN_SHARPENING = 1.1
MAX_FALSE_PEAKS = 2  # in one image, whatever its area
MAX_FALSE_PEAK_DENSITY = 10  # a megapixel

#: A result with a measure outside its range is worse than its input.
RANGES = {
    "gain": (-MIN_GAIN, math.inf),
    "sharpening": (0.9, math.inf),
    "faint_flux": (0.75, 1.33),
    "detected_flux": (0.75, math.inf),
    "total_flux": (0.95, 1.05),
    "projected_flux": (0.5, 2),
    "dip": (0, 10),
    "blank_lit": (0, 0.02),
    "pixels_lost": (0, 0.02),
    "ripple": (0, 0.02),  # the published results in the test data reach 0.017
}


def faults(measures: Measures) -> list[str]:
    found = [name for name, (low, high) in RANGES.items() if name in measures and not low <= measures[name] <= high]
    allowed = max(MAX_FALSE_PEAKS, MAX_FALSE_PEAK_DENSITY * measures.get("empty_megapixels", 0))
    return [*found, "false_peaks"] if measures.get("false_peaks", 0) > allowed else found


def verdict(measures: Measures) -> str:
    """A change that neither helps nor harms counts as none."""
    if faults(measures):
        return "worse"
    helped = measures["gain"] > MIN_GAIN if "gain" in measures else measures["sharpening"] > MIN_SHARPENING
    return "restored" if helped else "unchanged"
