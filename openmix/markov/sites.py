"""Where a chain evaluates a source: on its states, or on the faces of its openings."""

import math
from functools import partial

import numpy as np

from ..core.grid import Grid
from ..core.partition import Cells, Partition
from ..core.types import Array, Bounds, Indices, Points
from .openings import Faces, Openings
from .sources import Sites, axes_across


def of_states(partition: Partition) -> Sites:
    """The centres of all the states."""
    points = partition.positions
    bounds, rows = _extent(partition, points, partition.extents if isinstance(partition, Cells) else None)
    return Sites(
        points,
        partition.volumes,
        bounds,
        rows,
        across="xyz"[: len(points)],
        dims=partition.dims,
        from_array=partial(_at_states, partition, np.arange(partition.states), ()),
        in_boxes=isinstance(partition, Grid),
        shape=_lattice(partition.shape, partition.states),
    )


def of_faces(partition: Partition, openings: Openings, faces: Faces, name: str | None = None) -> Sites:
    """The faces of the inlets or of the outlets. An array gives each face the value of its state.

    Stripes lie across the opening of this `name`, or else across all of them.
    """
    members = np.ones(len(faces), bool) if name is None else faces.named(name)
    extents = None if faces.extents is None else faces.extents[:, members]
    bounds, rows = _extent(partition, faces.points[:, members], extents)
    is_channel_inlet = isinstance(partition, Grid) and partition.ends > 0 and faces is openings.inlet
    slab = (partition.ends, *partition.shape[1:]) if isinstance(partition, Grid) and is_channel_inlet else ()
    return Sites(
        faces.points,
        faces.flux,
        bounds,
        rows,
        across=_across(partition, openings, faces.points[:, members]),
        dims=partition.dims,
        from_array=partial(_at_states, partition, faces.state, slab),
        names=faces.names,
        opening=faces.opening,
        of_opening=partial(of_faces, partition, openings, faces),
        in_boxes=isinstance(partition, Grid),
        shape=_lattice(slab, len(faces)),
    )


def _lattice(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """The shape, if so many points fill it."""
    return shape if shape and math.prod(shape) == count else (-1,)


def _extent(partition: Partition, points: Points, extents: Array | None = None) -> tuple[Bounds, tuple[int, ...]]:
    """What stripes span, and the rows that resolve it: the whole of a grid, and otherwise just these points."""
    if isinstance(partition, Grid):
        return partition.bounds, partition.shape
    if extents is not None:
        lows, highs = (points - extents / 2).min(axis=1), (points + extents / 2).max(axis=1)
        rows = np.round((highs - lows) / np.maximum(np.quantile(extents, 0.25, axis=1), 1e-6 * extents.max()))
        return tuple(zip(lows.tolist(), highs.tolist(), strict=True)), tuple(np.maximum(rows, 1).astype(int).tolist())

    bounds = tuple((float(along.min()), float(along.max())) for along in points)
    return bounds, tuple(len(np.unique(along)) for along in points)


def _across(partition: Partition, openings: Openings, points: Points) -> str:
    """The axes along which these points of an opening extend, as opposed to one along which fluid crosses them."""
    if not isinstance(partition, Grid):
        return axes_across(_extent(partition, points)[0])
    if partition.ends:
        return "".join(partition.dims[1:])

    position = partition.in_boxes(points) / np.array(partition.shape)[:, None]
    if openings.lie_on_boundary:
        is_across = (~np.isclose(position, 0) & ~np.isclose(position, 1)).any(axis=1)
    else:  # a region of boxes faces along the axis in which it is thinnest, if it lies on a side there
        index = partition.nearest_box(points)
        on_side = (index.min(axis=1) == 0) | (index.max(axis=1) == np.array(partition.shape) - 1)
        extents = np.ptp(position, axis=1)
        is_across = ~on_side | (extents > extents.min()) | (extents == extents.max())
    return "".join(dim for dim, across in zip(partition.dims, is_across, strict=True) if across)


def _at_states(partition: Partition, states: Indices, slab: tuple[int, ...], name: str, values: Array) -> Array:
    """From values for all states, for the whole field, for a channel's inlet (`slab`), or for one cross-section."""
    shape = partition.shape
    if values.shape == (partition.states,) and values.shape != shape[1:]:
        return values[states]
    if values.shape == shape:
        return partition.gather(values)[states]
    if len(shape) == 1:
        raise ValueError(f"{name} has shape {values.shape}. Pass one number per state: {shape}.")

    part = slab or shape
    if values.shape == (math.prod(part),):
        values = values.reshape(part)
    if values.shape not in (part, part[1:]):
        inlet = f"for the inlet {slab}, " if slab else ""
        raise ValueError(
            f"{name} has shape {values.shape}. Pass values for the whole grid {shape}, "
            f"{inlet}or a profile across the channel {shape[1:]}."
        )

    whole = np.zeros(shape)
    whole[: part[0]] = values
    return partition.gather(whole)[states]
