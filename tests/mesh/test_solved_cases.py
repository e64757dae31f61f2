"""Solvers' own output. The true volumes and fluxes are those that the solvers report."""

import numpy as np
import pytest

import openmix as om
from tests.meshes import follow, pv, residence_times, seeds_on

NOMINAL_TIMES = {
    "pipe/case.foam": 5.0,
    "pipe_tet/case.foam": 5.005,
    "pipe_points.vtu": 5.0,
    "pipe_tet_cells_mm.vtu": 5.005,
    "pipe_ensight/pipe.case": 5.0,
    "tee/case.foam": 7.5,
    "kenics_snappy/case.foam": 5.6126,
    "kenics/case.foam": 11.9886,
    "public/StaticMixer.cgns": 33.21 / 2.77,
    "public/mixing_elbow.cas.h5": 0.599,
}


@pytest.fixture(scope="module")
def cases(public_data):
    if not (public_data / "cfd").is_dir():
        pytest.skip("the solved cases are not in ../shared/data/cfd")
    return public_data / "cfd"


@pytest.mark.parametrize("case", NOMINAL_TIMES)
def test_nothing_is_lost_and_the_mean_time_is_volume_over_flux(cases, case):
    flow = om.from_mesh(cases / case, units="mm" if "_mm" in case else None)
    theta = np.sort(residence_times(flow, 30_000)) / NOMINAL_TIMES[case]

    assert theta.mean() == pytest.approx(1, abs=0.03 if "public" in case else 0.02)
    if case.startswith("pipe"):
        poiseuille = np.maximum(1 - 1 / (4 * theta**2), 0)
        assert np.abs(np.linspace(0, 1, len(theta)) - poiseuille).max() < 0.03


def test_the_books_kenics_keeps_its_blades(root):
    flow = om.from_mesh(root / "book" / "kenics" / "kenics.vtm")
    assert dict(flow.boundary.faces) == {"inlet": 432, "outlet": 432, "walls": 12192, "blades": 10368}
    assert flow.flux == pytest.approx(7.83157e-7, rel=1e-4)
    assert residence_times(flow).mean() == pytest.approx(11.9886, rel=0.02)


def test_the_tee_mixes_as_in_the_solver(cases):
    flow = om.from_mesh(cases / "tee")

    counts = []
    for seed, inlet in enumerate(flow.inlets):
        seeds = seeds_on(inlet, round(40_000 * inlet.flux / flow.flux))
        x = follow(flow, seeds, diffusivity=2e-6, seed=seed).points[0]
        counts.append(np.histogram(x, 16, (0, 0.01))[0])

    # The streams lie side by side along x. Counting adds a binomial variance, which is taken off.
    total = counts[0] + counts[1]
    share = counts[0] / total
    variance = (total * (share - 0.75) ** 2 - share * (1 - share)).sum() / total.sum()
    assert np.sqrt(variance) / 0.75 == pytest.approx(0.1533, rel=0.05)


def test_the_elbows_parts_are_found_without_its_zones(cases):
    flow = om.from_mesh(pv.read(cases / "public" / "mixing_elbow.cas.h5"))
    assert dict(flow.boundary.faces) == {"inlet_1": 152, "inlet_2": 55, "outlet": 155, "walls": 2436, "symmetry": 2001}
    assert flow.flux == pytest.approx(4.175e-3, rel=0.01)
    assert flow.inlets[1].flux / flow.flux == pytest.approx(0.068, abs=0.003)
