"""The inlet and the outlet of a sampled chain, as the shares of boxes that are renewed and that leave."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core import checks, wrap
from ..core.grid import Grid
from ..core.types import Array, Bounds, Indices, Points
from ..flows.function import Map
from ..flows.regions import Region, crossings, outside
from ..flows.window import Window
from ..markov.openings import Openings, regions
from .counting import Sampler, count
from .domains import BoxLayout, box_sampler
from .paths import choose
from .paths.moves import moves
from .settings import Settings
from .trials import keeps_volume

NEGLIGIBLE_SHARE = 1e-9  # of a box: above the error that balancing leaves, and far below one particle
_MOSTLY_OLD = 0.5  # the share of a box that old fluid fills, under which the search for new fluid starts there
_SEARCH_REACH = 3  # boxes. A filament is missed only if no particle meets it over this length.

# In boxes. Going backward, all that counts is which particles leave, and those paths are followed directly.
_BACKWARD_PATH_TOLERANCE = 0.001


def of_channel(layout: BoxLayout, matrix: sparse.csr_array) -> BoxLayout:
    """Under an uneven background, the openings are exactly what this matrix vacates and lets out."""
    vacated = 1 - matrix.sum(axis=0)  # of each box, the share that no old fluid reaches
    escaped = 1 - matrix.sum(axis=1)  # of each box, the share that leaves the grid
    inlet = np.where(layout.grid.upstream_end & (vacated > NEGLIGIBLE_SHARE), vacated, 0)
    outlet = np.where(layout.grid.downstream_end & (escaped > NEGLIGIBLE_SHARE), escaped, 0)
    return replace(layout, inlet=inlet, outlet=outlet)


def of_window(
    window: Window,
    layout: BoxLayout,
    within: Array,
    forward: Sampler[Points],
    matrix: sparse.csr_array,
    settings: Settings,
) -> Openings:
    """The fluid that is new after a period is what leaves when the period is run backward."""
    grid = layout.grid
    leaking = np.flatnonzero(matrix.sum(axis=1) < 1 - NEGLIGIBLE_SHARE)
    outlets = _named(window, "outlet", _crossed(window, "outlet", grid, forward, leaking))

    if not isinstance(window, Map):
        paths = choose(moves(window, layout, settings, backward=True), settings.paths, _BACKWARD_PATH_TOLERANCE)
        backward = box_sampler(window, grid, within, paths.move, forward.batch, paths.skips)
        inlets = _inlets(window, grid, backward, matrix, settings.t0)
    elif window.named["inlet"]:
        inlets = marked_boxes(grid, window.inlets)
    else:
        inlets = {}
    return regions(grid, inlets, outlets)


def marked_boxes(grid: Grid, inlets: Mapping[str, Region]) -> dict[str, Array]:
    """Inlets as the states whose centres they hold."""
    found = crossings(inlets, grid.positions, np.ones(grid.states, bool))
    shares = {}
    for name in inlets:
        if not len(found[name]):
            raise ValueError(f"inlets[{name!r}] holds no box. Give a rectangle or a function that covers some.")
        shares[name] = np.bincount(found[name], minlength=grid.states).astype(float)
    return shares


def warn_of_unused(window: Window, kind: str, used: list[str]) -> None:
    """Say so if the user named an "inlet" or "outlet" that nothing passes."""
    named = window.inlets if kind == "inlet" else window.outlets
    unused = [name for name in named if name not in used]
    if window.named[kind] and unused:
        checks.warn(f"No fluid crosses the window's boundary in the {kind} {unused[0]!r}, so it is left out.")


def region_left_by(named: Mapping[str, Region], points: Points, bounds: Bounds) -> Indices:
    """For each point outside the bounds, the number of its region, or `len(named)` if it has none. Otherwise -1."""
    numbers = np.full(points.shape[1], -1)
    for number, members in enumerate(crossings(named, points, outside(points, bounds)).values()):
        numbers[members] = number
    return numbers


def _inlets(
    window: Window, grid: Grid, backward: Sampler[Points], matrix: sparse.csr_array, t0: float
) -> dict[str, Array]:
    """If volume is kept, new fluid lies where the old leaves room. So the search can spread out from there."""
    from scipy import ndimage

    if grid.spherical or not keeps_volume(window, t0):
        return _named(window, "inlet", _crossed(window, "inlet", grid, backward, np.arange(grid.states)))

    modes = wrap.modes(grid.wrap, window.dim)
    index = grid.index(np.arange(grid.states))
    on_side = ((index == 0) | (index == np.array(grid.shape)[:, None] - 1)).any(axis=0)
    shares = np.zeros((len(window.inlets) + 1, grid.states))
    is_sampled = np.zeros(grid.states, bool)
    due = on_side | (matrix.sum(axis=0) < _MOSTLY_OLD)
    while due.any():
        shares += _crossed(window, "inlet", grid, backward, np.flatnonzero(due))
        is_sampled |= due
        has_new = np.nan_to_num(grid.scatter(shares.sum(axis=0)))
        due = grid.gather(ndimage.maximum_filter(has_new, 2 * _SEARCH_REACH + 1, mode=modes) > 0) & ~is_sampled
    return _named(window, "inlet", shares)


def _named(window: Window, kind: str, shares: Array) -> dict[str, Array]:
    by_name = dict(zip([*(window.inlets if kind == "inlet" else window.outlets), "other"], shares, strict=True))
    warn_of_unused(window, kind, [name for name, share in by_name.items() if share.any()])
    return by_name


def _crossed(window: Window, kind: str, grid: Grid, sampler: Sampler[Points], states: Indices) -> Array:
    """The share of each state's fluid that leaves through each region of this kind. Only `states` are sampled."""
    named = window.inlets if kind == "inlet" else window.outlets
    names = [*named, "other"]

    def locate(points: Points) -> tuple[Indices, dict[str, int]]:
        return region_left_by(named, points, window.bounds), {}

    by_region = replace(sampler, locate=locate, columns=len(names))
    shares = np.zeros((len(names), grid.states))
    shares[:, states] = count(by_region, grid.numbers[states], label=f"Finding {kind}s").matrix.toarray().T
    return shares
