"""Poiseuille flow on the meshes that people make of a round pipe."""

import numpy as np
import pytest

import openmix as om
from tests.meshes import LENGTH, poiseuille, polar, pv, residence_times, with_velocity


def triangulated():
    rings = [np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring)) * ring / 10 for ring in range(1, 11)]
    disc = np.concatenate([[0], *rings])
    points = np.array([(point.real, point.imag, z) for z in np.linspace(0, LENGTH, 9) for point in disc])
    return pv.PolyData(points).delaunay_3d()


def voxels():
    image = pv.ImageData(dimensions=(29, 29, 7), spacing=(1 / 14, 1 / 14, LENGTH / 6), origin=(-1, -1, 0))
    return image.extract_cells(np.flatnonzero(poiseuille(image.cell_centers().points)[:, 2]))


@pytest.mark.parametrize(
    ("make", "at"),
    [
        (lambda: polar(360, 48), "cells"),
        (lambda: polar(360, 48), "points"),
        (lambda: polar(5, 1), "cells"),
        (lambda: polar(5, 1), "points"),
        (triangulated, "cells"),
        (triangulated, "points"),
        (voxels, "cells"),
    ],
)
def test_the_residence_times_are_poiseuilles(make, at):
    flow = om.from_mesh(with_velocity(make(), poiseuille, at))
    theta = np.sort(residence_times(flow)) / LENGTH

    assert (len(flow.inlets), len(flow.outlets)) == (1, 1)
    assert theta.mean() == pytest.approx(1, abs=0.025)
    assert np.abs(np.linspace(0, 1, len(theta)) - np.maximum(1 - 1 / (4 * theta**2), 0)).max() < 0.03


def test_a_seam_is_no_wall():
    flow = om.from_mesh(with_velocity(polar(360, 48), poiseuille))
    assert flow.boundary.area.drop(["inlet", "outlet"]).sum() == pytest.approx(2 * np.pi * LENGTH, rel=0.01)


def test_steps_that_face_the_flow_are_no_openings():
    image = pv.ImageData(dimensions=(61, 41, 1), spacing=(0.05, 0.05, 1))
    x, y, _ = image.cell_centers().points.T
    floor = 0.5 * (1 - np.cos(np.pi * x / 3))
    slope = np.pi / 6 * np.sin(np.pi * x / 3)
    speed = 6 * (y - floor) * (1 - y + floor)
    image.cell_data["U"] = np.column_stack([speed, slope * speed, 0 * x]) * (speed > 0)[:, None]

    flow = om.from_mesh(image)
    assert (len(flow.inlets), len(flow.outlets)) == (1, 1)
    assert residence_times(flow).mean() == pytest.approx(3, rel=0.03)
