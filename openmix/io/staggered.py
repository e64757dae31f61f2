"""Arakawa C-grids, as MITgcm, ROMS, NEMO and WRF write them: each component lies on the cell faces normal to it.

The components are interpolated linearly to the cell centres. Those have the x of v, and the y and z of u.
"""

import numpy as np
import xarray as xr

from ..core.types import Array, Indices
from . import netcdf

_WRF_AXES = {"west_east": ("X", "DX"), "south_north": ("Y", "DY")}  # each dimension's axis, and its spacing's attribute
_LEAST_OFFSET = 0.1  # of a staggered node from its neighbours, as a share of their distance. A uniform grid has 0.5.


def with_wrf_axes(data: xr.Dataset) -> xr.Dataset:
    """WRF's grid is uniform on its map, and is given only by its spacing. Add its axes, in metres from its corner."""
    for dim, (axis, attribute) in _WRF_AXES.items():
        spacing = netcdf.as_numbers(data.attrs.get(attribute))
        for name, first in ((dim, 0.5), (f"{dim}_stag", 0.0)):
            if len(spacing) == 1 and name in data.dims and name not in data.variables:
                nodes = (first + np.arange(data.sizes[name])) * float(spacing[0])
                data = data.assign_coords({name: (name, nodes, {"units": "m", "axis": axis})})
    return data


def are_staggered(faces: Array, centres: Array) -> bool:
    """Whether two ascending sets of nodes alternate along their axis."""
    both = np.concatenate([faces, centres])
    order = np.argsort(both)
    if min(len(faces), len(centres)) < 2 or not np.diff(order < len(faces)).all():
        return False
    gaps = np.diff(both[order])
    return bool((np.minimum(gaps[1:], gaps[:-1]) >= _LEAST_OFFSET * (gaps[1:] + gaps[:-1])).all())


def faces_around(faces: Array, centres: Array) -> slice:
    """The faces that are needed to interpolate to these centres."""
    below = _face_below(faces, centres)
    return slice(int(below[0]), int(below[-1]) + 2)


def at_centres(values: Array, axis: int, faces: Array, centres: Array) -> Array:
    """Interpolate along an axis, and extrapolate to a centre beyond the last face.

    A face with no value is a coast, which nothing crosses. A centre between two such faces has no value either.
    """
    below = _face_below(faces, centres)
    share = (centres - faces[below]) / (faces[below + 1] - faces[below])
    values = np.moveaxis(values, axis, -1)
    low, high = values[..., below], values[..., below + 1]
    result = (1 - share) * np.nan_to_num(low) + share * np.nan_to_num(high)
    result[np.isnan(low) & np.isnan(high)] = np.nan

    # An end cell has only one face, and keeps its value if that face or the next is a coast, stored as NaN or as 0.
    is_end = (share < 0) | (share > 1)
    is_by_coast = np.nan_to_num(low * high) == 0
    result = np.where(is_end & is_by_coast, np.where(share < 0, low, high), result)
    return np.moveaxis(result, -1, axis)


def close_coasts(vectors: Array) -> None:
    """In a channel one cell wide, the component across it has no value on either face. Set it to 0."""
    is_fluid = ~np.isnan(vectors).all(axis=-1, keepdims=True)
    vectors[is_fluid & np.isnan(vectors)] = 0


def _face_below(faces: Array, centres: Array) -> Indices:
    return np.clip(np.searchsorted(faces, centres) - 1, 0, len(faces) - 2)
