"""A flow from velocities on a grid.

`snapshots` cuts the window out of a series, and `quality` fills and judges it. `fluxes` and `pressure` make the fluid
slide along walls. `frames` keeps the results, `schedule` says which are needed when, and `tracer` moves the points.
"""

from .flow import Gridded, from_velocity

__all__ = ["Gridded", "from_velocity"]
