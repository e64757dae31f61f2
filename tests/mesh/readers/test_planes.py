"""Meshes of 2D cells: planar flows, axisymmetric ones, and sections of 3D ones."""

import numpy as np
import pytest

import openmix as om
from openmix.mesh.readers import read_mesh
from tests.mesh.readers.ducts import outflow, volume
from tests.meshes import follow, pv, seeds_on

LENGTH = 3.0
OMEGA = 0.2


def half_plane(radial, axial, at="points", inner=0.0):
    """Poiseuille flow with a mean speed of 1 in a pipe of radius 1, in rigid rotation. Returns u_r, u_phi, u_z too."""
    dimensions, spacing, origin = np.ones(3, int), np.ones(3), np.zeros(3)
    dimensions[[radial, axial]] = 13, 4
    spacing[[radial, axial]] = (1 - inner) / 12, LENGTH / 3
    origin[radial] = inner
    grid = pv.ImageData(dimensions=dimensions, spacing=spacing, origin=origin).cast_to_unstructured_grid()
    r = (grid.points if at == "points" else grid.cell_centers().points)[:, radial]
    return grid, (0 * r, OMEGA * r, 2 * (1 - r**2))


def assert_is_the_pipe(mesh, axis):
    assert volume(mesh) == pytest.approx(np.pi * LENGTH)
    assert outflow(mesh, axis) == pytest.approx(np.pi, rel=0.02)


@pytest.mark.parametrize("at", ["points", "cells"])
@pytest.mark.parametrize(
    ("radial", "axial", "names"),
    [
        (0, 1, [f"Velocity_field,_{direction}-component" for direction in ("r", "phi", "z")]),
        (1, 0, ["radial-velocity", "swirl-velocity", "axial-velocity"]),
        (0, 2, ["u_r", "u_theta", "u_z"]),
    ],
)
def test_cylindrical_components_make_a_body_of_revolution(radial, axial, names, at):
    grid, components = half_plane(radial, axial, at)
    for name, values in zip(names, components, strict=True):
        grid[name] = values

    assert_is_the_pipe(read_mesh(grid), axial)
    assert_is_the_pipe(read_mesh(grid, names={"u": names[0], "v": names[2]}), axial)
    assert_is_the_pipe(read_mesh(grid, axis="xyz"[axial]), axial)
    if axial == 1:
        assert_is_the_pipe(read_mesh(grid, axis="z"), 2)


def test_a_plain_vector_needs_the_axis():
    grid, (_, _, axial) = half_plane(1, 0)
    grid["U"] = np.outer(axial, [1, 0, 0])
    assert_is_the_pipe(read_mesh(grid, axis="x"), 0)
    assert_is_the_pipe(read_mesh(grid.triangulate().reflect((0, 1, 0)), axis="x"), 0)
    assert_is_the_pipe(read_mesh(grid.merge(grid.reflect((0, 1, 0))), axis="x"), 0)

    with pytest.raises(ValueError, match="makes it 'x' or 'y'"):
        read_mesh(grid, axis="z")
    with pytest.raises(ValueError, match="passes through cells"):
        read_mesh(grid.translate((0, -0.3, 0)), axis="x")


def test_paths_turn_with_the_swirl_and_take_the_times_of_a_pipe():
    grid, components = half_plane(0, 2)
    for name, values in zip(("ur", "uphi", "uz"), components, strict=True):
        grid[name] = values
    flow = om.from_mesh(grid)
    seeds = seeds_on(flow.inlets[0], 2000)
    arrivals = follow(flow, seeds)

    # A share 1 - (tau / 2t)^2 of the flux has left by the time t.
    assert np.median(arrivals.times) == pytest.approx(LENGTH / np.sqrt(2), rel=0.02)
    turn = np.angle((arrivals.points[0] + 1j * arrivals.points[1]) / (seeds.points[0] + 1j * seeds.points[1]))
    assert np.median(turn / arrivals.times) == pytest.approx(OMEGA, rel=0.03)


def test_radial_flow_keeps_its_flux():
    grid, (_, swirl, _) = half_plane(0, 2, inner=0.5)
    grid["u_r"], grid["u_z"] = OMEGA / swirl, 0 * swirl
    mesh = read_mesh(grid)
    outer = np.linalg.norm(mesh.faces.mean(mesh.points)[:, :2], axis=1) > 0.99
    faces = mesh.faces.take(np.flatnonzero(outer))
    flux = np.vecdot(faces.mean(mesh.point_velocity), faces.areas(mesh.points)).sum()
    assert flux == pytest.approx(2 * np.pi * LENGTH)


@pytest.mark.parametrize(("axis", "faces"), [(None, 12), ("x", 12 * 32)])
def test_blocks_of_lines_name_the_boundary(axis, faces):
    grid, (_, _, axial) = half_plane(1, 0)
    grid["U"] = np.outer(axial, [1, 0, 0])
    feed = pv.Line((0, 0, 0), (0, 1, 0), resolution=12).extract_all_edges()
    mesh = read_mesh(pv.MultiBlock({"fluid": grid, "feed": feed}), axis=axis)

    assert (mesh.patches[0].name, len(mesh.patches[0].faces)) == ("feed", faces)
    assert [len(patch.faces) for patch in mesh.patches if patch.kind == "empty"] == ([] if axis else [2 * 36])


def test_a_cross_section_is_refused_and_a_slice_gets_a_warning():
    grid, (_, _, axial) = half_plane(1, 0)
    for direction in ([0, 0, 1], [1, 0, 1]):
        grid["U"] = np.outer(axial, direction)
        with pytest.raises(ValueError, match="only a surface, a cross-section"):
            read_mesh(grid)

    grid["U"] = np.outer(axial, [1, 0, 0.05])
    with pytest.warns(om.MixingWarning, match="5% of the velocity is normal"):
        assert not read_mesh(grid).point_velocity[:, 2].any()
