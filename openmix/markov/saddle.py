"""A self-communicating class, and the chaotic saddle or island that it stands for."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..core.partition import Partition
from ..core.types import Field, Mask
from .linear.classes import Classes

_SMALLER = 1e-10  # by how much an eigenvalue must be under another to count as smaller
_EQUAL = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Saddle:
    r"""One class of boxes to which fluid can return, from `Chain.saddles`.

    .. math:: w P = \lambda w, \qquad P u = \lambda u

    The `eigenvalue` is the share of the class's fluid that is still in it a period later, in the long run. The
    eigenvectors w (`unstable`) and u (`stable`) are exactly zero off the boxes that the class reaches or is reached
    from, and scaled so that their largest entry in size is 1.

    Examples
    --------
    >>> slow, fast = om.Chain([[0.5, 0.3], [0, 0.8]]).saddles()
    >>> slow.eigenvalue, fast.reaches(slow), fast.maximal
    (0.8, True, False)
    """

    eigenvalue: float
    label: int = field(kw_only=True)
    solver: Classes = field(kw_only=True)
    _partition: Partition = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Saddle of {self.size:,} boxes, eigenvalue {self.eigenvalue:.6f}>"

    @property
    def size(self) -> int:
        """The number of boxes in the class."""
        return int(self.solver.sizes[self.label])

    @property
    def escape_rate(self) -> float:
        """-log(eigenvalue), per period."""
        return abs(math.log(self.eigenvalue))

    @property
    def boxes(self) -> Field:
        """True on the class."""
        return self._partition.field(self._members, "class")

    @cached_property
    def unstable(self) -> Field:
        """The left eigenvector, which lies along the unstable manifold. Nonnegative if `maximal`."""
        return self._eigenvector(left=True)

    @cached_property
    def stable(self) -> Field:
        """The right eigenvector, which lies along the stable manifold. Nonnegative if `maximal_backward`."""
        return self._eigenvector(left=False)

    @cached_property
    def maximal(self) -> bool:
        """Whether every other class that this one reaches has a smaller eigenvalue."""
        return all(other < self.eigenvalue - _SMALLER for other in self._eigenvalues_in(self._downstream))

    @cached_property
    def maximal_backward(self) -> bool:
        """Whether it is maximal for P transposed, so that every class that reaches it has a smaller eigenvalue."""
        return all(other < self.eigenvalue - _SMALLER for other in self._eigenvalues_in(self._upstream))

    def reaches(self, other: "Saddle") -> bool:
        """Whether fluid can get from this class to `other`, a saddle of the same chain."""
        if not isinstance(other, Saddle) or other.solver is not self.solver:
            raise ValueError("other is no saddle of this chain. Take both from one call of chain.saddles().")
        return bool(self._downstream[self.solver.members(other.label)].any())

    @property
    def _members(self) -> Mask:
        return self.solver.labels == self.label

    @cached_property
    def _downstream(self) -> Mask:
        return self.solver.reached(self._members)

    @cached_property
    def _upstream(self) -> Mask:
        return self.solver.reached(self._members, backward=True)

    def _eigenvalues_in(self, states: Mask) -> list[float]:
        """The leading eigenvalues of the other classes among these states."""
        eigenvalues = []
        for label in self.solver.recurrent:
            if label != self.label and states[self.solver.members(label)[0]]:
                eigenvalue, _ = self.solver.leading(label)
                eigenvalues.append(eigenvalue)
        return eigenvalues

    def _eigenvector(self, left: bool) -> Field:
        name = "left eigenvector" if left else "right eigenvector"
        linked = self._downstream if left else self._upstream
        if any(abs(other - self.eigenvalue) < _EQUAL for other in self._eigenvalues_in(linked)):
            raise ValueError(
                f"This class has no {name}, as it is linked to another with the same eigenvalue, "
                f"{self.eigenvalue:g}. Use that class's, or this one's `boxes`."
            )

        classes = self.solver
        _, on_class = classes.leading(self.label, left)
        vector = np.zeros(len(classes.labels))
        vector[self._members] = on_class

        # Off the class, the eigenvalue equation is a linear system that the class's own part feeds.
        passed_on = vector @ classes.matrix if left else classes.matrix @ vector
        vector += classes.solve(passed_on, left, skip=self._members, shift=self.eigenvalue)
        return self._partition.field(vector / np.abs(vector).max(), name)
