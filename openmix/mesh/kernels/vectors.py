"""Vectors in space as tuples, which compiled code keeps in registers."""

import math
from typing import TypeAlias

import numpy as np

from ...core.parallel import jit
from ...core.types import Array

Vector: TypeAlias = tuple[float, float, float]


@jit
def row(array: Array, index: int | np.integer) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@jit
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@jit
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@jit
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@jit
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@jit
def triangle_area(first: Vector, second: Vector, third: Vector) -> Vector:
    """The normal times the area, seen from which the corners run anticlockwise."""
    a = minus(second, first)
    b = minus(third, first)
    return (a[1] * b[2] - a[2] * b[1]) / 2, (a[2] * b[0] - a[0] * b[2]) / 2, (a[0] * b[1] - a[1] * b[0]) / 2


@jit
def triangle_mean(first: Vector, second: Vector, third: Vector) -> Vector:
    return times(1 / 3, plus(first, plus(second, third)))
