import os

# The dense oracle runs beside other test processes, whose cores BLAS threads would take by spinning.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from benchmarks import cases

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2003)


@pytest.fixture(scope="session")
def data():
    try:
        return cases.data_folder()
    except NotImplementedError as reason:
        pytest.skip(str(reason))
