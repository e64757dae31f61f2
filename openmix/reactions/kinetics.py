"""Integrate the reactions in closed parcels of fluid, each for its own duration and with its own step sizes.

The integrator is the Rosenbrock method Rodas3 of Sandu and others (1997), which is L-stable and of third order. A
period poses a separate small stiff system for every parcel, and there may be millions. SciPy's stiff solvers would need
a call for each, or one common step size for all. Rodas3 needs no Newton iteration and no history, so each step is the
same few array operations for a whole batch. Its matrix inverse also gives the sensitivities that the steady solver
needs.

Only the key species are integrated, and the others follow by stoichiometry, so every step preserves the invariants.
The parcel is the last axis of every array.
"""

import math

import numpy as np

from ..core.parallel import jit
from ..core.types import Array, Indices, Mask
from ..markov.linear import ConvergenceError
from .network import Network

STEP_TOLERANCE = 3e-4  # the error of a step, relative to the concentration plus the floor below
CONCENTRATION_FLOOR = 0.01  # as a share of a species' typical concentration
MOST_STEPS = 10_000
BATCH = 8192  # parcels, whose arrays then stay in the processor's cache
UNBOUNDED = 1e50  # times the typical concentration


class Kinetics:
    """A network, with the typical concentration of each species, against which errors are judged."""

    def __init__(self, network: Network, sizes: Array) -> None:
        self.network = network
        self.sizes = sizes
        self.keys, self.basis = network.key_species(sizes)
        self._molecules = [np.repeat(np.arange(len(sizes)), orders).tolist() for orders in network.orders]

        # A rate's derivative has one term for each of its molecules. These matrices say where each term counts.
        reaction = np.repeat(np.arange(len(network.orders)), network.orders.sum(axis=1))
        species = np.concatenate(self._molecules)
        changes = network.changes[reaction].T
        self._to_jacobian = changes[self.keys, None] * self.basis[:, species]
        self._to_growth = changes * (np.arange(len(sizes))[:, None] == species)

    @np.errstate(all="ignore")  # a step that overflows is rejected
    def after(self, parcels: Array, durations: Array, sensitivities: Array | None = None) -> Array:
        """The concentrations, of shape (species, parcels), after these times.

        If given, `sensitivities[i, j]` is filled with the derivative of key species i by the starting value of j.
        """
        c = np.array(parcels, float, order="C")
        remaining = np.array(durations, float)
        step = self._first_step(c)
        if sensitivities is not None:
            sensitivities[:] = np.eye(len(self.keys))[..., None]

        for _ in range(MOST_STEPS):
            active = np.flatnonzero(remaining > 0)
            if not len(active):
                return c
            for first in range(0, len(active), BATCH):
                self._advance(active[first : first + BATCH], c, remaining, step, sensitivities)

        raise ConvergenceError(
            f"The reactions could not be followed through one period in {MOST_STEPS:,} steps. Check the rates' units, "
            "and any reaction that makes more than it uses. If they oscillate, use a shorter period."
        )

    def make_feasible(self, c: Array) -> None:
        """Raise negative concentrations to 0, in place, preserving the invariants."""
        _remove_negatives(c, np.flatnonzero(c.min(axis=0) < 0), self.network.changes)

    def _first_step(self, c: Array) -> Array:
        """Short enough to resolve how fast reactions compete for a reactant, which sets their selectivity."""
        speed = np.abs(np.dot(self.basis.T, self._production(c))) / (c + CONCENTRATION_FLOOR * self.sizes[:, None])
        return 0.2 / speed.max(axis=0, initial=1e-300)

    def _advance(
        self, batch: Indices, parcels: Array, remaining: Array, step: Array, sensitivities: Array | None
    ) -> None:
        """Try a step for each parcel of a batch, accept those within the tolerance, and choose the next size."""
        c = parcels.take(batch, axis=1)
        terms = self._derivative_terms(c)
        h = self._limited_by_growth(np.minimum(step[batch], remaining[batch]), c, terms)
        resolvent = inverse(np.eye(len(self.keys))[..., None] - h / 2 * (self._to_jacobian @ terms))

        trial, error_estimate = self._rodas(c, h, resolvent)
        allowed = STEP_TOLERANCE * (c + CONCENTRATION_FLOOR * self.sizes[:, None])
        error = (np.maximum(np.abs(error_estimate), -trial) / allowed).max(axis=0, initial=1e-12)
        is_accepted = error <= 1
        step[batch] = h * np.fmin(np.fmax(0.85 / np.cbrt(error), 0.05), 10)

        trial = np.where(is_accepted, trial, c)
        self._require_bounded(trial)
        self.make_feasible(trial)
        parcels[:, batch] = trial
        remaining[batch] -= np.where(is_accepted, h, 0)
        if sensitivities is not None:
            sensitivities[..., batch] = _propagated(sensitivities.take(batch, axis=2), resolvent, is_accepted)

    def _rodas(self, c: Array, h: Array, resolvent: Array) -> tuple[Array, Array]:
        """The result of a step, and an estimate of its error. `resolvent` is (1 - h J / 2)^-1."""
        to_species = self.basis.T
        forcing = h / 2 * self._production(c)
        first = _times(resolvent, forcing)
        second = _times(resolvent, forcing + 2 * first)
        coupling = (first - second) / 2

        c = c + np.dot(to_species, 2 * first)
        third = _times(resolvent, h / 2 * self._production(c) + coupling)

        c += np.dot(to_species, third)
        fourth = _times(resolvent, h / 2 * self._production(c) + coupling - 4 / 3 * third)

        last_change = np.dot(to_species, fourth)
        return c + last_change, last_change

    def _production(self, c: Array) -> Array:
        """The net production rate of each key species."""
        laws = zip(self.network.constants, self._molecules, strict=True)
        rates = [math.prod((c[s] for s in molecules), start=constant) for constant, molecules in laws]
        return np.dot(self.network.changes[:, self.keys].T, rates)

    def _derivative_terms(self, c: Array) -> Array:
        """For each molecule of each reaction, the rate with that molecule's factor left out."""
        terms = []
        for constant, molecules in zip(self.network.constants, self._molecules, strict=True):
            for place in range(len(molecules)):
                others = molecules[:place] + molecules[place + 1 :]
                terms.append(math.prod((c[s] for s in others), start=np.full(c.shape[1], constant)))
        return np.array(terms)

    def _limited_by_growth(self, h: Array, c: Array, terms: Array) -> Array:
        """A long implicit step would damp autocatalytic growth from a trace, unnoticed by the error estimate."""
        if self._to_growth.max() <= 0:
            return h
        growth = (self._to_growth @ terms).max(axis=0, where=c > 0, initial=0)
        return np.minimum(h, 0.5 / np.abs(growth))

    def _require_bounded(self, c: Array) -> None:
        runaway = c.max(axis=1) > UNBOUNDED * self.sizes.max()
        if runaway.any():
            raise ConvergenceError(
                f"{self.network.species[runaway.argmax()]} grows without bound, so there is no steady field. "
                "Let the reactions that multiply it use something up, or lower their rates."
            )


