"""A self-communicating class, and the chaotic saddle or island that it stands for."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from ..core.grid import Domain
from ..core.types import Mask
from . import fields
from .linear.classes import Classes


@dataclass(frozen=True, eq=False, repr=False)
class Saddle:
    """One class of boxes to which fluid can return, from `Chain.saddles`.

    `eigenvalue` is the share of the class's fluid that is still in it a period later, in the long run.
    The eigenvectors are exactly zero off the boxes that the class reaches or is reached from, and
    scaled so that their largest entry in size is 1.
    """

    eigenvalue: float
    label: int = field(kw_only=True)
    _classes: Classes = field(kw_only=True)
    _domain: Domain | None = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Saddle of {self.size:,} boxes, eigenvalue {self.eigenvalue:.6f}>"

    @property
    def size(self) -> int:
        """The number of boxes in the class."""
        return int(self._classes.sizes[self.label])

    @property
    def escape_rate(self) -> float:
        """-log(eigenvalue), per period."""
        return abs(math.log(self.eigenvalue))

    @property
    def _members(self) -> Mask:
        return self._classes.labels == self.label

    @property
    def boxes(self) -> xr.DataArray:
        """True on the class."""
        return fields.field(self._domain, self._members, "class")

    @cached_property
    def unstable(self) -> xr.DataArray:
        """The left eigenvector, w P = eigenvalue w: along the unstable manifold. Nonnegative if `maximal`."""
        return self._eigenvector(left=True)

    @cached_property
    def stable(self) -> xr.DataArray:
        """The right eigenvector: along the stable manifold. Nonnegative if `maximal_backward`."""
        return self._eigenvector(left=False)

    @cached_property
    def maximal(self) -> bool:
        """Whether every other class that this one reaches has a smaller eigenvalue."""
        return all(value < self.eigenvalue - 1e-10 for value in self._others(backward=False))

    @cached_property
    def maximal_backward(self) -> bool:
        """Whether every other class that reaches this one has a smaller eigenvalue: maximal for P transposed."""
        return all(value < self.eigenvalue - 1e-10 for value in self._others(backward=True))

    def reaches(self, other: "Saddle") -> bool:
        """Whether fluid can get from this class to `other`."""
        if getattr(other, "_classes", None) is not self._classes:
            raise ValueError("other is no saddle of this chain. Take both from one call of chain.saddles().")
        return bool(self._downstream[other._members].any())

    @cached_property
    def _downstream(self) -> Mask:
        return self._classes.reached(self._members)

    def _others(self, backward: bool) -> list[float]:
        classes = self._classes
        reached = classes.reached(self._members, backward=True) if backward else self._downstream
        labels = [k for k in classes.recurrent if k != self.label and reached[classes.members(k)[0]]]
        return [classes.leading(k)[0] for k in labels]

    def _eigenvector(self, left: bool) -> xr.DataArray:
        if any(abs(value - self.eigenvalue) < 1e-12 for value in self._others(backward=not left)):
            raise ValueError(
                f"This class has no {'left' if left else 'right'} eigenvector, as it is linked to another "
                f"with the same eigenvalue, {self.eigenvalue:g}. Use that class's, or this one's `boxes`."
            )
        classes, vector = self._classes, np.zeros(len(self._members))
        vector[self._members] = classes.leading(self.label, left)[1]
        passed = vector @ classes.matrix if left else classes.matrix @ vector
        vector += classes.solve(passed, left, skip=self._members, shift=self.eigenvalue)
        name = "left eigenvector" if left else "right eigenvector"
        return fields.field(self._domain, vector / np.abs(vector).max(), name)
