"""From the fluid that steps between boxes to a field of vectors, in the flow's own units."""

import numpy as np
import xarray as xr
from scipy import sparse

from ..core import checks
from ..core.partition import Partition
from ..core.types import Array, Field, Indices, Mask

_WHOLE = 0.999  # of a box's steps
_MANY_UNRESOLVED = 0.1  # of the fluid


def current(partition: Partition, steps: sparse.coo_array, leaving: Array, arriving: Array, period: float) -> Field:
    """In each box, the concentration of the moving fluid times the mean velocity of its steps.

    `steps` is the fluid that goes from box to box in a period. `leaving` and `arriving` are its sums for each box,
    together with what crosses an opening.
    """
    passing = (leaving + arriving) / 2

    shift, has_steps = _mean_shift(partition, steps, leaving, arriving)
    has_no_steps = ~has_steps & (passing > 0)
    if has_no_steps.any() and has_steps.any():
        shift[:, has_no_steps] = shift[:, _nearest(partition, has_steps, has_no_steps)]
    if passing[has_no_steps].sum() > _MANY_UNRESOLVED * passing.sum():
        checks.warn(
            "Many paths are seen in one box only, between entering and leaving. They show no direction, so the current "
            "there is a guess from other boxes, or 0. Use a shorter period or lag."
        )

    velocity = shift * partition.scale_factors / period
    components = [partition.field(along * passing / partition.volumes, "current") for along in velocity]
    vectors = xr.concat(components, "component", coords="minimal", compat="override", join="override")
    return vectors.assign_coords(component=list("xyz"[: len(velocity)]))


def _mean_shift(partition: Partition, steps: sparse.coo_array, leaving: Array, arriving: Array) -> tuple[Array, Mask]:
    """The mean of the steps that start or end in each box; and whether it has any."""
    starting = np.bincount(steps.row, steps.data, partition.states)
    ending = np.bincount(steps.col, steps.data, partition.states)

    # A step across an opening has no known length, and the rest are the short ones. So only the other side is used.
    all_start = starting > _WHOLE * leaving
    all_end = ending > _WHOLE * arriving
    starts_count = all_start | ~all_end
    ends_count = all_end | ~all_start

    def total(of_each_step: Array) -> Array:
        at_starts = np.bincount(steps.row, of_each_step, partition.states)
        at_ends = np.bincount(steps.col, of_each_step, partition.states)
        return np.asarray(starts_count * at_starts + ends_count * at_ends, float)

    fluid = total(steps.data)
    moved = np.array([total(steps.data * along) for along in partition.displacement(steps.row, steps.col)])
    return moved / np.where(fluid > 0, fluid, 1), fluid > 0


def _nearest(partition: Partition, among: Mask, to: Mask) -> Indices:
    """For each of the states `to`, the nearest state `among` the others."""
    from scipy.spatial import KDTree

    candidates = np.flatnonzero(among)
    positions = partition.positions.T
    _, nearest = KDTree(positions[candidates], balanced_tree=False).query(positions[to])
    return np.asarray(candidates[nearest])
