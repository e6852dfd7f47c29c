import os
import warnings

# The dense oracle runs beside other test processes, whose cores BLAS threads would take by spinning.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.runtime import progress

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def only_expected_warnings(request):
    """A ``DeblurWarning`` is an error, unless the test is marked ``may_warn`` with its code."""
    allowed = {code for mark in request.node.iter_markers("may_warn") for code in mark.args}
    if not allowed:
        yield
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.DeblurWarning)
        yield
    assert {each.message.code for each in caught if each.category is fd.DeblurWarning} <= allowed


@pytest.fixture(autouse=True, scope="session")
def no_notice_of_compiling():
    """What a command prints in this process must not depend on which kernels happen to be cached."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress, "compiling", lambda: None)
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(2003)


@pytest.fixture(scope="session")
def data():
    try:
        return cases.data_folder()
    except NotImplementedError as reason:
        pytest.skip(str(reason))
