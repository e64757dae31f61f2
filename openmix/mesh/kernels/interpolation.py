"""Gradients and interpolation of a vector on a mesh. A gradient has the shape (component, axis)."""

import numpy as np

from ...core.parallel import jit
from ...core.types import Array, Indices
from .vectors import dot, minus, norm, row

_TINY = 1e-150  # stands for a distance of zero


@jit
def add_slopes(
    cells: Indices,
    others: Indices,
    centres: Array,
    values: Array,
    other_places: Array,
    other_values: Array,
    normal_matrix: Array,
    right_side: Array,
) -> None:
    """Add the slope from each cell to its other to the cell's normal equations for a least-squares gradient."""
    for pair in range(len(cells)):
        cell = cells[pair]
        step = minus(row(other_places, others[pair]), row(centres, cell))
        change = minus(row(other_values, others[pair]), row(values, cell))
        weight = 1 / max(dot(step, step), _TINY)
        for axis in range(3):
            for column in range(3):
                normal_matrix[cell, axis, column] += weight * step[axis] * step[column]
                right_side[cell, axis, column] += weight * step[axis] * change[column]


@jit
def interpolate(
    starts: Indices, touching: Indices, sources: Array, values: Array, gradients: Array, targets: Array
) -> Array:
    """At target i, a mean over the sources `touching[starts[i]:starts[i + 1]]`, weighted by inverse distance.

    Each source gives  value + (its gradient + the mean gradient) / 2 * (target - source).  That is the trapezoid rule
    along the line between them, and is exact for a quadratic. A plain mean would flatten the peak of a profile.
    """
    result = np.zeros((len(targets), 3))
    gradient_sum = np.empty((3, 3))
    step_sum = np.empty((1, 3))
    for target in range(len(targets)):
        total = 0.0
        for axis in range(3):
            step_sum[0, axis] = 0.0
            for component in range(3):
                gradient_sum[component, axis] = 0.0

        for slot in range(starts[target], starts[target + 1]):
            source = touching[slot]
            step = minus(row(targets, target), row(sources, source))
            weight = 1 / max(norm(step), _TINY)
            total += weight
            for axis in range(3):
                step_sum[0, axis] += weight * step[axis]
            for component in range(3):
                value = values[source, component]
                for axis in range(3):
                    value += gradients[source, component, axis] * step[axis] / 2
                    gradient_sum[component, axis] += weight * gradients[source, component, axis]
                result[target, component] += weight * value

        if total > 0:
            for component in range(3):
                from_mean_gradient = dot(row(gradient_sum, component), row(step_sum, 0)) / (2 * total)
                result[target, component] = (result[target, component] + from_mean_gradient) / total
    return result
