"""Where paths start and end: in a set of boxes, or at an opening."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import TypeAlias

import numpy as np

from ..core import checks
from ..core.grid import Domain
from ..core.types import Array, Mask
from .sources import Pattern, Source, concentration, on_surface

Place: TypeAlias = Source | str
"""The boxes where a pattern is positive; an opening, by its name; or such parts of openings, in a dict by name."""


@dataclass(frozen=True)
class Terminal:
    """Either some `boxes`, or a part of the boundary. Fields that do not apply are zero.

    For inlets, `crossing` is the volume that they add to each state in a period. For outlets, it is the share of each
    state that leaves by them. If the openings are a window's surface, `cells` marks their part of it.
    """

    boxes: Mask
    crossing: Array
    cells: Mask | None = None


def terminals(domain: Domain | None, states: int, a: Place, b: Place) -> tuple[Terminal, Terminal]:
    """The start and the end that a user gave. Neither is empty, and they share no box."""
    start = _terminal("a", a, "inlet", domain, states)
    end = _terminal("b", b, "outlet", domain, states)

    shared = int((start.boxes & end.boxes).sum())
    if shared:
        raise ValueError(f"a and b overlap in {shared:,} boxes. Take those out of one of them.")
    return start, end


def straight_through(domain: Domain | None, start: Terminal, end: Terminal) -> float:
    """The volume that both enters by the start and leaves by the end within one period, and so is in no box."""
    if domain is None or domain.crossings is None or start.cells is None or end.cells is None:
        return 0.0
    inflow = domain.crossings.inlet.flux * start.cells
    return float(inflow @ domain.crossings.direct @ end.cells)


def _terminal(name: str, given: Place, kind: str, domain: Domain | None, states: int) -> Terminal:
    if isinstance(given, Number):
        raise TypeError(
            f"{name} is {given!r}, which marks no set. Pass a mask, such as np.arange({states}) == 0, "
            f"a function of the coordinates, or the name of an {kind}."
        )

    if isinstance(given, str):
        given = {given: 1}
    if isinstance(given, Mapping):
        terminal = _opening(name, given, kind, domain)
    else:
        terminal = Terminal(concentration(name, given, domain, states) > 0, np.zeros(states))

    has_cells = terminal.cells is not None and terminal.cells.any()
    if not (terminal.boxes.any() or terminal.crossing.any() or has_cells):
        raise ValueError(
            f"{name} is empty: it is true at the centre of no box of fluid. Widen it, or use smaller boxes."
        )
    return terminal


def _opening(name: str, parts: Mapping[str, Pattern], kind: str, domain: Domain | None) -> Terminal:
    """The parts of the named "inlet" or "outlet" openings where their patterns are positive."""
    known = {} if domain is None else _named(domain, kind)
    if domain is None or not known:
        raise ValueError(f"{name} names an {kind}, and this chain has none. Pass a mask, or a function for one.")
    for port in parts:
        checks.choice(f"The {kind} in {name}", port, known)

    states = domain.grid.states
    no_boxes = np.zeros(states, bool)
    crossings = domain.crossings

    if crossings is None:
        shares = np.zeros(states)
        for port, pattern in parts.items():
            fed = known[port] > 0 if kind == "inlet" else None
            shares += known[port] * (concentration(name, pattern, domain, states, fed) > 0)
        return Terminal(no_boxes, shares * domain.grid.volumes if kind == "inlet" else shares)

    surface = crossings.inlet if kind == "inlet" else crossings.outlet
    cells = np.zeros(len(surface.flux), bool)
    for port, pattern in parts.items():
        cells |= on_surface(name, pattern, domain, surface, surface.port == port) > 0

    crossing = (surface.flux * cells) @ crossings.entering if kind == "inlet" else crossings.leaving @ cells
    return Terminal(no_boxes, crossing, cells)


def _named(domain: Domain, kind: str) -> dict[str, Array]:
    """The shares of each opening of this kind. A channel has one, which is called just "inlet" or "outlet"."""
    shares = domain.inlet if kind == "inlet" else domain.outlet
    if domain.ends and shares is not None:
        return {kind: shares}
    return domain.named_ports(kind)
