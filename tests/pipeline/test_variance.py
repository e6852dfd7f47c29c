"""The variance of a restored image."""

import gc
import weakref

import numpy as np

import fastdeblur as fd
from fastdeblur.common.options import Options
from fastdeblur.pipeline.plan_cache import new_plan
from fastdeblur.pipeline.variance import restored_variance


def test_the_cached_edge_profile_does_not_keep_its_plan_alive():
    plan = new_plan(fd.gaussian_psf(3), (100, 100), np.dtype(float), Options())
    restored_variance(plan, 0.1, "reflexive", np.ones(plan.shape), None, 1)
    alive = weakref.ref(plan)
    del plan
    gc.collect()
    assert alive() is None
