"""Flows from velocities on a grid, and chains from tracks (`trajectories`).

`snapshots` reads the window from a series, with `seams` for periodic axes, `gap_filling` and `diagnostics`. `fluxes`
and `pressure` project the velocity so that fluid slides along walls. `frames` caches the results, and `schedule` says
which are needed when. `tracer` moves points, by `interpolation` in open fluid and by `cell_paths` near walls.
"""

from .flow import Gridded, from_velocity

__all__ = ["Gridded", "from_velocity"]
