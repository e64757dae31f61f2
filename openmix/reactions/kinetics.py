"""Closed parcels of fluid that react, each for its own time and with its own steps.

The integrator is Rodas3 of Sandu and others (1997), which is L-stable and of third order. It solves for the key species
and the others follow, so every step keeps the invariants. The parcel is the last axis of every array.
"""

import math

import numpy as np

from ..core.parallel import jit
from ..core.types import Array, Indices, Mask
from ..markov.linear import ConvergenceError
from .network import Network

TOLERANCE = 3e-4  # the error of a step, as a share of the concentration plus a trace
TRACE = 0.01  # of a species' typical concentration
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

    @np.errstate(all="ignore")  # a step that overflows is refused
    def after(self, parcels: Array, durations: Array, slopes: Array | None = None) -> Array:
        """The concentrations, of shape (species, parcels), after these times.

        If given, `slopes[i, j]` is filled with the derivative of key species i by the starting value of j.
        """
        c = np.array(parcels, float, order="C")
        left = np.array(durations, float)
        step = self._first_step(c)
        if slopes is not None:
            slopes[:] = np.eye(len(self.keys))[..., None]

        for _ in range(MOST_STEPS):
            busy = np.flatnonzero(left > 0)
            if not len(busy):
                return c
            for first in range(0, len(busy), BATCH):
                self._advance(busy[first : first + BATCH], c, left, step, slopes)

        raise ConvergenceError(
            f"The reactions could not be followed through one period in {MOST_STEPS:,} steps. Check the rates' units, "
            "and any reaction that makes more than it uses. If they oscillate, use a shorter period."
        )

    def make_feasible(self, c: Array) -> None:
        """Raise negative concentrations to 0, and keep the invariants."""
        _give_back(c, np.flatnonzero(c.min(axis=0) < 0), self.network.changes)

    def _first_step(self, c: Array) -> Array:
        """Short enough to see how fast reactions share out a reactant. A long step would land on a wrong split."""
        speed = np.abs(np.dot(self.basis.T, self._production(c))) / (c + TRACE * self.sizes[:, None])
        return 0.2 / speed.max(axis=0, initial=1e-300)

    def _advance(self, batch: Indices, parcels: Array, left: Array, step: Array, slopes: Array | None) -> None:
        """Try one step for each parcel of a batch, take those that are good enough, and choose the next."""
        c = parcels.take(batch, axis=1)
        terms = self._derivative_terms(c)
        h = self._without_skipping_growth(np.minimum(step[batch], left[batch]), c, terms)
        damping = inverse(np.eye(len(self.keys))[..., None] - h / 2 * (self._to_jacobian @ terms))

        trial, mistake = self._rodas(c, h, damping)
        allowed = TOLERANCE * (c + TRACE * self.sizes[:, None])
        error = (np.maximum(np.abs(mistake), -trial) / allowed).max(axis=0, initial=1e-12)
        is_good = error <= 1
        step[batch] = h * np.fmin(np.fmax(0.85 / np.cbrt(error), 0.05), 10)

        trial = np.where(is_good, trial, c)
        self._require_bounded(trial)
        self.make_feasible(trial)
        parcels[:, batch] = trial
        left[batch] -= np.where(is_good, h, 0)
        if slopes is not None:
            slopes[..., batch] = _carried(slopes.take(batch, axis=2), damping, is_good)

    def _rodas(self, c: Array, h: Array, damping: Array) -> tuple[Array, Array]:
        """The result of a step, and an estimate of its error. `damping` is (1 - h J / 2)^-1."""
        to_species = self.basis.T
        push = h / 2 * self._production(c)
        first = _times(damping, push)
        second = _times(damping, push + 2 * first)
        carried = (first - second) / 2

        c = c + np.dot(to_species, 2 * first)
        third = _times(damping, h / 2 * self._production(c) + carried)

        c += np.dot(to_species, third)
        fourth = _times(damping, h / 2 * self._production(c) + carried - 4 / 3 * third)

        last_change = np.dot(to_species, fourth)
        return c + last_change, last_change

    def _production(self, c: Array) -> Array:
        """How fast each key species is made."""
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

    def _without_skipping_growth(self, h: Array, c: Array, terms: Array) -> Array:
        """A long implicit step would damp a trace that should multiply, and the error estimate would not see it."""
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
    """Invert each `matrices[:, :, n]` in place, by Gauss and Jordan. A poor pivot shows as a step's error."""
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


def _carried(slopes: Array, damping: Array, is_taken: Mask) -> Array:
    """Multiply by exp(h J), which to second order is 3 W^2 - W - W^3 for the `damping` W."""
    once = _times(damping, slopes)
    twice = _times(damping, once)
    return np.where(is_taken, 3 * twice - once - _times(damping, twice), slopes)


@jit
def _give_back(c: Array, parcels: Indices, changes: Array) -> None:
    """Make up what a species lacks by a move along one reaction, which may hand the lack on to another species."""
    for parcel in parcels:
        previous = -1
        for _ in range(4 * len(c)):
            short = int(c[:, parcel].argmin())
            if c[short, parcel] >= 0:
                break

            reaction = _most_affordable(c[:, parcel], changes, short, previous)
            if reaction >= 0:
                extent = -c[short, parcel] / changes[reaction, short]
                for s in range(len(c)):
                    c[s, parcel] += extent * changes[reaction, s]
            c[short, parcel] = 0
            previous = short

        for s in range(len(c)):
            c[s, parcel] = max(c[s, parcel], 0.0)


@jit
def _most_affordable(c: Array, changes: Array, short: int, previous: int) -> int:
    """Of the reactions that change the species `short`, the one whose other species can give most; or -1."""
    best = -1
    most = -np.inf
    for reaction in range(len(changes)):
        gain = changes[reaction, short]
        if gain == 0:
            continue

        available = np.inf
        for s in range(len(c)):
            if changes[reaction, s] * gain < 0:
                spare = -1.0 if s == previous else max(c[s], 0.0)  # do not hand the lack straight back
                available = min(available, -spare * gain / changes[reaction, s])
        if available > most or (available == most and gain < 0):
            best = reaction
            most = available
    return best
