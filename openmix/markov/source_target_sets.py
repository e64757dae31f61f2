"""Where paths start and end: in a set of boxes, or at an opening."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import TypeAlias

import numpy as np

from ..core.partition import Partition
from ..core.types import Array, Mask
from . import sites
from .openings import Openings
from .sources import Source, concentrations

Place: TypeAlias = Source | str
"""The boxes where a pattern is positive; an opening, by its name; or such parts of openings, in a dict by name."""


@dataclass(frozen=True)
class PathEnd:
    """Either some `states`, or some `faces` of the inlets or of the outlets. What does not apply is zero.

    For inlets, `crossing` is the volume that the faces add to each state in a period. For outlets, it is the share of
    each state that leaves by them.
    """

    states: Mask
    faces: Mask
    crossing: Array


def source_and_target(partition: Partition, openings: Openings, a: Place, b: Place) -> tuple[PathEnd, PathEnd]:
    """The start and the end that a user gave. Neither is empty, and they share no state."""
    start_states, inlets = _members("a", a, "inlet", partition, openings)
    end_states, outlets = _members("b", b, "outlet", partition, openings)

    shared = int((start_states & end_states).sum())
    if shared:
        raise ValueError(f"a and b overlap in {shared:,} boxes. Take those out of one of them.")

    start = PathEnd(start_states, inlets, (openings.inlet.flux * inlets) @ openings.entering)
    return start, PathEnd(end_states, outlets, openings.leaving @ outlets)


def _members(name: str, given: Place, kind: str, partition: Partition, openings: Openings) -> tuple[Mask, Mask]:
    """The states in a place, and the faces of this kind of opening."""
    if isinstance(given, Number):
        raise TypeError(
            f"{name} is {given!r}, which marks no set. Pass a mask, such as np.arange({partition.states}) == 0, "
            f"a function of the coordinates, or the name of an {kind}."
        )

    faces = openings.inlet if kind == "inlet" else openings.outlet
    in_states = np.zeros(partition.states, bool)
    on_faces = np.zeros(len(faces), bool)
    if not isinstance(given, str | Mapping):
        in_states = concentrations(name, given, sites.of_states(partition)) > 0
    elif faces:
        parts = {given: 1} if isinstance(given, str) else given
        on_faces = concentrations(name, parts, sites.of_faces(partition, openings, faces)) > 0
    else:
        raise ValueError(f"{name} names an {kind}, and this chain has none. Pass a mask, or a function for one.")

    if not in_states.any() and not on_faces.any():
        raise ValueError(
            f"{name} is empty: it is true at the centre of no box of fluid. Widen it, or use smaller boxes."
        )
    return in_states, on_faces
