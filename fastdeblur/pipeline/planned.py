"""What is planned once for a blur, and shared by all the stages and all the frames."""

import numpy as np

from ..blurs.base import Blur
from ..common.options import Options
from ..diagnostics.defects import DefectFinder
from ..diagnostics.rings import RingFinder
from ..regularization.survey.expected_error import ErrorModel
from ..runtime.forking import cached_property
from ..solvers.selection import Solvers


class Planned:
    """A blur's solvers and detectors. They work with the blur divided by its ``gain``."""

    def __init__(self, blur: Blur, dtype: np.dtype, options: Options) -> None:
        self.blur, self.shape, self.dtype, self.options = blur, blur.shape, dtype, options
        scaled, self.gain = blur.near_unit_gain()
        self.solvers = Solvers(scaled, dtype, options)

    @cached_property
    def error_model(self) -> ErrorModel:
        """The survey and the model behind ``lam="auto"``."""
        return ErrorModel(self.solvers.problem.blur, self.options.quadratic_penalty)

    @cached_property
    def defect_finder(self) -> DefectFinder:
        """The detector of hot, dead and saturated pixels."""
        return DefectFinder(self.shape, self.solvers.problem.blur.central_psf.values)

    @cached_property
    def ring_finder(self) -> RingFinder:
        """The detector of rings around restored point sources."""
        return RingFinder(self.solvers.problem.blur.central_psf)
