"""Copies of one element in a row, each fed by the outlet of the one before."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array, Indices
from .route import Route, Transits
from .sections import Section

PARALLEL = 0.999  # the cosine between normals
_SIZE_LIMIT = 0.05  # by which the outlet's extent may differ from the inlet's

# How far, as a share of the width, the fluid must move sideways on average to fit the next inlet.
_MISFIT_WARNING = 0.02
_MISFIT_LIMIT = 0.06


def repeated(route: Route, count: int) -> Route:
    """So many copies of a route, each moved so that its inlet lies on the last one's outlet."""
    if count == 1:
        return route

    checks.memory(1e5 * count * len(route.sections), f"A row of {count:,} elements", "Take fewer.")
    inlet, outlet = route.sections[0], route.sections[-1]
    shift = _shift(inlet, outlet)
    joint = _joint(inlet, outlet, shift)
    link = _link(joint)

    sections = list(route.sections)
    for copy in range(1, count):
        start = len(sections)
        for section in route.sections:
            patches = tuple(patch.shifted(copy * shift) for patch in section.patches)
            distance = section.distance + copy * outlet.distance
            sections.append(replace(section, patches=patches, distance=distance, origin=start + section.origin))

        sections[start] = replace(sections[start], origin=start - 1, link=link)

    return replace(
        route,
        sections=tuple(sections),
        transits=_chained(route.transits, joint, count, route.settings["seed"]),
        lines=(),
        volume=count * route.volume,
        lost=1 - (1 - route.lost) ** count,
        settings={**route.settings, "elements": count * route.settings.get("elements", 1)},
    )


def onward_link(route: Route) -> sparse.csr_array | None:
    """What turns the outlet's concentrations into the next copy's feed; None unless copies fit well."""
    inlet, outlet = route.sections[0], route.sections[-1]
    with checks.collected() as warnings:
        try:
            joint = _joint(inlet, outlet, _shift(inlet, outlet))
        except ValueError:
            return None
    return None if warnings else _link(joint)


def _link(joint: sparse.csr_array) -> sparse.csr_array:
    return (sparse.diags_array(1 / joint.sum(axis=0)) @ joint.T).tocsr()


def unfit(reason: str) -> ValueError:
    """The error for a mixer whose copies cannot be joined."""
    return ValueError(
        f"Copies of this mixer do not fit together: {reason}. Repeat a piece that ends as it begins, such as a "
        "whole period of the inserts, or solve the flow in the whole row."
    )


def _shift(inlet: Section, outlet: Section) -> Array:
    """What moves the inlet on to the outlet."""
    if len(inlet.patches) > 1 or len(outlet.patches) > 1:
        raise unfit(f"it leads from {', '.join(inlet.names)} to {', '.join(outlet.names)}, not from one to one")

    start, end = inlet.patches[0], outlet.patches[0]
    if start.plane.normal @ end.plane.normal < PARALLEL:
        raise unfit("its outlet faces another way than its inlet")

    start_size, end_size = (np.subtract(patch.grid.upper, patch.grid.lower) for patch in (start, end))
    if np.abs(end_size / start_size - 1).max() > _SIZE_LIMIT:
        sizes = (" by ".join(f"{side:.3g}" for side in size) for size in (start_size, end_size))
        raise unfit("its inlet measures {}, and its outlet {}".format(*sizes))
    return end.plane.point - start.plane.point


def _joint(inlet: Section, outlet: Section, shift: Array) -> sparse.csr_array:
    """The flux from each outlet box into each box of the next inlet.

    The two velocity profiles are never quite the same, so some fluid must move sideways. Boxes are matched in order
    of their cumulative flux: first whole columns, then the boxes within them (Knothe's rearrangement). That
    conserves the flux exactly, and moves nothing if the profiles agree.
    """
    leaving, entering = _columns(outlet), _columns(inlet)
    column_flux = (
        np.array([outlet.flux[boxes].sum() for boxes in leaving]),
        np.array([inlet.flux[boxes].sum() for boxes in entering]),
    )

    pieces = []
    for source, target, flux in zip(*_matched(*column_flux), strict=True):
        rows, columns, shares = _matched(outlet.flux[leaving[source]], inlet.flux[entering[target]])
        pieces.append((leaving[source][rows], entering[target][columns], flux * shares))
    rows, columns, fluxes = (np.concatenate(parts) for parts in zip(*pieces, strict=True))

    grid = inlet.patches[0].grid
    moves = np.linalg.norm(outlet.centres[:, rows] - inlet.centres[:, columns] - shift[:, None], axis=0)
    beyond_rounding = np.maximum(fluxes @ moves - grid.sides.max() / 2, 0)
    misfit = beyond_rounding / np.subtract(grid.upper, grid.lower).max()
    check_misfit(misfit)
    return sparse.csr_array((fluxes, (rows, columns)), shape=(len(outlet.flux), len(inlet.flux)))


def check_misfit(misfit: float) -> None:
    """Refuse or warn, by how far the fluid must move sideways at a joint, as a share of the width."""
    reason = (
        f"to match the inlet's velocity profile, the outlet's fluid must move sideways by {misfit:.0%} of the width"
    )
    if misfit > _MISFIT_LIMIT:
        raise unfit(reason)
    if misfit > _MISFIT_WARNING:
        checks.warn(f"The copies fit only roughly: {reason}. Repeat a piece that ends as it begins.")


def _columns(section: Section) -> list[Indices]:
    """The boxes in each column of a section's grid."""
    first_coordinate = section.patches[0].grid.positions[0]
    return np.split(np.arange(len(first_coordinate)), np.flatnonzero(np.diff(first_coordinate)) + 1)


def _matched(first: Array, second: Array) -> tuple[Indices, Indices, Array]:
    """Lay two lists of amounts along the unit interval: which entries overlap, and by how much."""
    first_ends, second_ends = (_ends(amounts) for amounts in (first, second))
    marks = np.union1d(first_ends, second_ends)
    return np.searchsorted(first_ends, marks), np.searchsorted(second_ends, marks), np.diff(marks, prepend=0)


def _ends(amounts: Array) -> Array:
    """Cumulative shares. Even the least amount gets some room, so that every box is matched."""
    totals = np.cumsum(amounts + 1e-14 * amounts.sum())
    return np.asarray(totals / totals[-1])


def _chained(transits: Transits, joint: sparse.csr_array, count: int, seed: int) -> Transits:
    """Continue each path with one of those that start where it ends, so that slow fluid stays slow."""
    random = np.random.default_rng(seed)
    numbers = np.arange(len(transits.first))
    paths_from_box = sparse.csr_array((transits.weights, (transits.first, numbers)))

    last, times = transits.last, transits.times
    for _ in progress(range(count - 1), "Repeating"):
        following = _drawn(paths_from_box, _drawn(joint, last, random), random)
        last = transits.last[following]
        times = times + transits.times[following]
    return replace(transits, last=last, times=times)


def _drawn(matrix: sparse.csr_array, rows: Indices, random: np.random.Generator) -> Indices:
    """For each of these rows a column, drawn in proportion to the row's entries."""
    cumulative = np.concatenate([[0], np.cumsum(matrix.data)])
    start, stop = matrix.indptr[rows], matrix.indptr[rows + 1]
    entries = np.searchsorted(cumulative, random.uniform(cumulative[start], cumulative[stop])) - 1
    return np.asarray(matrix.indices[entries.clip(start, stop - 1)])
