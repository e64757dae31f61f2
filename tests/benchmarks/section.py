"""What a section of the benchmark is given, and what it returns."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Settings:
    """The parameters of `notebooks/benchmark.ipynb`."""

    repeats: int  # of each timed job
    share: float  # of the particles, for the peers
    every: int  # the stride through the points at which solves are timed
    largest: int  # boxes across the finest grid
    gigabytes: float = 10  # of files in the long series
    baseline: str = ""  # the commit whose build of the book is timed against ours


class NotRunError(Exception):
    """A section lacks something that it needs."""


@dataclass(frozen=True)
class Target:
    """A measured figure beside its goal. Make one with `at_least` or `at_most`."""

    name: str
    measured: float
    goal: str
    met: bool


def at_least(goal: float, name: str, measured: float) -> Target:
    return Target(name, measured, f">= {goal:g}", bool(measured >= goal))


def at_most(goal: float, name: str, measured: float) -> Target:
    return Target(name, measured, f"<= {goal:g}", bool(measured <= goal))


@dataclass(frozen=True)
class Result:
    """A section's tables by their titles, and its targets."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    targets: list[Target] = field(default_factory=list)
