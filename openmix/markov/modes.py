"""The eigenvalues of largest modulus, with both eigenvectors.

They are those of the classes' own blocks. On the whole matrix, an eigensolver would take a long run of transient states
for an eigenvalue far from 0, since rounding perturbs a Jordan block of length n by its n-th root.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import linalg, sparse

from ..core import checks
from ..core.partition import Partition
from .linear import ConvergenceError, serial
from .linear.classes import Classes
from .slow_modes import MAX_DENSE_STATES, arnoldi

Complex: TypeAlias = NDArray[np.complex128]

_SPARE = 4  # eigenvalues beyond those asked for, so that conjugate and repeated ones come whole
_SAME = 1e-6  # the difference within which two computed eigenvalues are one
_MAX_RESIDUAL = 1e-7


class _Mode(NamedTuple):
    """An eigenvalue of one class, with its eigenvectors on that class."""

    eigenvalue: complex
    label: int
    left: Complex
    right: Complex


def modes(classes: Classes, partition: Partition, count: int) -> xr.Dataset:
    """What `Chain.modes` returns."""
    checks.memory(16.0 * partition.states * (4 * count + 100), f"count={count:,} modes", "Ask for fewer.")
    with serial():
        found = _largest(classes, count)
        left = [_extended(classes, mode, left=True) / partition.volumes for mode in found]
        right = [_extended(classes, mode, left=False) for mode in found]

    def stacked(vectors: list[Complex], name: str) -> xr.DataArray:
        fields = [partition.field(vector / vector[np.abs(vector).argmax()], name) for vector in vectors]
        return xr.concat(fields, "mode", coords="minimal", compat="override", join="override")

    variables = {
        "eigenvalue": ("mode", np.array([mode.eigenvalue for mode in found], complex)),
        "left": stacked(left, "left eigenvector"),
        "right": stacked(right, "right eigenvector"),
    }
    return xr.Dataset(variables, {"mode": np.arange(count)})


def _largest(classes: Classes, count: int) -> list[_Mode]:
    """A class is skipped if its row sums show that it has none so large."""
    bounds = {label: classes.diagonal[classes.members(label)[0]] for label in classes.recurrent}
    bounds |= {label: classes.block(label).matrix.sum(axis=1).max() for label in classes.large}

    found: list[_Mode] = []
    for label in sorted(bounds, key=lambda label: -bounds[label]):
        if len(found) == count and bounds[label] <= abs(found[-1].eigenvalue):
            break
        found += _of_class(classes, label, count)
        found.sort(
            key=lambda mode: (-round(abs(mode.eigenvalue), 9), -round(mode.eigenvalue.real, 9), -mode.eigenvalue.imag)
        )
        found = [mode for mode in found[:count] if abs(mode.eigenvalue) > _SAME]

    if len(found) < count:
        remedy = "Ask for fewer." if found else "All its fluid passes through: see om.residence_distribution."
        raise ValueError(f"count is {count}, but the chain has {len(found)} eigenvalues that are not 0. {remedy}")
    return found


def _of_class(classes: Classes, label: int, count: int) -> list[_Mode]:
    members = classes.members(label)
    block = classes.matrix[members][:, members]
    if len(members) <= max(MAX_DENSE_STATES, 2 * (count + _SPARE)):
        values, left, right = linalg.eig(block.toarray(), left=True)
        return [_Mode(complex(value), label, left[:, k].conj(), right[:, k]) for k, value in enumerate(values)]

    values, right = arnoldi(block, count + _SPARE, by_modulus=True)
    transposed, left = arnoldi(block.T, count + _SPARE, by_modulus=True)
    found: list[_Mode] = []
    for k in np.argsort(-np.abs(values), kind="stable")[: count + 1]:
        match = int(np.abs(transposed - values[k]).argmin())
        if abs(transposed[match] - values[k]) > _SAME:
            if len(found) >= count:
                break
            raise ConvergenceError(
                f"Eigenvalue number {len(found)} is too sensitive to rounding to be found, as is usual far down a "
                "duct. Ask for fewer modes; chain.escape_rate() gives the first."
            )
        found.append(_Mode(complex(values[k]), label, left[:, match], right[:, k]))
        transposed[match] = np.inf
    return found


def _extended(classes: Classes, mode: _Mode, left: bool) -> Complex:
    """Off its class, the eigenvalue equation is a block triangular system that the class's own part feeds."""
    matrix = sparse.csr_array(classes.matrix.T) if left else classes.matrix
    is_member = classes.labels == mode.label
    is_linked = classes.reached(is_member, backward=not left) & ~is_member
    vector = np.zeros(len(is_member), complex)
    vector[is_member] = mode.left if left else mode.right

    for label, states in classes.stages(left):
        states = states[is_linked[states]]
        if not len(states):
            continue
        rows = matrix[states]
        shifted = sparse.csc_array(mode.eigenvalue * sparse.eye_array(len(states)) - rows[:, states])
        try:
            factors = sparse.linalg.splu(
                shifted, "NATURAL" if label is None else "COLAMD", diag_pivot_thresh=0.0 if label is None else 1.0
            )
        except RuntimeError:
            raise _defective(mode) from None
        vector[states] = factors.solve(rows @ vector)

    size = np.abs(vector).max()
    if not np.abs(matrix @ vector - mode.eigenvalue * vector).max() <= _MAX_RESIDUAL * size < np.inf:
        raise _defective(mode)
    return vector


def _defective(mode: _Mode) -> ValueError:
    return ValueError(
        f"The eigenvalue {mode.eigenvalue:.6g} belongs to several linked classes, and has no eigenvector for each. "
        "Such classes are mostly slow boxes: see chain.saddles(), or give the chain a diffusivity."
    )
