"""Tensor-product Chebyshev polynomials on the cube [-1, 1]^dim, with the degrees 0 to order - 1 along each axis."""

from functools import cache

import numpy as np

from ...core.parallel import jit
from ...core.types import Array, Indices, Points

_MAX_RUN = 128  # points that are evaluated together; their table of the T_k stays in the L1 cache


@cache
def nodes(order: int, dim: int) -> Points:
    """The Chebyshev-Lobatto points along each axis. They include the cube's sides, so a kink near one is detected."""
    line = -np.cos(np.pi * np.arange(order) / (order - 1))
    return np.array(np.meshgrid(*[line] * dim, indexing="ij")).reshape(dim, -1)


@cache
def _to_coefficients(order: int) -> Array:
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes(order, 1)[0], order - 1))


def interpolate(values: Array, order: int, dim: int) -> Array:
    """From values at the `nodes`, of shape (..., order^dim), to coefficients in the same shape."""
    coefficients = np.array(values, order="C")
    for axis in range(dim):
        _transform(coefficients.reshape(-1, order, order ** (dim - 1 - axis)), _to_coefficients(order))
    return coefficients


@jit
def _transform(lines: Array, matrix: Array) -> None:
    """Apply the matrix along the middle axis, in place. BLAS would start threads of its own for this."""
    order = len(matrix)
    line = np.empty(order)
    for before in range(lines.shape[0]):
        for after in range(lines.shape[2]):
            for k in range(order):
                line[k] = lines[before, k, after]
            for degree in range(order):
                total = 0.0
                for k in range(order):
                    total += matrix[degree, k] * line[k]
                lines[before, degree, after] = total


def truncation_errors(coefficients: Array, order: int, dim: int) -> Array:
    """Of shape (dim, ...): along each axis, the norm of the coefficients of the two highest degrees.

    That estimates the error. Two are needed, as an even or an odd function has every second coefficient zero.
    """
    squares = np.square(coefficients).reshape(*coefficients.shape[:-1], *[order] * dim)
    cube = tuple(range(-dim, 0))
    return np.sqrt([squares.take([-2, -1], axis=axis).sum(axis=cube) for axis in cube])


@jit
def evaluate(
    points: Points, tiles: Indices, centres: Array, half_widths: Array, coefficients: Array, values: Array
) -> None:
    """Fill `values`, of shape (outputs, n), with each point's polynomial. A point in tile -1 gets NaN.

    Tile t is the cube stretched to `centres[t] +- half_widths[t]`. `coefficients` has the shape (tiles, outputs,
    order^(dim - 1), order), and the order is even. Runs of consecutive points in one tile are vectorised.
    """
    dim, count = points.shape
    outputs, rows, order = coefficients.shape[1:]
    basis = np.ones((dim, order, _MAX_RUN))
    term = np.empty(_MAX_RUN)
    total = np.empty(_MAX_RUN)

    start = 0
    while start < count:
        tile = tiles[start]
        length = 1
        while length < _MAX_RUN and start + length < count and tiles[start + length] == tile:
            length += 1
        if tile < 0:
            values[:, start : start + length] = np.nan
            start += length
            continue

        for axis in range(dim):
            _fill_basis(basis[axis], points[axis, start : start + length], centres[tile, axis], half_widths[tile, axis])

        for output in range(outputs):
            for k in range(length):
                total[k] = 0
            for row in range(rows):
                used = order
                while used and coefficients[tile, output, row, used - 1] == 0:
                    used -= 1
                if not used:
                    continue

                # The sum along the last axis, two degrees at a time.
                even = coefficients[tile, output, row, 0]
                odd = coefficients[tile, output, row, 1]
                for k in range(length):
                    term[k] = even + odd * basis[dim - 1, 1, k]
                for degree in range(2, used, 2):
                    even = coefficients[tile, output, row, degree]
                    odd = coefficients[tile, output, row, degree + 1]
                    for k in range(length):
                        term[k] += even * basis[dim - 1, degree, k] + odd * basis[dim - 1, degree + 1, k]

                # The digits of the row's number, in base `order`, are the degrees along the other axes.
                first_degree = row
                for axis in range(dim - 2, 0, -1):
                    first_degree, degree = divmod(first_degree, order)
                    for k in range(length):
                        term[k] *= basis[axis, degree, k]
                for k in range(length):
                    total[k] += term[k] * basis[0, first_degree, k]

            line = values[output, start : start + length]
            for k in range(length):
                line[k] = total[k]
        start += length


@jit
def _fill_basis(basis: Array, coordinates: Array, centre: float, half_width: float) -> None:
    """T_1 = x, and T_k = 2 x T_(k-1) - T_(k-2). T_0 = 1 is already there."""
    scale = 1 / half_width
    for k in range(len(coordinates)):
        basis[1, k] = (coordinates[k] - centre) * scale
    for degree in range(2, len(basis)):
        newest = basis[degree]
        last = basis[degree - 1]
        before_last = basis[degree - 2]
        for k in range(len(coordinates)):
            newest[k] = 2 * basis[1, k] * last[k] - before_last[k]
