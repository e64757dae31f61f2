"""Inlets and outlets as surfaces: what crosses them in a period, where and when."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .types import Array, Indices


@dataclass(frozen=True, eq=False)
class Surface:
    """A list of cells. A cell is the face of one box on the boundary, during one part of the period."""

    flux: Array
    """The volume that crosses each cell, in the unit of the grid's volumes."""

    phase: Array
    """When it crosses, as a fraction of the period."""

    beside: Indices
    """The state that lies just inside."""

    index: Indices
    """The box in which the cell is drawn, of shape (dim, cells). It lies outside, the further the earlier its
    fluid left or the later it enters."""

    port: NDArray[np.str_]
    """The name of the opening that the cell belongs to."""

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.port.tolist()))


@dataclass(frozen=True, eq=False)
class Crossings:
    """The three blocks that complete the matrix P of the boxes. Each entry is a share of its row's fluid.

    With the inflow s (a row vector over the inlet's cells), a period takes the mass v to v P + s `entering`, and lets
    out v `leaving` + s `direct`.
    """

    inlet: Surface
    outlet: Surface
    entering: sparse.csr_array
    leaving: sparse.csr_array
    direct: sparse.csr_array

    def outflow(self, mass: Array, inflow: Array) -> Array:
        """What crosses each cell of the outlet in the next period."""
        return mass @ self.leaving + inflow @ self.direct
