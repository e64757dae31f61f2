"""Values at the nodes of a lattice, as lattice Boltzmann and immersed-boundary programs write them."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.types import Array, Mask
from .datasets import VELOCITY, Dataset, arrays_of

if TYPE_CHECKING:
    from pyvista import ImageData, RectilinearGrid, StructuredGrid

_ALIGNMENT_TOLERANCE = 1e-3  # of the spacing: blocks whose nodes are further off lie on different lattices


def as_one_lattice(datasets: list[Dataset]) -> list[Dataset]:
    """Blocks of one lattice with values at its nodes, pasted together. They may overlap, or have no node in common."""
    import pyvista

    images = [dataset.grid for dataset in datasets if isinstance(dataset.grid, pyvista.ImageData)]
    if len(datasets) == 1 or len(images) < len(datasets) or any(VELOCITY in image.cell_data for image in images):
        return datasets

    spacing = np.array(images[0].spacing)
    corners = np.array([image.bounds[::2] for image in images])
    offsets = (corners - corners.min(axis=0)) / spacing
    is_aligned = np.abs(offsets - offsets.round()).max() < _ALIGNMENT_TOLERANCE
    if not is_aligned or not all(np.allclose(image.spacing, spacing, atol=0) for image in images):
        return datasets
    if len({image.bounds for image in images}) < len(images):
        return datasets  # copies of one block, which may hold different solutions

    starts = offsets.round().astype(int)
    ends = starts + [image.dimensions for image in images]
    whole = pyvista.ImageData(dimensions=ends.max(axis=0), spacing=spacing, origin=corners.min(axis=0))
    node = np.arange(whole.n_points).reshape(whole.dimensions, order="F")
    nodes = [node[tuple(map(slice, start, end))].ravel(order="F") for start, end in zip(starts, ends, strict=True)]

    for name in [VELOCITY, *arrays_of(images[0].point_data)]:
        if name != "vtkGhostType" and all(name in image.point_data for image in images):
            values = np.zeros((whole.n_points, *images[0].point_data[name].shape[1:]))
            for image, own in zip(images, nodes, strict=True):
                values[own] = image.point_data[name]
            whole.point_data[name] = values
    return [Dataset((), whole)]


def speed_at_solid_nodes(speed: Array, solid: Mask, dimensions: tuple[int, int, int]) -> Array:
    """Along each link from a solid node into the fluid: the fluid's speed, extrapolated to that node by a parabola.

    Each is relative to the speed at the first fluid node. So it is about 0 where the wall passes through the solid
    node, and about -1 where the wall lies halfway between the two, as with bounce-back.
    """
    speed = speed.reshape(dimensions, order="F")
    solid = solid.reshape(dimensions, order="F")
    ratios = []
    for axis in range(3):
        for direction in (1, -1):
            along = np.moveaxis(speed, axis, 0)[::direction]
            is_solid = np.moveaxis(solid, axis, 0)[::direction]
            link = is_solid[:-3] & ~is_solid[1:-2] & ~is_solid[2:-1] & ~is_solid[3:] & (along[1:-2] > 0)
            first, second, third = along[1:-2][link], along[2:-1][link], along[3:][link]
            ratios.append((3 * first - 3 * second + third) / first)
    return np.concatenate(ratios)


def voxels(grid: "ImageData | RectilinearGrid | StructuredGrid") -> "StructuredGrid":
    """A cell around each node, which holds that node's values. The outermost cells end at the lattice's bounds."""
    import pyvista

    corners = np.asarray(grid.points, float).reshape(*grid.dimensions[::-1], 3)
    for axis in range(3):
        if corners.shape[axis] > 1:
            layers = np.moveaxis(corners, axis, 0)
            corners = np.moveaxis(np.concatenate([layers[:1], (layers[:-1] + layers[1:]) / 2, layers[-1:]]), 0, axis)

    result = pyvista.StructuredGrid()
    result.points = corners.reshape(-1, 3)
    result.dimensions = corners.shape[2::-1]
    for name in {VELOCITY, *arrays_of(grid.point_data)} - {"vtkGhostType"}:
        result.cell_data[name] = grid.point_data[name]
    return result
