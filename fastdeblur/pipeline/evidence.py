"""What ``choose`` may ask about the data."""

from typing import Any

import numpy as np

from ..common.decision import Blend, Decision, Route
from ..common.warnings import Notices
from ..regularization.estimate import Estimate
from ..regularization.known_beam import BeamChoice
from ..solvers.selection import Routes


class Evidence:
    """Measurements of some data. Each is made when it is first asked for, since most calls need only one or two.

    A subclass provides those that its routes and options can lead to. Data without edges need only the first two.
    """

    shape: tuple[int, ...] = ()  #: of a flat frame

    def __init__(self, routes: Routes, target: BeamChoice | None = None) -> None:
        #: The solvers that can take these data, and the λ that holds a target at the data's typical weight.
        self.routes, self.target = routes, target

    @property
    def first_route(self) -> Route:
        """The fastest solver that can take these data."""
        return self.routes.first

    @property
    def mirror_is_tentative(self) -> bool:
        """Whether that solver assumes a mirror boundary which the caller did not ask for."""
        return self.first_route.boundary != self.routes.general.boundary

    def estimate(self, noise_factor: float) -> Estimate:
        """The fitted model of the scene and the noise, as if the noise had this many times its variance."""
        raise NotImplementedError

    def spectrum(self, route: Route, near: float | None = None) -> Any:
        """A ``Spectrum``, or a stack's ``Spectra``. Unless the route is direct, it holds only ``near`` one λ."""
        raise NotImplementedError

    def left_out_residuals(self, lam: float) -> np.ndarray:
        """Each pixel's residual in the direct solver's fit without that pixel (eq. A.2)."""
        raise NotImplementedError

    def edge_misfits(self, route: Route, lam: Any) -> np.ndarray:
        """``diagnostics.faces.face_misfits`` of the residual that this solver leaves."""
        raise NotImplementedError

    def slopes_cross_edges(self, sigma: Any) -> Any:
        """Whether the image runs into an edge at a slope, by more than noise of this size explains."""
        raise NotImplementedError

    def background(self, sigma: float) -> tuple[Any, Notices]:
        """The scene's lower bound, as given or else the darkest level; and a warning if it cuts into the scene."""
        raise NotImplementedError

    def fwhm(self) -> float:
        """The PSF's, in pixels."""
        raise NotImplementedError

    def undershoot(self, decision: Decision) -> float:
        """The share of the linear solution's variance that lies under the bound."""
        raise NotImplementedError

    def richardson_lucy_steps(self, decision: Decision) -> int:
        """The steps after which Richardson-Lucy with momentum best predicts pixels that it was not given."""
        raise NotImplementedError

    def admm_share(self, decision: Decision) -> float:
        """ADMM's share in the mean of it and Richardson-Lucy that best predicts those pixels."""
        raise NotImplementedError

    def blend(self, decision: Decision, colour: tuple[float, float]) -> Blend:
        """The mix of the adaptive passes that has the least estimated error, for noise of this colour."""
        raise NotImplementedError
