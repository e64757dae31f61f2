"""Names for the things that pass between the folders."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer]

Points: TypeAlias = NDArray[np.float64]
"""Positions, of shape (dim, n): one row for each axis. Users pass and get the transpose."""

Move: TypeAlias = Callable[[Points], None]
"""Carries points in place. It is called from several threads at once."""

Bounds: TypeAlias = tuple[tuple[float, float], ...]
"""(low, high) along each axis."""

Field: TypeAlias = xr.DataArray
"""A value in each box, over x, y (and z). Where boxes count unequally, it has a coordinate `weight`."""

Attrs: TypeAlias = dict[str, Any]
"""A record of how something was made, in values that JSON can hold."""
