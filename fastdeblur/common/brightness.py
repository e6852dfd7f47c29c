"""Whether a unit is that of a flux in a pixel, which changes with the pixel's area."""

import re

_PER_SOLID_ANGLE = re.compile(
    r"(?i:(?<![a-z])(?:sr|ster\w*|arc ?sec\w*|arc ?min\w*|deg\w*|beam)(?![a-z]))|\b[mnuµμ]?K(?![a-zA-Z])"
)


def is_surface_brightness(unit: str) -> bool:
    """Whether it is per solid angle or per beam, or is a temperature."""
    return bool(_PER_SOLID_ANGLE.search(unit))
