"""Measures of a `Mesh` that need no tracing, and the duct that the readers' tests write in each format."""

import numpy as np
import pytest

from tests.meshes import box, with_velocity


def duct(speed=1.0, at="cells", name="U"):
    """The unit square, 3 long, with a mean speed along z of about `speed`."""
    grid = with_velocity(box(4, 3), at=at, name=name)
    grid[name] = speed * grid[name]
    return grid


def volume(mesh):
    """By Gauss's theorem, so it is right only if every face points out of its owner."""
    outer = mesh.faces.take(np.flatnonzero(mesh.neighbour < 0))
    return np.vecdot(outer.mean(mesh.points), outer.areas(mesh.points)).sum() / 3


def outflow(mesh, axis):
    """Through the faces at the far end of an axis."""
    far = np.isclose(mesh.faces.mean(mesh.points)[:, axis], mesh.points[:, axis].max())
    faces = mesh.faces.take(np.flatnonzero(far))
    velocity = faces.mean(mesh.point_velocity) if mesh.cell_velocity is None else mesh.cell_velocity[mesh.owner[far]]
    return np.vecdot(velocity, faces.areas(mesh.points)).sum()


def speed(mesh):
    """The factor that `duct` was given, if the mesh holds it in its cells or at its points."""
    if mesh.cell_velocity is None:
        return pytest.approx(mesh.point_velocity.max() / duct(at="points")["U"].max())
    return pytest.approx(mesh.cell_velocity.max() / duct()["U"].max())
