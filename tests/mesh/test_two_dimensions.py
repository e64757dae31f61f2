"""Cases that are one cell thick, against the series for plug flow and for a pipe."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation
from scipy.special import j0, j1, jn_zeros

import openmix as om
from tests.meshes import LENGTH, polar, pv, turned, with_velocity


def plug(points):
    return np.tile([1.0, 0, 0], (len(points), 1))


def parabolic(points):
    return np.outer(6 * points[:, 1] * (1 - points[:, 1]), [1, 0, 0])


def channel(depth, velocity=plug):
    grid = pv.ImageData(dimensions=(7, 13, 2), spacing=(LENGTH / 6, 1 / 12, depth))
    return with_velocity(grid.cast_to_structured_grid().cast_to_unstructured_grid(), velocity)


@pytest.fixture(scope="module")
def passages():
    flows = {depth: om.from_mesh(channel(depth, parabolic)) for depth in (1e-3, 100)}
    return {depth: om.passage(flow, samples=16, diffusivity=0.02) for depth, flow in flows.items()}


def test_the_depth_changes_nothing_but_the_volume_and_the_flux(passages):
    thin, deep = passages.values()
    outlets = [passage.outlet(om.stripes(2)) for passage in (thin, deep)]

    assert [(outlet.dims, outlet.shape) for outlet in outlets] == [(("y",), (128,))] * 2
    assert om.variance(outlets[0]) == pytest.approx(om.variance(outlets[1]), rel=0.03)
    assert (thin.length, deep.length) == pytest.approx((LENGTH, LENGTH))
    assert (thin.attrs["volume"], deep.attrs["volume"]) == pytest.approx((1e-3 * LENGTH, 100 * LENGTH))
    assert deep.attrs["flux"] == pytest.approx(100, rel=0.01)
    assert om.best_inlet(deep, share=0.2, spot=True).radius < 0.3


def test_a_feed_that_cuts_a_face_leaves_no_floor():
    passage = om.passage(om.from_mesh(channel(1.0, parabolic)), samples=16, diffusivity=0.3)
    outlet = passage.outlet(lambda x, y, z: y < 0.3)
    assert om.mean(outlet) == pytest.approx(3 * 0.3**2 - 2 * 0.3**3, abs=0.004)
    assert om.coefficient_of_variation(outlet) < 0.01


@pytest.mark.parametrize("angles", [(0, 0, 0), (90, 0, 0), (0, 0, 90), (0, 90, 90), (20, 30, 40)])
def test_plug_flow_follows_the_series_along_any_axis(angles):
    turn = Rotation.from_euler("xyz", angles, degrees=True)
    passage = om.passage(om.from_mesh(turned(channel(7.0), turn)), 1 / 32, 128, diffusivity=0.01)
    outlet = passage.outlet(lambda x, y, z: turn.apply([0, 1, 0]) @ [x, y, z] > 0.5)

    orders = np.pi * np.arange(1, 20, 2)
    truth = np.sqrt((8 / orders**2 * np.exp(-2 * orders**2 * 0.01 * LENGTH)).sum())
    assert outlet.shape == (32,)
    assert om.coefficient_of_variation(outlet) == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize(("at", "swirl"), [("cells", 0), ("points", 0), ("cells", 1)])
def test_a_wedge_has_one_row_of_boxes_and_diffuses_as_a_pipe(at, swirl):
    def velocity(points):
        return np.column_stack([-swirl * points[:, 1], swirl * points[:, 0], np.ones(len(points))])

    passage = om.passage(om.from_mesh(with_velocity(polar(5, 1), velocity, at)), 1 / 32, 128, diffusivity=0.02)
    outlet = passage.outlet(lambda x, y, z: np.hypot(x, y) < 0.5)

    roots = jn_zeros(1, 20)
    variance = ((j1(roots / 2) / (roots * j0(roots))) ** 2 * np.exp(-2 * roots**2 * 0.02 * LENGTH)).sum()
    assert outlet.shape == (32,)
    assert om.mean(outlet) == pytest.approx(0.25, abs=0.003)
    assert om.variance(outlet) == pytest.approx(variance, rel=0.08)


def test_it_is_stored_repeated_drawn_and_exported(passages, tmp_path):
    passage = passages[100]
    passage.save(tmp_path / "flat.nc")
    loaded = om.load(tmp_path / "flat.nc")
    xr.testing.assert_identical(loaded.outlet(om.stripes(2)), passage.outlet(om.stripes(2)))

    twice = loaded.repeated(2).outlet(om.stripes(2))
    assert om.variance(twice) < 0.5 * om.variance(passage.outlet(om.stripes(2)))
    assert om.plot.field(twice).get_extent()[2:] == pytest.approx([0, 1], abs=1e-6)
    for file in loaded.to_vtk(tmp_path):
        assert pv.read(file).bounds[4:] == pytest.approx((50, 50))


def test_a_single_layer_that_the_fluid_crosses_is_no_2d_case():
    layer = with_velocity(pv.ImageData(dimensions=(2, 5, 5)), plug, at="points")
    flow = om.from_mesh(layer, inlets=lambda x, y, z: x < 1e-6, outlets=lambda x, y, z: x > 1 - 1e-6)
    assert om.passage(flow, 1, 4).outlet(1).shape == (4, 4)
