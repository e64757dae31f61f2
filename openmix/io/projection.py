"""Eastward and northward velocities on a projected grid, rotated into velocities along its axes."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core import checks, extras
from ..core.types import Array
from .netcdf import as_numbers

if TYPE_CHECKING:
    import pyproj

_DIFFERENCE_STEP = 1.0  # metres along the ground, for the derivatives of the map
_SCALE_TOLERANCE = 0.01  # of the map's scale from 1, beyond which we warn. UTM stays within 0.1%.


@dataclass(frozen=True, eq=False)
class Projection:
    """A CF `grid_mapping`: the name of its variable, its attributes, and the metres in the unit of the grid's axes."""

    name: str
    attrs: dict[str, object]
    axis_unit: float

    def matrices(self, x: Array, y: Array) -> Array:
        """At each node, the matrix that takes (eastward, northward) to (u, v). The shape is (len(x), len(y), 2, 2).

        Its columns are how far a step of one metre east or north moves a point on the map. So they hold the map's scale
        as well as its rotation. A grid with a rotated pole has only the rotation.
        """
        with extras.needed("formats", f"Rotating velocities onto the axes of the grid_mapping {self.name!r}"):
            import pyproj

        crs = self._crs()
        earth = crs.source_crs or crs.geodetic_crs
        geod = crs.get_geod()
        if earth is None or geod is None:
            raise self._unusable()
        to_map = pyproj.Transformer.from_crs(earth, crs, always_xy=True)

        metres_per_unit = 1.0 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        map_x, map_y = np.meshgrid(x / metres_per_unit, y / metres_per_unit, indexing="ij")
        longitude, latitude = to_map.transform(map_x, map_y, direction="INVERSE")
        start = np.stack(to_map.transform(longitude, latitude), axis=-1)

        columns = []
        for azimuth in (90.0, 0.0):
            ahead = geod.fwd(longitude, latitude, np.full(map_x.shape, azimuth), np.full(map_x.shape, _DIFFERENCE_STEP))
            with np.errstate(invalid="ignore"):  # nodes off the globe become NaN
                moved = (np.stack(to_map.transform(*ahead[:2]), axis=-1) - start) * metres_per_unit / _DIFFERENCE_STEP
            if crs.is_geographic:
                moved[..., 0] = ((moved[..., 0] + 180) % 360 - 180) * np.cos(np.radians(map_y))
                moved /= np.linalg.norm(moved, axis=-1, keepdims=True)
            columns.append(moved)
        return np.stack(columns, axis=-1)

    def check(self, x: Array, y: Array) -> None:
        """Refuse a mapping that cannot be used, and warn if the map's metres are not those on the ground."""
        matrices = self.matrices(x[[0, len(x) // 2, -1]], y[[0, len(y) // 2, -1]])
        scales = np.linalg.norm(matrices, axis=-2)
        scales = scales[np.isfinite(scales)]
        if not scales.size:
            raise self._unusable()
        if np.abs(scales - 1).max() > _SCALE_TOLERANCE:
            checks.warn(
                f"The grid_mapping {self.name!r} draws a metre as {scales.min():.3g} to {scales.max():.3g} m. "
                "Velocities are scaled to match, so paths are right, but lengths and areas are those on the map."
            )

    def _crs(self) -> "pyproj.CRS":
        import pyproj

        # CF gives the false origin in the unit of the axes, and pyproj takes it as metres.
        attrs = dict(self.attrs)
        for key in ("false_easting", "false_northing"):
            for offset in as_numbers(attrs.get(key))[:1]:
                attrs[key] = float(offset) * abs(self.axis_unit)

        attempts = [self.attrs[key] for key in ("proj4", "proj4_string", "proj4text", "epsg_code") if key in self.attrs]
        for attempt in [None, *attempts]:
            try:
                with warnings.catch_warnings(action="ignore"):
                    return pyproj.CRS.from_cf(attrs) if attempt is None else pyproj.CRS(attempt)
            except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
                continue
        raise self._unusable()

    def _unusable(self) -> ValueError:
        return ValueError(
            f"The velocities are eastward and northward, and their grid_mapping {self.name!r} is absent or incomplete. "
            "Correct it; or if east is along x, delete the attribute grid_mapping with xarray and pass that Dataset."
        )
