"""From a concentration on each face of an inlet or an outlet to a field.

Where the faces carry unequal flux, the field has a coordinate `weight`, which the measures obey.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..core.grid import Grid
from ..core.partition import Partition, listed_coords
from ..core.types import Array, Attrs, Field, Mask
from .openings import Faces, Openings

_EVEN_FLUX = 1e-12  # the relative variation under which a slab needs no weights


def field(partition: Partition, openings: Openings, faces: Faces, chosen: Mask, values: Array, like: Field) -> Field:
    """The `chosen` faces as a field. `values` has a last axis of faces, after any that `like` has before its states."""
    if not isinstance(partition, Grid):
        dims: tuple[str, ...] = ("face",)
        shown, coords = _listed(partition, openings, faces, chosen, values)
    elif partition.ends:
        dims = partition.dims
        shown, coords = _on_slab(partition, openings, faces, values)
    else:
        dims = partition.dims
        shown, coords = _on_rectangle(partition, faces, chosen, values)

    leading = like.dims[: values.ndim - 1]
    coords |= {str(name): line.variable for name, line in like.coords.items() if set(line.dims) <= set(leading)}
    result = xr.DataArray(xr.Variable((*leading, *dims), shown, fastpath=True), coords, name=like.name)

    wrap = partition.wrap if isinstance(partition, Grid) else ""
    all_round = "".join(dim for dim in wrap if result.sizes[dim] == like.sizes[dim])
    if all_round:
        result.attrs["wrap"] = all_round
    if openings.are_surfaces:
        result.attrs["surface"] = 1  # NetCDF has no True
    return result


def _listed(partition: Partition, openings: Openings, faces: Faces, chosen: Mask, values: Array) -> tuple[Array, Attrs]:
    """A plain list of faces. In a steady flow, each is the mean over its phases."""
    members = np.flatnonzero(chosen)
    shown, weights = values[..., members], faces.flux[members]
    if openings.is_steady:
        places = np.vstack([faces.opening, faces.shown_at])[:, members]
        _, first, place = np.unique(places, axis=1, return_index=True, return_inverse=True)
        flux = sparse.csr_array((weights, (np.arange(len(members)), place.ravel())))
        members, weights = members[first], flux.sum(axis=0)
        shown = (shown.reshape(-1, flux.shape[0]) @ flux / weights).reshape(*values.shape[:-1], -1)

    extents = None if faces.extents is None else faces.extents[:, members]
    coords = listed_coords("face", faces.shown_at[:, members], extents, weights * partition.unit_volume)
    coords["opening"] = "face", np.array(faces.names)[faces.opening[members]]
    if openings.are_surfaces and not openings.is_steady:
        coords["phase"] = "face", faces.phase[members]
    return shown, coords


def _on_rectangle(grid: Grid, faces: Faces, chosen: Mask, values: Array) -> tuple[Array, Attrs]:
    """The smallest rectangle of boxes round an opening of any shape, with NaN where nothing passes."""
    index = np.floor(grid.in_boxes(faces.shown_at[:, chosen])).astype(int)
    first = index.min(axis=1)
    shape = tuple(index.max(axis=1) - first + 1)
    box = np.ravel_multi_index(tuple(index - first[:, None]), shape)

    flux = sparse.csr_array((faces.flux[chosen], (np.flatnonzero(chosen), box)), (len(faces), np.prod(shape)))
    weight = flux.sum(axis=0)
    means = values.reshape(-1, len(faces)) @ flux / np.where(weight > 0, weight, np.nan)

    coords: Attrs = {
        dim: pd.Index(grid.lower[axis] + (first[axis] + np.arange(shape[axis]) + 0.5) * grid.sides[axis])
        for axis, dim in enumerate(grid.dims)
    }
    coords["weight"] = grid.dims, weight.reshape(shape)
    return means.reshape(values.shape[:-1] + shape), coords


def _on_slab(grid: Grid, openings: Openings, faces: Faces, values: Array) -> tuple[Array, Attrs]:
    """The columns at one end of a channel. Each lane has one weight."""
    is_inlet = faces is openings.inlet
    column, *lane = grid.index(faces.state)
    first = 0 if is_inlet else grid.shape[0] - grid.ends

    def on_boxes(of_faces: Array, elsewhere: float) -> Array:
        boxes = np.full((*of_faces.shape[:-1], grid.ends, *grid.shape[1:]), elsewhere)
        boxes[..., column - first, *lane] = of_faces
        return boxes

    shown = on_boxes(values, np.nan)
    shares = faces.flux / grid.volumes[faces.state]
    if (shares != 1).any():
        shown = _stretched(shown, on_boxes(shares, 0.0), is_inlet)

    x, *across = grid.centres
    coords: Attrs = dict(zip(grid.dims, map(pd.Index, [x[first : first + grid.ends], *across]), strict=True))
    flux = on_boxes(faces.flux, 0.0).sum(axis=0)
    if (shares != 1).any() or np.ptp(flux) > _EVEN_FLUX * flux.max():
        coords["weight"] = grid.dims[1:], flux / flux.mean()
    return shown, coords


def _stretched(values: Array, passing: Array, is_inlet: bool) -> Array:
    """In a slow lane only a part of the slab passes in a period. Stretch that part over the whole lane."""
    columns = len(passing)
    passed = np.concatenate([np.zeros_like(passing[:1]), passing.cumsum(axis=0)])
    edges = passed / np.maximum(passed[-1], 1e-300) * columns

    slots = np.arange(columns).reshape(-1, *[1] * passing.ndim)
    overlap = np.maximum(np.minimum(edges[1:], slots + 1) - np.maximum(edges[:-1], slots), 0)

    if is_inlet:  # the first box of a lane holds the source's concentration and nothing else
        values = np.broadcast_to(values.take([0], axis=-passing.ndim), values.shape)
    across = "yz"[: passing.ndim - 1]
    return np.asarray(np.einsum(f"ij{across},...j{across}->...i{across}", overlap, values))
