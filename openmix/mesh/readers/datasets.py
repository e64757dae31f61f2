"""The datasets in a PyVista object: which hold the fluid, and their velocity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from ...core.types import Array
from . import shapes
from .variables import Arrays, Names, Velocity, find_velocity

if TYPE_CHECKING:
    from pyvista import DataObject, DataSet, DataSetAttributes

VELOCITY = "openmix velocity"
"""The array under which a dataset's copy carries the velocity that was found, whatever the file calls it."""

_GHOST_BITS = 0b100001  # the bits of VTK's ghost array that mark a cell as duplicate or hidden
_SAME_CENTRE = 1e-7  # cells whose centres are this close, as a share of the mesh's size, are one: single precision
_SAME_VELOCITY = 0.05  # the largest relative rms difference between two copies of the same cells


@dataclass(frozen=True)
class Dataset:
    """One leaf of a tree of blocks. The grid is a shallow copy, to which arrays may be added."""

    path: tuple[str, ...]  # the names of the blocks above it, then its own
    grid: "DataSet"

    @property
    def name(self) -> str:
        return self.path[-1] if self.path else "surface"

    @property
    def dimension(self) -> int:
        """The highest among its cells."""
        return int(self.grid.GetMaxSpatialDimension())


def datasets_in(content: "DataObject | None", path: tuple[str, ...] = ()) -> Iterator[Dataset]:
    """All those that have cells."""
    import pyvista

    if isinstance(content, pyvista.MultiBlock):
        for index, block in enumerate(content):
            yield from datasets_in(block, (*path, content.get_block_name(index) or f"surface_{index}"))
    elif isinstance(content, pyvista.PartitionedDataSet):
        for block in content:
            yield from datasets_in(block, path)
    elif isinstance(content, pyvista.DataSet) and content.n_cells:
        yield Dataset(path, content.copy(deep=False))


def arrays_of(attributes: "DataSetAttributes") -> Arrays:
    """The numeric arrays at a grid's points or in its cells."""
    arrays = {name: np.asarray(values) for name, values in attributes.items()}
    return {name: values for name, values in arrays.items() if values.dtype.kind in "biuf" and name != VELOCITY}


def interior(datasets: list[Dataset], region: str | None, where: str) -> list[Dataset]:
    """The datasets of the highest dimension, within the region if one is named."""
    dimension = max((dataset.dimension for dataset in datasets), default=0)
    if dimension < 2:
        raise ValueError(f"{where} has no cells. Export the volume mesh, not points or lines alone.")

    found = [dataset for dataset in datasets if dataset.dimension == dimension]
    if region is None:
        return found
    chosen = [dataset for dataset in found if region in dataset.path or region == "/".join(dataset.path)]
    if not chosen:
        names = region_names(found)
        remedy = f"It has {names}: pass one of those" if names else "It is a single block: leave region out"
        raise ValueError(f"region is {region!r}, but {where} has no such block of cells. {remedy}.")
    return chosen


def region_names(datasets: list[Dataset]) -> list[str]:
    """For each block, the name by which `region=` chooses it."""
    return list(dict.fromkeys("/".join(dataset.path) for dataset in datasets if dataset.path))


def velocities(dataset: Dataset, names: Names, mean: bool = False) -> tuple[Velocity | None, Velocity | None]:
    """The velocity in the cells, and that at the points."""
    in_cells = find_velocity(arrays_of(dataset.grid.cell_data), names, mean=mean)
    return in_cells, find_velocity(arrays_of(dataset.grid.point_data), names, mean=mean)


def attach_velocity(dataset: Dataset, names: Names, mean: bool) -> Velocity | None:
    """Store the dataset's velocity in its arrays `VELOCITY`, and return what was found."""
    in_cells, at_points = velocities(dataset, names, mean)
    for found, attributes in ((in_cells, dataset.grid.cell_data), (at_points, dataset.grid.point_data)):
        if found is not None:
            attributes.set_array(found.values, VELOCITY)
    return in_cells or at_points


def velocity_in(grid: "DataSet", *, cells: bool) -> Array:
    """The attached velocity in the cells, or at the points; averaged from the other where need be. NaN counts as 0."""
    wanted, other = (grid.cell_data, grid.point_data) if cells else (grid.point_data, grid.cell_data)
    if VELOCITY in wanted:
        return np.nan_to_num(np.asarray(wanted[VELOCITY]))

    bare = grid.copy(deep=False)
    bare.clear_data()
    (bare.point_data if cells else bare.cell_data)[VELOCITY] = np.nan_to_num(np.asarray(other[VELOCITY]))
    averaged = bare.point_data_to_cell_data() if cells else bare.cell_data_to_point_data()
    return np.asarray(averaged[VELOCITY])


def share_arrays(datasets: list[Dataset]) -> None:
    """Give each dataset the arrays of the others on the same mesh. FEniCS writes a mesh for each field."""
    for index, dataset in enumerate(datasets):
        grid = dataset.grid
        for other in (other.grid for other in datasets[index + 1 :]):
            if (other.n_cells, other.bounds) == (grid.n_cells, grid.bounds) and np.array_equal(
                other.points, grid.points
            ):
                for own, theirs in ((grid.cell_data, other.cell_data), (grid.point_data, other.point_data)):
                    for name in set(theirs.keys()) - set(own.keys()):
                        own[name] = theirs[name]


def real_cells(dataset: Dataset) -> Dataset | None:
    """As an unstructured grid, with only the cells of its own dimension that are not ghosts; None if there are none."""
    import pyvista

    grid = dataset.grid
    if not isinstance(grid, pyvista.UnstructuredGrid):
        grid = grid.cast_to_unstructured_grid()
    chosen = np.isin(grid.celltypes, shapes.TYPES[dataset.dimension])
    if "vtkGhostType" in grid.cell_data:
        chosen &= np.asarray(grid.cell_data["vtkGhostType"]).astype(int) & _GHOST_BITS == 0
    if not chosen.any():
        return None
    return replace(dataset, grid=grid if chosen.all() else grid.extract_cells(np.flatnonzero(chosen)))


def without_copies(datasets: list[Dataset], where: str) -> list[Dataset]:
    """With each cell once. Exports repeat cells in zones, in overlapping partitions, and for each field."""
    if len(datasets) == 1:
        return datasets

    sizes = np.array([dataset.grid.n_cells for dataset in datasets])
    block = np.repeat(np.arange(len(datasets)), sizes)
    centres = np.concatenate([shapes.centres(dataset.grid) for dataset in datasets])
    tolerance = _SAME_CENTRE * np.abs(centres).max()
    first, second = KDTree(centres, balanced_tree=False).query_pairs(tolerance, output_type="ndarray").T
    first, second = first[block[first] != block[second]], second[block[first] != block[second]]
    if not len(first):
        return datasets

    velocity = np.concatenate([velocity_in(dataset.grid, cells=True) for dataset in datasets])
    if np.linalg.norm(velocity[first] - velocity[second]) > _SAME_VELOCITY * np.linalg.norm(velocity[first]):
        names = region_names([datasets[index] for index in np.union1d(block[first], block[second])])
        raise ValueError(
            f"In {where}, the blocks {names} overlap, and their velocities differ. "
            f"Choose one, as with region={names[-1]!r}."
        )

    kept = np.ones(len(block), bool)
    kept[np.where(sizes[block[first]] >= sizes[block[second]], second, first)] = False
    return [
        dataset if own.all() else replace(dataset, grid=dataset.grid.extract_cells(np.flatnonzero(own)))
        for dataset, own in zip(datasets, np.split(kept, np.cumsum(sizes)[:-1]), strict=True)
        if own.any()
    ]
