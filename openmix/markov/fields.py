"""Between a chain's vectors, which hold mass, and the labelled fields of concentration that users see."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.grid import Domain
from ..core.types import Array


def field(domain: Domain | None, values: Any, name: str) -> xr.DataArray:
    """One value per state as a field. In a channel, the attribute `ends` is where inlet and outlet stop."""
    if domain is None:
        return xr.DataArray(values, dims="state", name=name)
    grid, attrs = domain.grid, dict[str, Any]()
    if domain.ends:
        length = domain.ends * grid.sides[0]
        attrs["ends"] = grid.lower[0] + length, grid.upper[0] - length
    if grid.spherical:
        attrs["geometry"] = "spherical"
    coords = dict(zip(grid.dims, grid.centres, strict=True))
    return xr.DataArray(grid.scatter(values), coords, grid.dims, name, attrs)


def volumes(domain: Domain | None) -> Array | float:
    return 1.0 if domain is None else domain.grid.volumes


def opening(domain: Domain | None, whole: xr.DataArray, which: str) -> xr.DataArray:
    """The part of a field that is the "inlet" or the "outlet".

    Where boxes carry unequal flux, the result has a coordinate `weight`, which the measures obey.
    """
    if domain is None or (shares := getattr(domain, which)) is None:
        raise ValueError(f"This chain has no {which}. Build it from an open flow, or index the field yourself.")
    grid = domain.grid
    if not isinstance(whole, xr.DataArray):
        if np.shape(whole) not in (grid.shape, (grid.states,)):
            raise ValueError(f"field has shape {np.shape(whole)}. Pass a field of this chain: {grid.shape}.")
        whole = field(domain, grid.gather(np.asarray(whole)) if np.ndim(whole) > 1 else np.asarray(whole), "")
    if tuple(whole.sizes.get(dim) for dim in grid.dims) != grid.shape:
        raise ValueError(f"field has sizes {dict(whole.sizes)}. Pass a field of this chain: {grid.shape}.")
    whole = whole.transpose(..., *grid.dims).copy(deep=False)
    whole.attrs = {key: value for key, value in whole.attrs.items() if key != "ends"}
    if not domain.ends:
        return _patch(domain, whole, shares)
    columns = domain.ends
    cut = slice(columns) if which == "inlet" else slice(-columns, None)
    part, shares = whole.isel(x=cut).copy(), shares.reshape(grid.shape)[cut]
    if (shares == 1).all():
        return part
    # In a slow layer only part of the row passes in a period. Stretch that part over the whole row.
    passed = np.concatenate([np.zeros_like(shares[:1]), shares.cumsum(axis=0)])
    edges = passed / np.maximum(passed[-1], 1e-300) * columns
    slots = np.arange(columns).reshape(-1, *[1] * shares.ndim)
    overlap = np.maximum(np.minimum(edges[1:], slots + 1) - np.maximum(edges[:-1], slots), 0)
    values = part.values
    if which == "inlet":  # the first box of a row holds the source's concentration and nothing else
        values = np.broadcast_to(part.isel(x=[0]).values, part.shape)
    rows = "yz"[: shares.ndim - 1]
    part = part.copy(data=np.einsum(f"ij{rows},...j{rows}->...i{rows}", overlap, values))
    return part.assign_coords(weight=(grid.dims[1:], passed[-1] / passed[-1].mean()))


def _patch(domain: Domain, whole: xr.DataArray, shares: Array) -> xr.DataArray:
    """The smallest rectangle round an opening of any shape, NaN outside the opening."""
    grid = domain.grid
    weight = np.nan_to_num(grid.scatter(shares * grid.volumes))
    if not weight.any():
        raise ValueError("No fluid passes this opening in a period. Check the regions that mark it.")
    spans = {dim: slice(at.min(), at.max() + 1) for dim, at in zip(grid.dims, weight.nonzero(), strict=True)}
    whole = whole.assign_coords(weight=(grid.dims, weight))
    return whole.where(whole.weight > 0).isel(spans)
