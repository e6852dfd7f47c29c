import json
from pathlib import Path

import pytest
from astropy.io import fits

from fastdeblur.cli import main


def _record(text, status):
    assert main(["run", *text.split(), "-o", "out.fits", "--overwrite", "--report", "report"]) == status
    return json.loads(Path("report").read_text())


@pytest.fixture
def run():
    """The report's record of a command that writes out.fits."""

    def command(text):
        record = _record(text, 0)
        with fits.open("out.fits") as hdus:
            hdus.verify("exception")
        return record

    return command


@pytest.fixture
def refusal():
    """The error of a command that fails."""
    return lambda text: _record(text, 1)["error"]
