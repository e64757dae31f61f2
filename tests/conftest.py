from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import openmix as om

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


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
