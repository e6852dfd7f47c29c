"""What an image shows, as far as its file tells. It sets the words of the reasons, and which PSFs are sought."""

import enum


class Subject(enum.Enum):
    """An array is ``UNKNOWN``."""

    UNKNOWN = enum.auto()
    SKY = enum.auto()  #: a FITS image with a scale on the sky
    TELESCOPE = enum.auto()  #: any other FITS image, which may be a planet's
    SPECIMEN = enum.auto()
    PICTURE = enum.auto()

    @property
    def is_astronomical(self) -> bool:
        return self in (Subject.SKY, Subject.TELESCOPE)

    @property
    def blur(self) -> str:
        """Its users' word for the PSF."""
        return "blur" if self is Subject.PICTURE else "PSF"

    @property
    def sources(self) -> str:
        """Their word for point sources."""
        return {Subject.SPECIMEN: "beads", Subject.UNKNOWN: "point sources"}.get(self, "stars")
