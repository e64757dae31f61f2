"""Inputs that an earlier release misread. Most are a duct whose mean residence time is 4 s."""

import warnings

import pytest

import openmix as om

FOUR_SECONDS = """parallel_after_potential periodic_span immersed_walls.vti comsol_axisymmetric.vtu
velocity_mm_per_s.vtu fluent_legacy.cas fenics_u_and_p.xdmf cyclic_screen ami_interface collated two_regions
labels64_no_arch macro_without_semicolon comsol_times.vtu ensight_encas/duct.encas comsol_sectionwise.txt"""


@pytest.fixture(scope="module")
def cases(root):
    folder = root.parent / "shared" / "cases" / "meshes"
    if not folder.is_dir():
        pytest.skip("the cases are not in ../shared/cases; they are not part of the project")
    return folder


@pytest.mark.parametrize("name", FOUR_SECONDS.split())
def test_the_duct_is_read(cases, name):
    with warnings.catch_warnings(action="ignore", category=om.MixingWarning):
        passage = om.passage(om.from_mesh(cases / name), samples=1)
    times = om.residence_distribution(passage)
    assert [times["mean"], times.nominal] == pytest.approx([4, 4], rel=0.06)
    assert name != "parallel_after_potential" or times.t50 == pytest.approx(2.98, rel=0.04)


@pytest.mark.parametrize(("name", "cause"), [("mrf_pipe", "MRF"), ("pulsating", "unsteady")])
def test_an_assumption_is_named(cases, name, cause):
    with pytest.warns(om.MixingWarning, match=cause):
        om.from_mesh(cases / name)


def test_the_other_inputs(cases):
    with pytest.raises(ValueError, match=r"surface|cross-section"):
        om.from_mesh(cases / "cross_section.vtp")
    whole = om.from_mesh(cases / "parallel_after_potential/processor0")
    assert whole.volume / whole.flux == pytest.approx(4)

    dosing = om.from_mesh(cases / "dosing_vtk/duct.vtm")
    assert dosing.boundary.inflow["additive"] / dosing.flux == pytest.approx(0.0011, rel=0.1)
    with warnings.catch_warnings(action="ignore", category=om.MixingWarning):
        grains = om.from_mesh(cases / "lbm_grains.vti")
    assert grains.volume / grains.flux == pytest.approx(1.195e6, rel=0.1)
    deep = om.passage(om.from_mesh(cases / "flat_one_metre_deep"), samples=64, diffusivity=2e-6)
    assert deep.along(om.stripes(2)).coefficient_of_variation[-1] == pytest.approx(0.316, rel=0.06)
    ocean = om.read_velocity(cases / "mitgcm_c_grid.nc")
    assert [float(ocean.u.median()), float(abs(ocean.v).max())] == pytest.approx([0.2, 0])
