import os
from pathlib import Path

import matplotlib
import numba
import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import openmix as om
from openmix.core import machine

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Under pytest-xdist, tests that share an expensive fixture go to one worker, so that it is built once."""
    if config.getoption("loadgroup", False):
        for item in items:
            group = "gyre" if "gyre" in item.fixturenames else item.module.__name__
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session", autouse=True)
def share_of_the_cores():
    """The workers of pytest-xdist divide the cores between them."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if workers > 1:
        share = max(1, machine.processors() // workers)
        numba.set_num_threads(min(share, numba.get_num_threads()))
        threadpool_limits(share, user_api="blas")


@pytest.fixture
def all_threads():
    """For a test of threading itself, which a worker's single thread would leave with nothing to check."""
    before = numba.get_num_threads()
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
    yield
    numba.set_num_threads(before)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def public_data(root):
    folder = root.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public velocity data is not in ../shared/data; it is not ours to distribute")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def gyre():
    return om.ulam(om.double_gyre())


@pytest.fixture(scope="session")
def coarse():
    return om.ulam(om.double_gyre(), 1 / 16)
