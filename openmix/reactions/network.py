"""Reactions written as text, and the matrices that they stand for. The text is parsed, never evaluated."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..core import checks
from ..core.types import Array, Indices, Mask

HIGHEST_ORDER = 10

Equation: TypeAlias = tuple[dict[str, float], dict[str, float]]
"""How much of each species a reaction uses, and how much it makes."""

_TWO_WAY_ARROW = re.compile(r"<-*>|<=+>|[⇌⇄↔]")
_PLUS = re.compile(r"\+(?=\s*[\w.(\[])")  # a plus that no term follows is a charge
_TERM = re.compile(r"(?P<count>\d+\.?\d*|\.\d+)?\s*(?P<name>(?:[^\W\d]|[(\[])[\w()\[\]'*^]*(?:-\w+)*(?:\+*|-*))")
_EXAMPLE = "Write it like 'A + 2 B -> C' or 'H+ + OH- -> H2O'."


@dataclass(frozen=True)
class Network:
    """Reaction r runs at the rate `constants[r]` prod_s c_s^`orders[r, s]`, and makes `changes[r, s]` of species s."""

    species: list[str]
    orders: Indices
    changes: Array
    constants: Array

    def running(self, is_fed: Mask) -> "Network":
        """Without the reactions that cannot run: those with no rate, or with a reactant that nothing supplies."""
        is_present = is_fed.copy()
        runs = np.zeros(len(self.constants), bool)
        for _ in self.constants:
            lacks_reactant = (self.orders[:, ~is_present] > 0).any(axis=1)
            runs = (self.constants > 0) & ~lacks_reactant
            is_present |= (self.changes[runs] > 0).any(axis=0)
        return Network(self.species, self.orders[runs], self.changes[runs], self.constants[runs])

    def key_species(self, sizes: Array) -> tuple[Indices, Array]:
        """The species whose changes fix all others', and the `basis` with change = change[keys] @ basis.

        Whatever is computed in these terms preserves every invariant. Scarce species, by their `sizes`, are taken
        first, so that none is the small difference of two plentiful ones.
        """
        keys: list[int] = []
        for candidate in np.argsort(sizes, kind="stable").tolist():
            if len(self.changes) and np.linalg.matrix_rank(self.changes[:, [*keys, candidate]]) > len(keys):
                keys.append(candidate)

        basis = np.linalg.lstsq(self.changes[:, keys], self.changes, rcond=None)[0]
        whole = basis.round()
        return np.array(keys, np.intp), np.ascontiguousarray(np.where(np.abs(basis - whole) < 1e-12, whole, basis))


def parse(reactions: Mapping[str, float], others: Collection[str] = ()) -> Network:
    """The network of a dict from text to rate constant. `others` are species that it has even if they do not react."""
    if not isinstance(reactions, Mapping):
        raise TypeError(f"reactions is a {type(reactions).__name__}. Pass a dict, such as {{'A + B -> C': 10.0}}.")
    if not reactions and not others:
        raise ValueError("reactions is empty. Pass some, such as {'A + B -> C': 10.0}; for a dye, see chain.invariant.")

    equations = [_equation(text) for text in reactions]
    constants = [checks.number(f"The rate of {text!r}", rate, at_least=0) for text, rate in reactions.items()]

    species = list(dict.fromkeys(name for used, made in equations for name in [*used, *made]) | dict.fromkeys(others))
    orders = np.array([[used.get(name, 0) for name in species] for used, _ in equations])
    yields = np.array([[made.get(name, 0) for name in species] for _, made in equations], float)
    orders, yields = (table.reshape(len(equations), len(species)) for table in (orders, yields))
    return Network(species, orders.astype(np.intp), yields - orders, np.array(constants, float))


def require_known(network: Network, fed: Collection[str]) -> None:
    """Each fed species must react, and each reactant must be fed or made. Otherwise one is most likely misspelt."""
    for name in fed:
        checks.choice("A species in feed", name, network.species)

    for name, most_made in zip(network.species, network.changes.max(axis=0, initial=0), strict=True):
        if most_made <= 0 and name not in fed:
            raise ValueError(
                f"The reactant {name!r} is unknown: it is not in feed, and no reaction makes it. Correct its spelling, "
                "or add it to feed, if only as 0."
            )


def _equation(text: object) -> Equation:
    if not isinstance(text, str):
        raise TypeError(f"The reaction {text!r} is not text. {_EXAMPLE}")
    if _TWO_WAY_ARROW.search(text):
        raise ValueError(f"{text!r} runs both ways. Give each its own rate, as in {{'A -> B': 2, 'B -> A': 1}}.")

    # The minus of an ion may touch the arrow, so that only the last dash belongs to it.
    sides = text.replace("→", "->").split("->")
    if len(sides) != 2 or re.search(r"\s-+$", sides[0]):
        raise ValueError(f"{text!r} needs exactly one arrow, '->'. Give each step its own rate. {_EXAMPLE}")

    used, made = (_side(side, text) for side in sides)
    if not used:
        raise ValueError(f"{text!r} has no reactant. Feed a species that it is made from, as in 'S -> S + A'.")
    if sum(used.values()) > HIGHEST_ORDER or any(count % 1 for count in used.values()):
        raise ValueError(
            f"In {text!r}, the reactants' numbers are the orders of the rate law. Use whole ones that sum to at most "
            f"{HIGHEST_ORDER}."
        )
    return used, made


def _side(side: str, text: str) -> dict[str, float]:
    """The number of each species on one side of the arrow."""
    counts: dict[str, float] = {}
    if not side.strip():
        return counts

    for term in _PLUS.split(side):
        match = _TERM.fullmatch(term.strip())
        count = float(match["count"] or 1) if match else 0
        if match is None or not 0 < count < np.inf:
            raise ValueError(f"In {text!r}, {term.strip()!r} is not a species with a positive number. {_EXAMPLE}")
        counts[match["name"]] = counts.get(match["name"], 0) + count
    return counts
