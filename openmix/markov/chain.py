"""The Markov chain of an open flow.

A *state* is one part of the fluid, such as a box or a cell. `P[i, j]` is the share of state i's fluid that is in state
j a period later, and what a row lacks of 1 has left. Mass is a row vector, so a period takes v to v P. Fields hold
concentration: mass over volume. A *class* is a largest set of states that all reach each other.
It is *self-communicating* if fluid can return to it, and *closed* if none leaves.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..core import checks
from ..core.grid import Grid
from ..core.parallel import progress
from ..core.partition import Cells, Partition, is_same
from ..core.types import Array, Attrs, Field
from . import (
    boundary_values,
    coherent,
    geometry,
    modes,
    opening_fields,
    sites,
    slow_modes,
    storage,
    transitions,
    visits,
    washout,
)
from .linear import ConvergenceError
from .linear.classes import Classes
from .openings import Faces, Openings, in_sequence, regions
from .organizers import Organizers
from .properties import Properties
from .saddle import Saddle
from .source_target_sets import Place, source_and_target
from .sources import Pattern, Sites, Source, Stripes, concentrations
from .substochastic import ROW_SUM_TOLERANCE, Matrix, substochastic

_FIXED = ("matrix", "partition", "openings", "properties")  # the classes and factors that are cached depend on these
_LARGER_MODULUS = 1e-6
_STEADY = 1e-6  # the change in one period, over the largest mass, under which a field is steady


class Chain:
    """The Markov chain v -> v P, for a row vector v of masses. `om.ulam` gives one that also has a grid.

    `matrix` is P, as a read-only `scipy.sparse.csr_array`. `attrs` records how it was made, and changes no result.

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
    partition: Partition
    openings: Openings
    properties: Properties
    attrs: Attrs
    observations: object = None  # the steps behind a chain from trajectories, for om.bootstrap

    def __init__(self, matrix: Matrix) -> None:
        checked = substochastic(matrix, copy=True)
        self.__setstate__(Chain.assemble(checked, Cells.abstract(checked.shape[0])).__getstate__())

    @classmethod
    def assemble(
        cls,
        matrix: Matrix,
        partition: Partition,
        openings: Openings | None = None,
        properties: Properties | None = None,
        attrs: Attrs | None = None,
    ) -> Chain:
        """A chain on a partition, which takes the matrix over without a copy.

        :meta private:
        """
        chain = cls.__new__(cls)
        parts = substochastic(matrix, copy=False), partition, openings or regions(partition, {}, {})
        state = dict(zip(_FIXED, (*parts, properties or Properties()), strict=True))
        chain.__setstate__({**state, "attrs": attrs or {}})
        return chain

    def __getstate__(self) -> Attrs:
        return {name: getattr(self, name) for name in (*_FIXED, "attrs")}

    def __setstate__(self, state: Attrs) -> None:
        vars(self).update(state)
        self.matrix.data.flags.writeable = False

    def __setattr__(self, name: str, value: object) -> None:
        if name in _FIXED:
            raise AttributeError(f"A chain's {name} cannot be replaced. For another matrix, use chain.with_matrix(P).")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        size = f"{self.partition.states:,} states, {self.matrix.nnz:,} transitions"
        if "flow" not in self.attrs:
            return f"<Chain: {size}>"

        parameters = ", ".join(f"{name}={value:g}" for name, value in self.attrs.get("parameters", {}).items())
        states = " x ".join(map(str, self.partition.shape)) + (
            " boxes" if isinstance(self.partition, Grid) else " cells"
        )
        return f"<Chain of {self.attrs['flow']}({parameters}): {states}, {_how(self.attrs)}; {size}>"

    def with_matrix(self, matrix: Matrix) -> Chain:
        """A chain with another matrix, on the same states and with the same inlets and outlets.

        Parameters
        ----------
        matrix
            Dense or sparse, of the shape of this chain's. Its rows must sum to at most 1.

        Examples
        --------
        >>> chain = om.Chain([[0.5]])
        >>> chain.with_matrix(chain.matrix / 2).residence_time().values.round(4)
        array([1.3333])
        """
        checked = substochastic(matrix, copy=True)
        if checked.shape != self.matrix.shape:
            raise ValueError(f"matrix has shape {checked.shape}. Pass one of this chain's shape, {self.matrix.shape}.")
        openings = self.openings.draining_at_most(1 - checked.sum(axis=1))
        properties = replace(self.properties, is_closed=False)
        return Chain.assemble(checked, self.partition, openings, properties, self.attrs | {"method": "with_matrix"})

    def __matmul__(self, second: Chain) -> Chain:
        """`first @ second` is a period of the first chain and then one of the second, on the same states.

        Its period is their sum, and a source is fed during both. The outlet of a window or a mesh is all that leaves
        in that time. A channel's is what left during the second.

        Examples
        --------
        >>> first = om.Chain([[0, 1], [0, 0]])
        >>> second = om.Chain([[0, 0], [0.5, 0.25]])
        >>> (first @ second).matrix.toarray()
        array([[0.5 , 0.25],
               [0.  , 0.  ]])
        """
        if not isinstance(second, Chain):
            raise TypeError(f"A chain can be followed by a chain, not a {type(second).__name__}. See chain.matrix.")
        if not is_same(self.partition, second.partition):
            raise ValueError(f"{self!r} and {second!r} have different states. Give them the same bounds and box_size.")

        one, other = self.properties, second.properties
        share = one.period / (one.period + other.period)
        openings = in_sequence(self.openings, self.matrix, second.openings, second.matrix, share)
        attrs = self.attrs | {"method": "product", "period": one.period + other.period}
        return Chain.assemble(self.matrix @ second.matrix, self.partition, openings, one.then(other), attrs)

    @cached_property
    def solver(self) -> Classes:
        """The classes, and the solves through them.

        :meta private:
        """
        states = self.partition.states
        checks.memory(100.0 * states, f"Solving on {states:,} states", "Use a larger box_size.")
        if not self.properties.repeats:
            checks.warn(
                "This chain covers one interval of a flow that is not periodic, and this result treats that interval "
                "as repeating. Use om.transient, or give om.ulam a list as t0 to average over intervals."
            )
        return Classes(self.matrix)

    def inlet_sites(self) -> Sites:
        """The faces of the inlets, at which a source is evaluated.

        :meta private:
        """
        return sites.of_faces(self.partition, self.openings, self._faces("inlet"))

    def feed(self, source: Source) -> Array:
        """A source's concentration on each face of the inlets; or in each state, if there is no inlet.

        :meta private:
        """
        where = self.inlet_sites() if self.openings.inlet else sites.of_states(self.partition)
        return concentrations("source", source, where)

    def inflow(self, feed: Array | float) -> Array:
        """The mass that a `feed` adds to each state in a period.

        :meta private:
        """
        if not self.openings.inlet:
            return feed * self.partition.volumes
        return np.asarray((feed * self.openings.inlet.flux) @ self.openings.entering)

    def _faces(self, kind: str) -> Faces:
        faces = self.openings.inlet if kind == "inlet" else self.openings.outlet
        if not faces:
            raise ValueError(f"This chain has no {kind}. Build it from an open flow, or index the field yourself.")
        return faces

    def _dye(self, mass: Array) -> Field:
        return self.partition.field(mass / self.partition.volumes, "concentration")

    def with_feed(self, dye: Field, feed: Array, source: Source | None = None) -> Field:
        """The field, with the range of its feed as the attribute `feed`, and any values on the boundary.

        :meta private:
        """
        fed = feed[self.openings.inlet.flux > 0] if self.openings.inlet else feed
        is_striped = isinstance(source, Stripes)  # a narrow band may fill no box with its own colour
        dye = dye.assign_attrs(feed=(-1.0, 1.0) if is_striped else (float(fed.min()), float(fed.max())))
        return boundary_values.attached(dye, self.partition, feed if self.openings.lie_on_boundary else None)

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
        checks.memory(
            16.0 * steps * self.partition.states, f"Keeping steps={steps:,}", "Take fewer, and go on with start=."
        )
        source = 0 if source is None else source
        feed = self.feed(source)
        inflow = self.inflow(feed)
        first = concentrations("start", 0 if start is None else start, sites.of_states(self.partition))
        mass = first * self.partition.volumes

        frames = []
        for _ in progress(range(steps), "Evolving"):
            mass = mass @ self.matrix + inflow
            frames.append(self._dye(mass))

        dye = xr.concat(frames, "step", coords="minimal", compat="override", join="override")
        return self.with_feed(dye.assign_coords(step=np.arange(1, steps + 1)), feed, source)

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
        feed = self.feed(source)
        return self.with_feed(self._steady(feed), feed, source)

    def _steady(self, feed: Array | float) -> Field:
        return self._dye(visits.steady_mass(self.solver, self.inflow(feed)))

    def inlet(self, field: Field | ArrayLike | Source, name: str | None = None) -> Field:
        """The fluid that is fed in one period. Unequal flux adds a coordinate `weight`.

        Parameters
        ----------
        field
            A field of this chain, or a source, which stands for its `invariant` field.
        name
            One inlet, in place of them all.

        Examples
        --------
        >>> chain = om.ulam(om.double_gyre(), box_size=1/4)
        >>> chain.inlet(om.stripes(2)).values[0]
        array([-1., -1.,  1.,  1.])
        """
        faces = self._faces("inlet")
        whole = self._as_field(field)
        return self._on_faces(faces, name, boundary_values.at_inlet(whole, self.partition, self.openings), whole)

    def outlet(self, field: Field | ArrayLike | Source, name: str | None = None) -> Field:
        """The fluid that comes out in one period. Unequal flux adds a coordinate `weight`.

        Along the flow, the result runs from what came out last to what came out first. Counting particles makes even
        a uniform feed uneven. So for a steady field of such a chain, unless the feed's range is centred on zero, the
        coordinate `uniform` holds the outlet for a feed of 1, which `om.length_scale` allows for.

        Parameters
        ----------
        field
            A field of this chain, or a source, which stands for its `invariant` field. An array with a value for
            every state is a field.
        name
            One outlet, in place of them all.

        Examples
        --------
        >>> chain = om.ulam(om.double_gyre(alpha=0), box_size=1/4)
        >>> chain.outlet(om.stripes(2)).values[0]
        array([-1., -1.,  1.,  1.])
        """
        faces = self._faces("outlet")
        whole = self._as_field(field)
        outlet = self._on_faces(faces, name, boundary_values.at_outlet(whole, self.partition, self.openings), whole)

        is_centred = sum(whole.attrs.get("feed", (0, 0))) == 0
        if self.properties.is_counted and not is_centred and self._is_steady(whole):
            uniform = self._on_faces(faces, name, self._uniform_outlet, whole)
            return outlet.assign_coords(uniform=uniform.variable.to_base_variable().copy())
        return outlet

    def outlet_from_sites(self, values: Array) -> Field:
        """The steady outlet for a concentration on each face of the inlets.

        :meta private:
        """
        return self.outlet(self.with_feed(self._steady(values), values))

    def _as_field(self, given: Field | ArrayLike | Source) -> Field:
        """A field with the partition's dimensions last, from a field, an array of the same values, or a source."""
        partition = self.partition
        if isinstance(given, xr.DataArray) and set(partition.dims) <= set(given.dims):
            if tuple(given.sizes[dim] for dim in partition.dims) != partition.shape:
                raise ValueError(f"field has sizes {dict(given.sizes)}. Pass a field of this chain: {partition.shape}.")
            return given.transpose(..., *partition.dims)

        if not isinstance(given, Stripes | Mapping) and not callable(given):
            values = np.asarray(given)
            if values.shape in (partition.shape, (partition.states,)):
                return partition.field(partition.gather(values) if values.ndim > 1 else values, "")
        return self.invariant(given)

    def _on_faces(self, faces: Faces, name: str | None, values: Array, whole: Field) -> Field:
        chosen = np.ones(len(faces), bool) if name is None else faces.named(name)
        part = opening_fields.field(self.partition, self.openings, faces, chosen, values, whole)
        of_whole_only = ("ends", "wrap", *boundary_values.ATTRS)
        return part.assign_attrs({key: value for key, value in whole.attrs.items() if key not in of_whole_only})

    def _is_steady(self, dye: Field) -> bool:
        """Whether a period leaves the field as it is, wherever no feed is added."""
        if dye.shape != self.partition.shape:
            return False
        mass = np.nan_to_num(self.partition.gather(dye.values) * self.partition.volumes)
        change = (mass @ self.matrix - mass)[(self.openings.renewed == 0) & ~self.solver.closed]
        return bool(self.openings.inlet) and np.abs(change).max(initial=0) <= _STEADY * np.abs(mass).max()

    @cached_property
    def _uniform_outlet(self) -> Array:
        with checks.collected():  # the solve that gave the user's field has issued them
            return boundary_values.at_outlet(self._steady(1.0), self.partition, self.openings)

    def _unit(self, state: int) -> Array:
        states = self.partition.states
        if checks.count("state", state, at_least=0) >= states:
            raise ValueError(f"state is {state}, and the chain has {states:,}. Pass a number from 0 to {states - 1}.")
        return np.eye(1, states, int(state))[0]

    def fundamental_row(self, state: int) -> Field:
        """A row of (I - P)^-1: the expected visits to each box, for fluid that starts in `state`.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).fundamental_row(0).values
        array([1., 4.])
        """
        return self.partition.field(visits.expected(self.solver, self._unit(state), left=True), "visits")

    def fundamental_column(self, state: int) -> Field:
        """A column of (I - P)^-1: the expected visits to `state`, for fluid that starts in each box.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).fundamental_column(0).values
        array([1., 0.])
        """
        return self.partition.field(visits.expected(self.solver, self._unit(state), left=False), "visits")

    def residence_time(self, backward: bool = False, *, conditional: bool | None = None) -> Field:
        """The expected number of periods in the domain, this one included: (I - P)^-1 times ones.

        The time is infinite in a dead zone.

        Parameters
        ----------
        backward
            Give the periods already spent in the domain, which are the column sums.
        conditional
            What to give for a state that sends only a part of its fluid to a dead zone. If true, it is the time of
            the rest, and the attribute `trapped_share` is the part of all the fluid that never leaves. If false, it is
            infinite, by the definition. The default is true for a conservative chain and for tracks.

        Examples
        --------
        >>> om.Chain([[0, 1], [0, 0.75]]).residence_time().values
        array([5., 4.])
        """
        volumes = self.partition.volumes
        conditional = self.properties.conditional_times if conditional is None else conditional
        if checks.flag("backward", backward):
            times = visits.expected(self.solver, volumes.copy(), left=True) / volumes
            return self.partition.field(times, "backward residence time (periods)").assign_attrs(units="periods")

        name = "forward residence time (periods)"
        if not checks.flag("conditional", conditional):
            times = visits.expected(self.solver, np.ones(len(volumes)), left=False)
            return self.partition.field(times, name).assign_attrs(units="periods")

        chance = visits.escape_probability(self.solver)
        share = float(np.average(1 - chance, weights=volumes))
        if chance.any() and not chance.all():
            checks.warn(
                f"{share:.1%} of the fluid ends in {self.solver.closed.sum():,} boxes that it never leaves; "
                "chain.trapped() shows where. The times are those of the rest, and infinite where no fluid gets out."
                + self.properties.advice_on_traps
            )
        times = visits.time_to_escape(self.solver, chance) if chance.any() else np.full(len(volumes), np.inf)
        return self.partition.field(times, name).assign_attrs(units="periods", trapped_share=share)

    def age(self) -> Field:
        """The mean time since the fluid in each state entered the mixer, in the flow's unit of time.

        It is infinite in a dead zone, and NaN in the columns that stand for a channel's inlet and outlet.

        Examples
        --------
        >>> plug = om.from_function(lambda x, y, t: (0.25, 0), ((0, 1), (0, 1)))
        >>> om.ulam(plug, 1/4).age().values[:, 0].round(2)
        array([0.5, 1.5, 2.5, 3.5])
        """
        self._faces("inlet")
        age = washout.age_since_entry(self) * self.properties.period
        inside = self.openings.inside
        field = self.partition.field(np.where(inside, age, np.nan), "mean age")
        if inside.all():
            return field
        counts = self.partition.field(1.0 * inside, "").fillna(0)
        return field.assign_coords(weight=(field.dims, (counts * field.coords.get("weight", 1)).values))

    def residence_times(self, source: Source, steps: int | None) -> xr.Dataset:
        """What `om.residence_distribution` returns.

        :meta private:
        """
        return washout.distribution(self, source, steps)

    def mean_time(self) -> float:
        """The mean residence time of all the inflow.

        :meta private:
        """
        return washout.mean_periods(self) * self.properties.period

    def section(
        self,
        field: Field | ArrayLike | Source,
        *,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
    ) -> Field:
        """For the chain of a mesh: a field on a plane, weighted by the flux through it.

        Only the fluid that crosses in the direction of the net flow counts. In a pulsed flow the values are those at
        the start of the period, and the weights are the mean flux.

        Parameters
        ----------
        field
            A field of this chain, or a source, which stands for its `invariant` field.
        x, y, z
            The plane: give one of them, in metres.
        """
        mesh = geometry.of_mesh(self.partition, "section", "use field.sel(x=..., method='nearest')")
        given = [(axis, level) for axis, level in enumerate((x, y, z)) if level is not None]
        if len(given) != 1:
            raise ValueError("A section lies across one axis. Give one of x, y and z, as in section(dye, x=0.5).")

        ((axis, level),) = given
        whole = self._as_field(field)
        if whole.ndim > 1:
            raise ValueError("field holds several steps. Pick one, such as field.sel(step=8).")
        plane = mesh.section(whole.values, axis, checks.number("xyz"[axis], level))
        return plane.rename(whole.name).assign_attrs({key: whole.attrs[key] for key in {"feed"} & set(whole.attrs)})

    def compartments(self, count: int, csv: str | os.PathLike[str] | None = None) -> xr.Dataset:
        """For the chain of a mesh: a network of `count` connected, well-mixed zones, for a reactor model.

        Neighbouring cells are merged by Ward's method, where their mean age and their remaining time are alike; in a
        closed flow, their slowest modes. The flows between zones are the case's own net fluxes, with an equal flow
        each way for diffusion and eddies. So what enters each zone equals what leaves it. Well-mixed zones blur a
        sharp front in the residence times, and `F_error` says by how much.

        Parameters
        ----------
        count
            The number of zones.
        csv
            A folder, in which to write the network as `zones.csv` and `flows.csv`.

        Returns
        -------
        xarray.Dataset
            `label` is each cell's zone. `volume`, `inflow` and `outflow` lie along `zone`, and `exchange` is the flow
            from each `source` zone to each `target`, in m³ and m³/s. `inlet_flow` and `outlet_flow` split the inflow
            and the outflow by opening. For an open flow, `F_network` and `F_chain` are the two residence-time
            distributions over `time`, and `F_error` is their largest difference.
        """
        mesh = geometry.of_mesh(self.partition, "compartments", "see coherent_sets")
        network = mesh.compartments(self, checks.count("count", count))
        if csv is not None:
            geometry.write_network(csv, network)
        return network

    def to_vtk(self, path: str | os.PathLike[str], /, **fields: Field | ArrayLike | Source) -> None:
        """For the chain of a mesh: write fields on its own cells, for ParaView. This needs the extra `mesh`.

        Parameters
        ----------
        path
            The file, which ends in `.vtu`.
        fields
            Each field under the name that it gets there, as in `to_vtk("tank.vtu", age=chain.age())`.
        """
        mesh = geometry.of_mesh(self.partition, "to_vtk", "use field.to_netcdf(path), which ParaView also opens")
        arrays = {name: np.real(self._as_field(field).values.T) for name, field in fields.items()}
        mesh.write_vtk(path, {name: values + 0 for name, values in arrays.items()})  # VTK has no True

    def trapped(self) -> Field:
        """True on dead zones: closed classes, and sinks that hold fluid for over 1e12 periods.

        Examples
        --------
        >>> om.Chain([[0.5, 0.25], [0, 1]]).trapped().values
        array([False,  True])
        """
        return self.partition.field(self.solver.closed | self.solver.sinks, "trapped")

    @cached_property
    def organizers(self) -> Organizers:
        """The classes that belong to the flow, and the tail that they leave.

        :meta private:
        """
        return Organizers(self.solver, self.partition, self.openings, self.properties)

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
        """The share of each inlet's fluid (rows) that leaves by each outlet (columns).

        The column "lost" is what strands, or stays for ever.

        Examples
        --------
        >>> flow = om.from_function(lambda x, y, t: (0.25, 0), ((0, 1), (0, 1)))
        >>> float(om.ulam(flow, 1/4).connectivity().loc["left", "right"].round(6))
        1.0
        """
        inlets, outlets = self._faces("inlet"), self._faces("outlet")

        rows = {}
        for inlet in inlets.names:
            inflow = inlets.flux * inlets.named(inlet)
            mass = self.solver.solve(inflow @ self.openings.entering, left=True)
            outflow = self.openings.outflow(mass, inflow) / inflow.sum()
            rows[inlet] = {outlet: outflow[outlets.named(outlet)].sum() for outlet in outlets.names}

        table = pd.DataFrame(rows).T.rename_axis(index="inlet", columns="outlet")
        return table.assign(lost=(1 - table.sum(axis=1)).clip(lower=0).round(12))

    def classes(self) -> Field:
        """Each box's communicating class, as a number. Sorting by it makes P block lower triangular.

        Examples
        --------
        >>> om.Chain([[0, 1, 0], [0.5, 0, 0.5], [0, 0, 0]]).classes().values.tolist()
        [1, 1, 0]
        """
        return self.partition.field(self.solver.labels.copy(), "class")

    @cached_property
    def _stationary(self) -> Array:
        leak = 1 - self.matrix.sum(axis=1).min()
        if leak > ROW_SUM_TOLERANCE:
            raise ValueError(
                f"This needs a closed flow, but a box of this chain loses {leak:.2g} of its fluid in a period. "
                "For an open flow, see modes(), saddles() and invariant(). To close one, pass closed=True to a mixer, "
                "wrap= for periodic sides, or bounds= that end on the walls."
            )
        return slow_modes.long_run(self.solver, self.partition.volumes.copy())

    def stationary(self) -> Field:
        """For a closed flow: the density with v P = v to which a uniform one settles. Its mean is 1.

        Examples
        --------
        >>> om.Chain([[0.9, 0.1], [0.3, 0.7]]).stationary().values.round(6)
        array([1.5, 0.5])
        """
        return self._dye(self._stationary)

    def _slow_modes(self, count: int, by_modulus: bool = False) -> tuple[NDArray[np.complex128], Array]:
        if count >= self.partition.states:
            raise ValueError(f"The chain has only {self.partition.states} states, too few for this.")
        return slow_modes.slow_modes(self.matrix, self._stationary, count, by_modulus)

    def modes(self, count: int = 6) -> xr.Dataset:
        r"""The eigenvalues of largest modulus, with their eigenvectors as fields.

        .. math:: w P = \lambda w, \qquad P u = \lambda u

        Parameters
        ----------
        count
            How many to find. In a closed flow the first is 1, and the second is the strange eigenmode: the pattern
            that any dye ends in, which shrinks by the modulus of its eigenvalue in each period.

        Returns
        -------
        xarray.Dataset
            Along `mode`, from 0: the complex `eigenvalue`, by falling modulus; `left`, which is w as a concentration;
            and `right`, which is u. Each is scaled so that its largest entry is 1. Draw its real part.

        Examples
        --------
        >>> om.Chain([[0.1, 0.9], [0.9, 0.1]]).modes(2).eigenvalue.values.real.round(6)
        array([ 1. , -0.8])
        """
        return modes.modes(self.solver, self.partition, checks.count("count", count))

    def second_eigenvalue(self) -> float | complex:
        """For a closed flow: the eigenvalue of largest real part after 1. The nearer 1, the slower the mixing.

        Where an axis wraps, it is that of largest modulus: a wave that drifts round keeps its size and turns its phase.
        Otherwise a warning says if one of larger modulus exists. That one sets the rate of decay: see `modes`.

        Examples
        --------
        >>> round(om.Chain([[0.9, 0.1], [0.3, 0.7]]).second_eigenvalue(), 6)
        0.6
        """
        wraps = isinstance(self.partition, Grid) and bool(self.partition.wrap)
        values, _ = self._slow_modes(1, by_modulus=wraps)
        value = complex(values[0])

        if not wraps:
            with suppress(ConvergenceError):  # many of nearly equal modulus, as round an island
                (largest,), _ = self._slow_modes(1, by_modulus=True)
                if abs(largest) > abs(value) + _LARGER_MODULUS:
                    checks.warn(
                        f"The eigenvalue of largest real part after 1 is {value.real:.4f}, but dye decays by the "
                        f"largest modulus, {abs(largest):.4f}, of the eigenvalue {largest:.4f}. Use chain.modes()."
                    )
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
        volumes = self.partition.volumes

        retention = []
        for label in np.unique(labels):
            inside = labels == label
            staying = self.matrix @ inside
            retention.append(float(np.average(staying[inside], weights=volumes[inside])))
        sets = self.partition.field(labels, "almost-invariant set")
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
        return coherent.coherent_sets(self.matrix, self.partition, checks.count("count", count, at_least=2))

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
        start, end = source_and_target(self.partition, self.openings, a, b)
        return transitions.transition_paths(self, start, end)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chain as NetCDF, whole or not at all. `om.load` reads it back."""
        storage.write(path, self.matrix, self.partition, self.openings, self.properties, self.attrs)


def _how(attrs: Attrs) -> str:
    """A few words on the method, for the chain's repr."""
    method = attrs.get("method")
    if method == "sampling":
        return f"{attrs['samples']} samples a box"
    if "lag" in attrs and method == "conservative":
        return (
            f"lag {attrs['lag']:.3g}, {attrs['samples']} samples a state, {attrs['balancing']:.1%} moved by balancing"
        )
    if method != "conservative":
        return f"by {method}"
    if attrs["keeps_volume"]:
        return f"conservative, {attrs['balancing']:.1%} moved by balancing"
    return "keeping mass but not volume"
