"""Masks, in lattice Boltzmann and immersed-boundary data."""

import numpy as np
import pytest

import openmix as om
from openmix.mesh.readers import read_mesh
from tests.mesh.readers.ducts import outflow, volume
from tests.meshes import pv

LENGTH = 4


def channel(at="points", low=2.5, high=10.5, residual=1e-3):
    """Poiseuille flow along x between y = low and high, 2 deep, with a mean speed of 1. Also returns what is solid."""
    grid = pv.ImageData(dimensions=(LENGTH + 1, 14, 3))
    y = (grid.points if at == "points" else grid.cell_centers().points)[:, 1]
    solid = (y <= low) | (y >= high)
    grid["velocity"] = np.outer(np.where(solid, residual, 6 * (y - low) * (high - y) / (high - low) ** 2), [1, 0, 0])
    return grid, solid


def assert_is_the_channel(mesh):
    assert volume(mesh) == pytest.approx(LENGTH * 8 * 2)
    assert outflow(mesh, 0) == pytest.approx(8 * 2, rel=0.02)


LAYOUTS = {
    "bounce-back": {"at": "points"},
    "walls at nodes": {"at": "points", "low": 2, "high": 10},
    "cells": {"at": "cells", "low": 2, "high": 10},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("name", "in_solid", "in_fluid"),
    [
        ("Solid", 1, 0),
        ("obstacle", 255, 0),
        ("solid_fraction", 0.98, 0.01),
        ("isFluid", 0, 1),
        ("porosity", 0, 1),
        ("mask", 1, 0),
        ("mask", 0, 1),
        ("flags", 4, 8),
        ("geometry", 2, 1),
        ("levelset", -0.3, 0.7),
    ],
)
def test_a_mask_is_found_by_its_name_and_its_sense_by_the_speeds(layout, name, in_solid, in_fluid):
    grid, solid = channel(**LAYOUTS[layout])
    grid[name] = np.where(solid, in_solid, in_fluid)
    mesh = read_mesh(grid)

    assert_is_the_channel(mesh)
    assert repr(name) in mesh.provenance.region
    assert set(grid.array_names) == {"velocity", name}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_argument_is_a_name_or_an_array(layout):
    grid, solid = channel(**LAYOUTS[layout])
    grid["rock"] = solid
    shape = np.array(grid.dimensions) - (layout == "cells")
    for given in ("rock", solid, solid.reshape(shape, order="F"), solid.reshape(shape[::-1])):
        assert_is_the_channel(read_mesh(grid, solid=given))

    with pytest.raises(ValueError, match="negation"):
        read_mesh(grid, solid=~solid)
    with pytest.raises(ValueError, match=r"\['rock'\]"):
        read_mesh(grid, solid="stone")
    with pytest.raises(ValueError, match="a value for each"):
        read_mesh(grid, solid=solid[:5])


def test_a_function_takes_metres():
    grid, _ = channel("cells", 2, 10)
    mesh = read_mesh(grid, units="mm", solid=lambda x, y, z: np.abs(y - 0.006) > 0.004)
    assert volume(mesh) == pytest.approx(64e-9)
    with pytest.raises(ValueError, match="true in no cell"):
        read_mesh(grid, units="mm", solid=lambda x, y, z: y > 10)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("unstructured", [False, True])
def test_nan_marks_a_solid(layout, unstructured):
    grid, solid = channel(**LAYOUTS[layout], residual=np.nan)
    if unstructured and layout != "bounce-back":
        grid = grid.cast_to_unstructured_grid()
    with pytest.warns(om.MixingWarning, match="NaN.*taken as solid"):
        assert_is_the_channel(read_mesh(grid))
    assert_is_the_channel(read_mesh(grid, solid=solid))


def test_a_single_nan_is_no_solid():
    grid, _ = channel()
    grid["velocity"][30] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity"):
        read_mesh(grid)


def test_a_lattice_without_a_mask_in_overlapping_blocks():
    grid, _ = channel(residual=0)
    halves = [grid.extract_subset((0, 4, *rows, 0, 2)) for rows in ((0, 7), (6, 13))]
    assert_is_the_channel(read_mesh(pv.MultiBlock(halves)))


def test_a_mask_that_the_speeds_contradict_gets_a_warning():
    grid, solid = channel()
    grid["solid"] = ~solid
    with pytest.warns(om.MixingWarning, match="part at rest is taken as the solid"):
        assert_is_the_channel(read_mesh(grid))

    grid, solid = channel(residual=0.8)
    grid["porosity"] = np.where(solid, 0.4, 1)
    with pytest.warns(om.MixingWarning, match="'porosity'.* is ignored"):
        assert volume(read_mesh(grid)) == pytest.approx(LENGTH * 13 * 2)
    assert volume(read_mesh(grid, solid=False)) == pytest.approx(LENGTH * 13 * 2)


def test_the_solid_is_a_wall_of_the_flow():
    grid, solid = channel()
    grid["solid"] = solid
    flow = om.from_mesh(grid)
    assert flow.boundary.role["solid"] == "wall"
    assert flow.volume / flow.flux == pytest.approx(LENGTH, rel=0.02)
