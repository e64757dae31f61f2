"""The Markov chain of an open flow.

A *state* is a box. `P[i, j]` is the share of box i's fluid that is in box j a period later, and what a
row lacks of 1 has left. Mass is a row vector, so a period takes v to v P. Fields hold concentration,
which on equal boxes is the same thing. A *class* is a largest set of states that all reach each other.
It is *self-communicating* if fluid can return to it, and *closed* if none leaves.
"""

import os
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..core import checks
from ..core.grid import Domain
from ..core.parallel import progress
from ..core.types import Array
from . import fields, storage
from . import slow_modes as closed
from .linear.classes import Classes
from .saddle import Saddle
from .sources import Source, concentration

_SINKS = (
    "Some fluid is held for over 1e12 periods, longer than the solve can measure; chain.trapped() shows "
    "where. {} Such sinks usually come from the integrator: use a smaller step, or method='area'."
)


class Chain:
    """Any substochastic matrix, dense or sparse. `om.ulam` gives one that also has a grid.

    `matrix` is P, as a read-only `scipy.sparse.csr_array`. `attrs` records how it was made.

    >>> om.Chain([[0.5, 0.25], [0, 0.5]]).invariant([1, 0]).values
    array([2., 1.])
    """

    observations: Any = None  # the observations behind a chain from trajectories, for om.bootstrap

    def __init__(self, matrix: Any) -> None:
        self._set(_substochastic(matrix, copy=True), None, {})

    def _set(self, matrix: sparse.csr_array, domain: Domain | None, attrs: dict[str, Any]) -> None:
        self.matrix, self.domain, self.attrs = matrix, domain, attrs
        matrix.data.flags.writeable = False  # the classes and factors are cached

    @classmethod
    def assemble(cls, matrix: Any, domain: Domain | None, attrs: dict[str, Any]) -> "Chain":
        chain = cls.__new__(cls)
        chain._set(_substochastic(matrix, copy=False), domain, attrs)
        return chain

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in ("matrix", "domain", "attrs")}

    def __repr__(self) -> str:
        size = f"{self.matrix.shape[0]:,} states, {self.matrix.nnz:,} transitions"
        if self.domain is None:
            return f"<Chain: {size}>"
        settings = ", ".join(f"{name}={value:g}" for name, value in self.attrs.get("parameters", {}).items())
        boxes, method = " x ".join(map(str, self.domain.grid.shape)), self.attrs.get("method")
        how = f", {self.attrs['samples']} samples a box" if method == "sampling" else f", by {method}"
        return f"<Chain of {self.attrs.get('flow')}({settings}): {boxes} boxes{how}; {size}>"

    @cached_property
    def solver(self) -> Classes:
        job = f"Solving on {self.matrix.shape[0]:,} states"
        checks.memory(100.0 * self.matrix.shape[0], job, "Use a larger box_size.")
        if self.attrs.get("periodic") is False and not np.ndim(self.attrs["t0"]):
            checks.warn(
                "This chain covers one interval of a flow that is not periodic, and this result treats that interval "
                "as repeating. Use om.transient, or give om.ulam a list as t0 to average over intervals."
            )
        return Classes(self.matrix)

    def _field(self, values: Any, name: str) -> xr.DataArray:
        return fields.field(self.domain, values, name)

    def _dye(self, mass: Array) -> xr.DataArray:
        return self._field(mass / fields.volumes(self.domain), "concentration")

    def _mass(self, name: str, given: Any, shares: Array | None = None) -> Array:
        values = concentration(name, given, self.domain, self.matrix.shape[0], shares)
        return values * fields.volumes(self.domain) * (1.0 if shares is None else shares)

    def inflow(self, source: Any) -> Array:
        """The mass that a source adds in a period: on the inlet, or everywhere if there is none."""
        if not isinstance(source, dict):
            return self._mass("source", source, self.domain.inlet if self.domain else None)
        inlets = self._ports("inlet")
        names = [checks.choice("An inlet in source", name, inlets) for name in source]
        return sum((self._mass("source", source[name], inlets[name]) for name in names), self._mass("source", 0))

    def _ports(self, kind: str) -> dict[str, Array]:
        ports = self.domain.ports if self.domain else {}
        if not (found := {k.removeprefix(kind + " "): v for k, v in ports.items() if k.startswith(kind)}):
            raise ValueError(f"This chain has no named {kind}s. Only a window on a flow has, where fluid crosses it.")
        return found

    def evolve(self, source: Source | None = None, steps: int = 8, start: Source | None = None) -> xr.DataArray:
        """v_1 ... v_steps of v_k = v_(k-1) P + source, along a first dimension `step`.

        `start` is v_0 on the whole grid, in any form that a source takes. Both default to zero.
        """
        steps, n = checks.count("steps", steps), self.matrix.shape[0]
        checks.memory(16.0 * steps * n, f"Keeping steps={steps:,}", "Take fewer, and go on with start=.")
        inflow = self.inflow(0 if source is None else source)
        mass, frames = self._mass("start", 0 if start is None else start), []
        for _ in progress(range(steps), "Evolving"):
            mass = mass @ self.matrix + inflow
            frames.append(self._dye(mass))
        return xr.concat(frames, "step", join="override").assign_coords(step=np.arange(1, steps + 1))

    def invariant(self, source: Source) -> xr.DataArray:
        """The pattern that a constant source settles to: v = source (I - P)^-1.

        A dead zone (see `trapped`) stays at zero, unless the source feeds it. Then dye piles up there
        without end, those boxes are NaN, a warning says so, and the rest of the field is exact.
        """
        inflow, classes = self.inflow(source), self.solver
        if classes.closed.all():
            raise ValueError("Nothing leaves this chain, so a source piles up for ever. Use chain.stationary().")
        mass, total = classes.solve(inflow, left=True), max(np.abs(inflow).sum(), 1e-300)
        if classes.closed.any():
            fed = classes.closed & classes.reached(inflow != 0)
            kept = np.abs(inflow + mass @ self.matrix)[fed].sum() / total
            mass[fed] = np.nan
            checks.warn(
                f"Dead zones take up {classes.closed.sum():,} of the boxes; chain.trapped() shows where. "
                + (f"They keep {kept:.2g} of the dye for ever, and are NaN where it gathers. " if fed.any() else "")
                + "The field is exact elsewhere."
            )
        if classes.inexact:
            kept = sum(classes.block(k).withheld(mass[classes.members(k)]) for k in classes.inexact) / total
            checks.warn(_SINKS.format(f"Values there are too small, and the outlet lacks {kept:.1e} of the dye."))
        return self._dye(mass)

    def inlet(self, field: xr.DataArray) -> xr.DataArray:
        """The part of a field that came in during the last period."""
        return fields.opening(self.domain, field, "inlet")

    def outlet(self, field: xr.DataArray) -> xr.DataArray:
        """The part of a field that leaves in the next period. Unequal flux adds a coordinate `weight`."""
        return fields.opening(self.domain, field, "outlet")

    def visits(self, b: Array, left: bool) -> Array:
        """b (I - P)^-1 or (I - P)^-1 b, for b >= 0, and infinite where the series diverges."""
        classes = self.solver
        visits = np.maximum(classes.solve(b, left), 0)
        if classes.closed.any() and left:
            visits[classes.closed & classes.reached(b > 0)] = np.inf
        elif classes.closed.any():
            visits[classes.reached(classes.closed & (b > 0), backward=True)] = np.inf
        if classes.inexact:
            checks.warn(_SINKS.format("Times that involve it are lower bounds."))
        return visits

    def _unit(self, state: Any) -> Array:
        n = self.matrix.shape[0]
        if checks.count("state", state, at_least=0) >= n:
            raise ValueError(f"state is {state}, and the chain has {n:,}. Pass a number from 0 to {n - 1}.")
        return np.eye(1, n, int(state))[0]

    def fundamental_row(self, state: int) -> xr.DataArray:
        """A row of (I - P)^-1: the expected visits to each box, for fluid that starts in `state`."""
        return self._field(self.visits(self._unit(state), left=True), "visits")

    def fundamental_column(self, state: int) -> xr.DataArray:
        """A column of (I - P)^-1: the expected visits to `state`, for fluid that starts in each box."""
        return self._field(self.visits(self._unit(state), left=False), "visits")

    def residence_time(self, backward: bool = False) -> xr.DataArray:
        """The expected number of periods in the domain, this one included: (I - P)^-1 times ones.

        With `backward`, the periods already spent there, which are the column sums. The time is infinite
        in a dead zone, and forward also wherever fluid has some chance to reach one.
        """
        backward = checks.flag("backward", backward)
        volumes = fields.volumes(self.domain) if backward else 1.0
        times = self.visits(np.ones(self.matrix.shape[0]) * volumes, left=backward) / volumes
        return self._field(times, f"{'backward' if backward else 'forward'} residence time (periods)")

    def trapped(self) -> xr.DataArray:
        """True on dead zones: closed classes, and sinks that hold fluid for over 1e12 periods."""
        return self._field(self.solver.closed | self.solver.sinks, "trapped")

    @cached_property
    def _saddles(self) -> list[Saddle]:
        classes = self.solver
        found = [
            Saddle(classes.leading(label)[0], label=label, _classes=classes, _domain=self.domain)
            for label in progress(classes.recurrent, "Eigenvalues")
        ]
        return sorted(found, key=lambda saddle: (-round(saddle.eigenvalue, 12), -saddle.size))

    def saddles(self) -> list[Saddle]:
        """One for each self-communicating class, largest eigenvalue first. Empty if all fluid passes through."""
        return list(self._saddles)

    def escape_rate(self) -> float:
        """-log of the leading eigenvalue: the rate per period at which the last fluid leaves."""
        return self._saddles[0].escape_rate if self._saddles else np.inf

    def connectivity(self) -> pd.DataFrame:
        """For a window: the share of each inlet's fluid (rows) that leaves by each outlet (columns).

        The column "lost" is what strands, or stays for ever.
        """
        inlets, outlets = self._ports("inlet"), self._ports("outlet")
        table = {}
        for name, shares in inlets.items():
            inflow = self._mass("source", 1, shares)
            mass = self.solver.solve(inflow / inflow.sum(), left=True)
            table[name] = {outlet: mass @ exits for outlet, exits in outlets.items()}
        result = pd.DataFrame(table).T.rename_axis(index="inlet", columns="outlet")
        return result.assign(lost=(1 - result.sum(axis=1)).clip(lower=0).round(12))

    def classes(self) -> xr.DataArray:
        """Each box's communicating class, as a number. Sorting by it makes P block lower triangular."""
        return self._field(self.solver.labels.copy(), "class")

    @cached_property
    def _stationary(self) -> Array:
        if (leak := 1 - self.matrix.sum(axis=1).min()) > 1e-9:
            raise ValueError(
                f"This needs a closed flow, but a box of this chain loses {leak:.2g} of its fluid in a period. "
                "Pass closed=True to the mixer; for an open flow, see saddles() and invariant()."
            )
        return closed.long_run(self.solver, self._mass("start", 1))

    def stationary(self) -> xr.DataArray:
        """For a closed flow: the density with v P = v to which a uniform one settles. Its mean is 1."""
        return self._dye(self._stationary)

    def _slow_modes(self, count: int) -> Any:
        if count >= self.matrix.shape[0]:
            raise ValueError(f"The chain has only {self.matrix.shape[0]} states, too few for this.")
        return closed.slow_modes(self.matrix, self._stationary, count)

    def second_eigenvalue(self) -> float | complex:
        """For a closed flow: the eigenvalue of largest real part after 1. The nearer 1, the slower the mixing."""
        value = complex(self._slow_modes(1)[0][0])
        return value if value.imag else value.real

    def almost_invariant_sets(self, count: int = 2) -> xr.DataArray:
        """For a closed flow: each box's set, from 0 to count - 1, by the slowest right eigenvectors.

        The attribute `retention` gives the share of each set's fluid that is still in it a period later.
        """
        labels = closed.partition(self._slow_modes(checks.count("count", count, at_least=2) - 1)[1])
        sets = [labels == k for k in np.unique(labels)]
        retention = [float((self.matrix @ inside)[inside].mean()) for inside in sets]
        return self._field(labels, "almost-invariant set").assign_attrs(retention=retention)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chain as NetCDF, whole or not at all. `om.load` reads it back."""
        storage.write(path, self.matrix, self.domain, self.attrs)


def load(path: str | os.PathLike[str]) -> Chain:
    """The chain that `Chain.save` wrote, in this or any earlier release."""
    return Chain.assemble(*storage.read(path))


def _substochastic(given: Any, copy: bool) -> sparse.csr_array:
    try:
        given = given if sparse.issparse(given) else np.asarray(given)
        if given.dtype.kind not in "biuf":
            raise ValueError
    except ValueError as error:
        raise ValueError("matrix must hold real numbers, in rows of equal length.") from error
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise ValueError(f"matrix has shape {given.shape}. Pass a square matrix with at least one row.")
    matrix = sparse.csr_array(given, dtype=float, copy=copy)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not matrix.data.min(initial=0) >= 0:
        raise ValueError("matrix has a negative or NaN entry. A substochastic matrix holds shares from 0 to 1.")
    sums = matrix @ np.ones(matrix.shape[0])
    if sums.max() > 1 + 1e-9:
        raise ValueError(
            f"matrix is not substochastic: row {sums.argmax()} sums to {sums.max():.10g}. P[i, j] is the share "
            "going from i to j, so transpose it if its columns sum to at most 1, or else scale its rows."
        )
    return matrix