def inverse(matrices: Array) -> Array:
    """Invert each `matrices[:, :, n]` in place, by Gauss-Jordan elimination. A poor pivot gets the step rejected."""
    for pivot in range(len(matrices)):
        column = matrices[:, pivot].copy()
        matrices[:, pivot] = 0
        matrices[pivot, pivot] = 1

        row = matrices[pivot] / column[pivot]
        matrices -= column[:, None] * row
        matrices[pivot] = row
    return matrices


def _times(matrices: Array, operands: Array) -> Array:
    """Each parcel's matrix times its vector, or its matrix."""
    return np.einsum("ijn,j...n->i...n", matrices, operands)


def _propagated(sensitivities: Array, resolvent: Array, is_accepted: Mask) -> Array:
    """Multiply by exp(h J), which to second order is 3 W^2 - W - W^3 for the `resolvent` W."""
    once = _times(resolvent, sensitivities)
    twice = _times(resolvent, once)
    return np.where(is_accepted, 3 * twice - once - _times(resolvent, twice), sensitivities)


@jit
def _remove_negatives(c: Array, parcels: Indices, changes: Array) -> None:
    """Remove negative concentrations by adjusting a reaction's extent, which preserves the invariants.

    That may make another species negative, so it is repeated.
    """
    for parcel in parcels:
        previous = -1
        for _ in range(4 * len(c)):
            lowest = int(c[:, parcel].argmin())
            if c[lowest, parcel] >= 0:
                break

            reaction = _reaction_with_most_room(c[:, parcel], changes, lowest, previous)
            if reaction >= 0:
                extent = -c[lowest, parcel] / changes[reaction, lowest]
                for s in range(len(c)):
                    c[s, parcel] += extent * changes[reaction, s]
            c[lowest, parcel] = 0
            previous = lowest

        for s in range(len(c)):
            c[s, parcel] = max(c[s, parcel], 0.0)


@jit
def _reaction_with_most_room(c: Array, changes: Array, lowest: int, previous: int) -> int:
    """The reaction that can raise the species `lowest` most before another species is exhausted; or -1."""
    best = -1
    most = -np.inf
    for reaction in range(len(changes)):
        gain = changes[reaction, lowest]
        if gain == 0:
            continue

        available = np.inf
        for s in range(len(c)):
            if changes[reaction, s] * gain < 0:
                reserve = -1.0 if s == previous else max(c[s], 0.0)  # do not undo the previous adjustment
                available = min(available, -reserve * gain / changes[reaction, s])
        if available > most or (available == most and gain < 0):
            best = reaction
            most = available
    return best
