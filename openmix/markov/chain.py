"""The Markov chain of an open flow.

A *state* is a box. `P[i, j]` is the share of box i's fluid that is in box j a period later, and what a
row lacks of 1 has left. Mass is a row vector, so a period takes v to v P. Fields hold concentration,
which on equal boxes is the same thing. A *class* is a largest set of states that all reach each other.
It is *self-communicating* if fluid can return to it, and *closed* if none leaves.
"""

import os
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..core import checks
from ..core.grid import Domain
from ..core.parallel import progress
from ..core.types import Array, Attrs, Field
from . import coherent, feeding, fields, openings, slow_modes, storage, transitions, visits
from .connectivity import connectivity
from .linear.classes import Classes
from .organizers import Organizers
from .saddle import Saddle
from .source_target_sets import Place, terminals
from .sources import Pattern, Source, concentration
from .substochastic import ROUNDING, Matrix, substochastic


class Chain:
    """The Markov chain v -> v P, for a row vector v of masses. `om.ulam` gives one that also has a grid.

    `matrix` is P, as a read-only `scipy.sparse.csr_array`. `attrs` records how it was made.

    Parameters
    ----------
    matrix
        Any square matrix, dense or sparse, of shares from 0 to 1 whose rows sum to at most 1.

    Examples
    --------
    >>> om.Chain([[0.5, 0.25], [0, 0.5]]).invariant([1, 0]).values
    array([2., 1.])
    """

    matrix: sparse.csr_array
    attrs: Attrs
    domain: Domain | None
    observations: object = None  # the steps behind a chain from trajectories, for om.bootstrap

    def __init__(self, matrix: Matrix) -> None:
        self.__setstate__({"matrix": substochastic(matrix, copy=True), "domain": None, "attrs": {}})

    @classmethod
    def assemble(cls, matrix: Matrix, domain: Domain | None, attrs: Attrs) -> "Chain":
        """A chain on a domain, which takes the matrix over without a copy.

        :meta private:
        """
        chain = cls.__new__(cls)
        chain.__setstate__({"matrix": substochastic(matrix, copy=False), "domain": domain, "attrs": attrs})
        return chain

    def __getstate__(self) -> Attrs:
        return {"matrix": self.matrix, "domain": self.domain, "attrs": self.attrs}

    def __setstate__(self, state: Attrs) -> None:
        vars(self).update(state)
        self.matrix.data.flags.writeable = False  # the classes and factors are cached

    def __repr__(self) -> str:
        size = f"{self._states:,} states, {self.matrix.nnz:,} transitions"
        if self.domain is None:
            return f"<Chain: {size}>"

        parameters = ", ".join(f"{name}={value:g}" for name, value in self.attrs.get("parameters", {}).items())
        boxes = " x ".join(map(str, self.domain.grid.shape))
        return f"<Chain of {self.attrs.get('flow')}({parameters}): {boxes} boxes, {_how(self.attrs)}; {size}>"

    @property
    def _states(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def solver(self) -> Classes:
        """The classes, and the solves through them.

        :meta private:
        """
        checks.memory(100.0 * self._states, f"Solving on {self._states:,} states", "Use a larger box_size.")
        if self.attrs.get("periodic") is False and not np.ndim(self.attrs["t0"]):
            checks.warn(
                "This chain covers one interval of a flow that is not periodic, and this result treats that interval "
                "as repeating. Use om.transient, or give om.ulam a list as t0 to average over intervals."
            )
        return Classes(self.matrix)

    def inflow(self, source: Source) -> Array:
        """The mass that a source adds to each state in a period.

        :meta private:
        """
        return feeding.feed(self.domain, self._states, source).mass

    def _mass(self, name: str, pattern: Pattern) -> Array:
        return concentration(name, pattern, self.domain, self._states) * fields.volumes(self.domain)

    def _dye(self, mass: Array) -> Field:
        return fields.field(self.domain, mass / fields.volumes(self.domain), "concentration")

    def evolve(self, source: Source | None = None, steps: int = 8, start: Pattern | None = None) -> Field:
        """The fields v_1 ... v_steps of v_k = v_(k-1) P + source, along a first dimension `step`.

        Parameters
        ----------
        source
            The concentration of the inflow, by default zero.
        steps
            The number of periods.
        start
            The concentration v_0 on the whole grid, in any form that a source takes; by default zero.

        Examples
        --------
        >>> om.Chain([[0.5]]).evolve([1], steps=3).values.ravel()
        array([1.  , 1.5 , 1.75])
        """
        steps = checks.count("steps", steps)
        checks.memory(16.0 * steps * self._states, f"Keeping steps={steps:,}", "Take fewer, and go on with start=.")
        source = 0 if source is None else source
        fed = feeding.feed(self.domain, self._states, source)
        mass = self._mass("start", 0 if start is None else start)

        frames = []
        for _ in progress(range(steps), "Evolving"):
            mass = mass @ self.matrix + fed.mass
            frames.append(self._dye(mass))

        dye = xr.concat(frames, "step", coords="minimal", compat="override", join="override")
        return feeding.record(dye.assign_coords(step=np.arange(1, steps + 1)), self.domain, source, fed)

    def invariant(self, source: Source) -> Field:
        """The pattern that a constant source settles to: v = source (I - P)^-1.

        A dead zone (see `trapped`) stays at zero, unless the source feeds it. Then dye piles up there
        without end, those boxes are NaN, a warning says so, and the rest of the field is exact.

        Parameters
        ----------
        source
            The concentration of the inflow, in any unit. The field has the same.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).invariant([1, 0]).values
        array([1., 4.])
        """
        fed = feeding.feed(self.domain, self._states, source)
        dye = self._dye(visits.settled(self.solver, fed.mass))
        dye.encoding["settled"] = True
        return feeding.record(dye, self.domain, source, fed)

    def inlet(self, field: Field | ArrayLike) -> Field:
        """The fluid that a field was fed with in one period. Unequal flux adds a coordinate `weight`.

        Examples
        --------
        >>> chain = om.ulam(om.double_gyre(), box_size=1/4)
        >>> chain.inlet(chain.invariant(om.stripes(2))).values[0]
        array([-1., -1.,  1.,  1.])
        """
        return openings.read(self.domain, field, "inlet")

    def outlet(self, field: Field | ArrayLike) -> Field:
        """The fluid of a field that comes out in one period. Unequal flux adds a coordinate `weight`.

        Along the flow, the result runs from what came out last to what came out first.

        Examples
        --------
        >>> chain = om.ulam(om.double_gyre(alpha=0), box_size=1/4)
        >>> chain.outlet(chain.invariant(om.stripes(2))).values[0]
        array([-1., -1.,  1.,  1.])
        """
        outlet = openings.read(self.domain, field, "outlet")

        # Counting particles makes even a uniform feed uneven. The length scale allows for that, if it is told.
        is_settled = isinstance(field, xr.DataArray) and field.encoding.get("settled", False)
        is_centred = sum(outlet.attrs.get("feed", (0, 0))) == 0
        if is_settled and not is_centred and self.attrs.get("method") in ("sampling", "counting"):
            outlet.encoding["uniform"] = self._uniform_outlet
        return outlet

    @cached_property
    def _uniform_outlet(self) -> Field:
        with checks.collected():  # the solve that gave the user's field has issued them
            return openings.read(self.domain, self.invariant(1), "outlet")

    def _unit(self, state: int) -> Array:
        if checks.count("state", state, at_least=0) >= self._states:
            raise ValueError(
                f"state is {state}, and the chain has {self._states:,}. Pass a number from 0 to {self._states - 1}."
            )
        return np.eye(1, self._states, int(state))[0]

    def fundamental_row(self, state: int) -> Field:
        """A row of (I - P)^-1: the expected visits to each box, for fluid that starts in `state`.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).fundamental_row(0).values
        array([1., 4.])
        """
        return fields.field(self.domain, visits.expected(self.solver, self._unit(state), left=True), "visits")

    def fundamental_column(self, state: int) -> Field:
        """A column of (I - P)^-1: the expected visits to `state`, for fluid that starts in each box.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).fundamental_column(0).values
        array([1., 0.])
        """
        return fields.field(self.domain, visits.expected(self.solver, self._unit(state), left=False), "visits")

    def residence_time(self, backward: bool = False) -> Field:
        """The expected number of periods in the domain, this one included: (I - P)^-1 times ones.

        The time is infinite in a dead zone. Of a box that sends only a part of its fluid there, it is the time of
        the rest, and the attribute `trapped_share` is the part of all the fluid that never leaves. A bare matrix, and
        the methods "sampling" and "area", keep to the definition instead: such a box's time is infinite too.

        Parameters
        ----------
        backward
            Give the periods already spent in the domain, which are the column sums.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).residence_time().values
        array([5., 4.])
        """
        volumes = np.ones(self._states) * fields.volumes(self.domain)
        if checks.flag("backward", backward):
            times = visits.expected(self.solver, volumes, left=True) / volumes
            return fields.field(self.domain, times, "backward residence time (periods)", "periods")

        name = "forward residence time (periods)"
        if self.attrs.get("method") not in ("conservative", "counting"):
            times = visits.expected(self.solver, np.ones(self._states), left=False)
            return fields.field(self.domain, times, name, "periods")

        chance = visits.escape_chance(self.solver)
        share = float(np.average(1 - chance, weights=volumes))
        if chance.any() and not chance.all():
            checks.warn(
                f"{share:.1%} of the fluid ends in {self.solver.closed.sum():,} boxes that it never leaves; "
                "chain.trapped() shows where. The times are those of the rest, and infinite where no fluid gets out."
                + visits.advice_on_traps(self.attrs)
            )
        times = visits.time_to_escape(self.solver, chance) if chance.any() else np.full(self._states, np.inf)
        return fields.field(self.domain, times, name, "periods").assign_attrs(trapped_share=share)

    def trapped(self) -> Field:
        """True on dead zones: closed classes, and sinks that hold fluid for over 1e12 periods.

        Examples
        --------
        >>> om.Chain([[0.5, 0.25], [0, 1]]).trapped().values
        array([False,  True])
        """
        return fields.field(self.domain, self.solver.closed | self.solver.sinks, "trapped")

    @cached_property
    def organizers(self) -> Organizers:
        """The classes that belong to the flow, and the tail that they leave.

        :meta private:
        """
        return Organizers(self.solver, self.domain, self.attrs)

    def saddles(self) -> list[Saddle]:
        """The chaotic saddles, fixed points and islands, largest eigenvalue first. Empty if all fluid passes through.

        Each is a self-communicating class. Boxes that keep some fluid only because it drifts slowly, as it does
        along a no-slip wall, are left out.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).saddles()
        [<Saddle of 1 boxes, eigenvalue 0.750000>]
        """
        return list(self.organizers.saddles)

    def escape_rate(self) -> float:
        """-log of the leading eigenvalue: the rate per period at which the last fluid leaves.

        It is infinite if all fluid passes through. Beside a no-slip wall, with no diffusivity, the last fluid leaves
        as a power of time and at no rate: the result is then NaN, with a warning.

        Examples
        --------
        >>> round(om.Chain([[0.5]]).escape_rate(), 4)
        0.6931
        """
        return self.organizers.escape_rate()

    def connectivity(self) -> pd.DataFrame:
        """For a window: the share of each inlet's fluid (rows) that leaves by each outlet (columns).

        The column "lost" is what strands, or stays for ever.

        Examples
        --------
        >>> flow = om.from_function(lambda x, y, t: (0.25, 0), ((0, 1), (0, 1)))
        >>> float(om.ulam(flow, 1/4).connectivity().loc["left", "right"].round(6))
        1.0
        """
        return connectivity(self.domain, self.solver)

    def classes(self) -> Field:
        """Each box's communicating class, as a number. Sorting by it makes P block lower triangular.

        Examples
        --------
        >>> om.Chain([[0, 1, 0], [0.5, 0, 0.5], [0, 0, 0]]).classes().values.tolist()
        [1, 1, 0]
        """
        return fields.field(self.domain, self.solver.labels.copy(), "class")

    @cached_property
    def _stationary(self) -> Array:
        leak = 1 - self.matrix.sum(axis=1).min()
        if leak > ROUNDING:
            raise ValueError(
                f"This needs a closed flow, but a box of this chain loses {leak:.2g} of its fluid in a period. "
                "Pass closed=True to the mixer; for an open flow, see saddles() and invariant()."
            )
        return slow_modes.long_run(self.solver, self._mass("start", 1))

    def stationary(self) -> Field:
        """For a closed flow: the density with v P = v to which a uniform one settles. Its mean is 1.

        Examples
        --------
        >>> om.Chain([[0.9, 0.1], [0.3, 0.7]]).stationary().values.round(6)
        array([1.5, 0.5])
        """
        return self._dye(self._stationary)

    def _slow_modes(self, count: int, by_modulus: bool = False) -> tuple[NDArray[np.complex128], Array]:
        if count >= self._states:
            raise ValueError(f"The chain has only {self._states} states, too few for this.")
        return slow_modes.slow_modes(self.matrix, self._stationary, count, by_modulus)

    def second_eigenvalue(self) -> float | complex:
        """For a closed flow: the eigenvalue of largest real part after 1. The nearer 1, the slower the mixing.

        Where an axis wraps, it is that of largest modulus: a wave that drifts round keeps its size and turns its phase.

        Examples
        --------
        >>> round(om.Chain([[0.9, 0.1], [0.3, 0.7]]).second_eigenvalue(), 6)
        0.6
        """
        wraps = self.domain is not None and bool(self.domain.grid.wrap)
        values, _ = self._slow_modes(1, by_modulus=wraps)
        value = complex(values[0])
        return value if value.imag else value.real

    def almost_invariant_sets(self, count: int = 2) -> Field:
        """For a closed flow: each box's set, from 0 to `count` - 1, by the slowest right eigenvectors.

        The attribute `retention` gives the share of each set's fluid that is still in it a period later.

        Examples
        --------
        >>> om.Chain([[0.9, 0.1], [0.3, 0.7]]).almost_invariant_sets().retention
        [0.9, 0.7]
        """
        _, modes = self._slow_modes(checks.count("count", count, at_least=2) - 1)
        labels = slow_modes.partition(modes)
        volumes = np.ones(self._states) * fields.volumes(self.domain)

        retention = []
        for label in np.unique(labels):
            inside = labels == label
            staying = self.matrix @ inside
            retention.append(float(np.average(staying[inside], weights=volumes[inside])))
        sets = fields.field(self.domain, labels, "almost-invariant set")
        return sets.assign_attrs(retention=retention, sets=modes.shape[1] + 1)

    def coherent_sets(self, count: int = 2) -> xr.Dataset:
        r"""Split the fluid into `count` sets that each stay together for one period, wherever they go.

        With the volumes p and their image q = p P, the sets are clusters of the leading singular vectors of

        .. math:: \operatorname{diag}(p)^{1/2} \, P \, \operatorname{diag}(q)^{-1/2}.

        In an open chain, only the fluid that stays counts. For a longer time, build the chain with a longer period.

        Returns
        -------
        xarray.Dataset
            `initial` and `final` are each box's set at the start and at the end, from 0 to `count` - 1. The label -1
            marks land, fluid that leaves, and fluid that is new. `singular_value` falls from 1, and a good `count`
            ends just before a gap. The attribute `retention` is the share of each set's fluid that ends in it.
            `blurred` is 1 if a slight diffusion was added to P, because its sets were accidents of the grid.

        Examples
        --------
        >>> chain = om.Chain([[0, 0.1, 0.9], [0, 0.2, 0.8], [0.9, 0.1, 0]])
        >>> sets = chain.coherent_sets(2)
        >>> sets.initial.values, sets.final.values
        (array([0, 0, 1]), array([1, 0, 0]))
        """
        return coherent.coherent_sets(self.matrix, self.domain, checks.count("count", count, at_least=2))

    def transition_paths(self, a: Place, b: Place) -> xr.Dataset:
        """The fluid on its way from `a` to `b`: it last was in `a`, and will reach `b` before it returns or leaves.

        The flow is taken to have run for long. A chain with no grid has a volume of 1 in all.

        Parameters
        ----------
        a, b
            Sets of boxes: a mask, or where a source such as `lambda x, y: x < 1` is positive on the grid. Or `a`
            names an inlet and `b` an outlet, which for a channel are "inlet" and "outlet". A dict by name takes
            several, or parts of them: `{"inlet": lambda x, y: y > 0.5}`.

        Returns
        -------
        xarray.Dataset
            `forward` is the share of each box's fluid that reaches `b` before `a`, and `backward` the share that was
            in `a` more lately than in `b`. These are the committors. `density` is the concentration of the fluid
            that is under way. `current`, along `component`, is its flux per area: a velocity in the flow's units,
            or on the sphere in metres. With no grid, it is the rate at which paths leave each state. `rate` is
            the volume (in 2D, the area) that makes the journey in a unit of the flow's time.

        Examples
        --------
        >>> stream = om.from_function(lambda x, y, t: (0.25, 0), ((0, 1), (0, 2)))
        >>> paths = om.ulam(stream, 1/4).transition_paths("left", "right")
        >>> round(float(paths.rate), 6)
        0.5
        """
        start, end = terminals(self.domain, self._states, a, b)
        period = self.attrs.get("period", 1)
        return transitions.transition_paths(self.solver, self.domain, self.inflow(1), period, start, end)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chain as NetCDF, whole or not at all. `om.load` reads it back."""
        storage.write(path, self.matrix, self.domain, self.attrs)


def load(path: str | os.PathLike[str]) -> Chain:
    """The chain that `Chain.save` wrote, in this or any earlier release."""
    return Chain.assemble(*storage.read(path))


def _how(attrs: Attrs) -> str:
    """A few words on the method, for the chain's repr."""
    method = attrs.get("method")
    if method == "sampling":
        return f"{attrs['samples']} samples a box"
    if method != "conservative":
        return f"by {method}"
    if attrs["keeps_volume"]:
        return f"conservative, {attrs['balancing']:.1%} moved by balancing"
    return "keeping mass but not volume"
