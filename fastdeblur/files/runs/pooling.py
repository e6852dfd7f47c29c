"""``pooled=True``: one λ and one beam for all planes of all inputs, or one choice of ``restore``."""

import functools
from collections.abc import Callable
from typing import Any

from ...automatic.pooling import Choice, agreed
from ...common import checks
from ...observation.observed import Observed
from ...pipeline.pooling import Pool, is_wanted
from ..flat import restore as flat
from ..flat.problem import Shared, as_restore_sees_it, library_options
from ..formats import registry
from ..formats.image_file import ImageFile
from ..job import Job, Resources
from ..psfs.target import AutomaticBeam
from ..settings import Settings
from . import opening
from .dispatch import Cluster, Threads


def _beam(solver: flat.Solver) -> AutomaticBeam | None:
    return None if (target := solver.problem.target) is None else AutomaticBeam.of(target, solver.problem.pixels)


def _pool(solver: flat.Solver) -> Pool:
    return sum(solver.problem.each(solver.pool, solver.in_turn).values(), Pool())


def _ask(
    question: Callable[[flat.Solver], Any], shared: Shared, job: Job, settings: Settings, resources: Resources
) -> Any:
    """One input's answer. An input that fails gives None, and its failure is reported when it is restored."""
    try:
        if isinstance(image := opening.opened(job, settings), ImageFile):
            return question(flat.solver_for(job, image, settings, resources, shared))
        if question is _beam:
            from ..sky.restore import automatic_beam

            return automatic_beam(image, settings)
    except (ValueError, TypeError, OSError):
        pass
    return None


def _choice(jobs: list[Job], settings: Settings) -> Choice | None:
    """None if each input is to get its own."""

    def observe(index: int) -> Observed:
        job = opening.image_jobs(jobs[index], settings)[0]
        if not isinstance(image := opening.opened(job, settings), ImageFile) or opening.is_tiled(job, settings):
            raise TypeError("only a flat image that fits in memory can stand for others")
        return as_restore_sees_it(registry.loaded(image), settings)

    found = agreed(len(jobs), observe, checks.worker_count(settings.workers), settings.given.keys() - {"mask"})
    return found and Choice.of(found[1], jobs[found[0]].source.path.name)


def shared_by(jobs: list[Job], settings: Settings, place: Threads | Cluster) -> Shared:
    """Read the inputs once for the beam and once for λ, as far as the settings leave those open."""
    shared = Shared()
    if not settings.pooled:
        return shared
    if settings.automatic:
        return Shared(choice=_choice(jobs, settings))
    jobs = [each for job in jobs for each in opening.image_jobs(job, settings)]
    if settings.target == "auto" and len(jobs) > 1:
        beams = list(filter(None, place.map(functools.partial(_ask, _beam, shared), jobs)))
        shared = Shared(AutomaticBeam.widest(beams) if beams else None)
    if is_wanted(library_options(settings)):
        pools = filter(None, place.map(functools.partial(_ask, _pool, shared), jobs))
        if (first := next(pools, None)) is not None:
            shared = shared._replace(pool=sum(pools, first))
    return shared
