"""The conservative matrix of a window, by sampling.

Particles start in the boxes, and on the boundary at all times of the period. They go one step at a time, so that we see
where and when each leaves. That gives one matrix from the boxes and the inlet's cells to the boxes and the outlet's.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.grid import Grid
from ..core.types import Array, Indices, Mask, Points
from ..flows.regions import outside
from ..flows.window import Window
from ..markov.openings import Openings, regions
from . import domains, openings
from .balance import COPIES_WHILE_BALANCING, balanced_shares, with_row_sums
from .boundary import WindowBoundary
from .counting import Counts, Sampler, count
from .cut_boxes import CutBoxes, cut
from .exit_tracking import ExitTracker
from .lattice import Scatter
from .newton import scale_rows
from .paths import Follow, Job, Paths, Record, choose
from .settings import Settings
from .transport import Transport

FEWEST_ENTERING = 200_000  # particles on a side, for a trial. Direct ones are cheap there, as many enter late.
EXIT_IMPORTANCE = 0.03  # the weight of an exit's error, which is large since its last segment is taken as straight


def sample(window: Window, settings: Settings, keeps_volume: bool) -> Transport:
    """Follow weighted particles, and balance the result if the flow keeps volume."""
    boxes = cut(window, domains.boxes(window.bounds, settings.box_size, window.spherical, window.wrap))
    boundary = WindowBoundary.probed(window, boxes.grid, settings)
    states = boxes.grid.states
    if states + boundary.cell_count >= 2**31:
        raise MemoryError(f"Fluid passes {boundary.travel:,.0f} boxes in a period. Use a shorter period or lag.")

    counter = _FluxCounter(boxes, boundary, settings)
    origins = np.flatnonzero(boxes.volume)
    parts = [counter.from_boxes(origins), *(counter.from_layers(*inlet) for inlet in boundary.inlets())]
    fates = dict(sum((Counter(part.fates) for part in parts), Counter()))
    record = Record.of(part.record for part in parts)
    inlet_cells = np.concatenate([part.cells for part in parts])
    flux = sparse.vstack([part.flux for part in parts], format="csr") if len(parts) > 1 else parts[0].flux
    del parts

    flux, outlet_cells = _without_unused_cells(flux, states)
    volumes = flux.sum(axis=1)
    if keeps_volume:
        filled = np.concatenate([boxes.contents, np.full(len(outlet_cells), np.nan)])
        index = np.hstack([boxes.state_index, boundary.index(outlet_cells)])
        shares, balancing = balanced_shares(flux, filled, index)
    else:
        shares, balancing = with_row_sums(flux, 1), 0.0

    surfaces = Openings(
        inlet=boundary.faces("inlet", inlet_cells, volumes[states:], boxes),
        outlet=boundary.faces("outlet", outlet_cells, (volumes @ shares)[states:], boxes),
        entering=shares[states:, :states],
        leaving=shares[:states, states:],
        direct=shares[states:, states:],
        inside=np.ones(states, bool),
        are_surfaces=True,
    )
    found = _checked(surfaces, window, boxes.grid)
    return Transport(shares[:states, :states], boxes.grid, found, fates, balancing, len(origins), keeps_volume, record)


class _FluxRows(NamedTuple):
    """The volumes that go from the states, or from the `cells` of one inlet, to the states and the cells."""

    flux: sparse.csr_array
    cells: Indices
    fates: dict[str, int]
    record: Record


class _FluxCounter:
    """Samples the rows of the boxes, and those of each inlet. The columns are the states, and then the cells."""

    def __init__(self, boxes: CutBoxes, boundary: WindowBoundary, settings: Settings) -> None:
        self.boxes = boxes
        self.boundary = boundary
        self.settings = settings
        self.scatter = Scatter.of(settings, boundary.window.dim)
        self.tracker = cache(partial(ExitTracker.plan, boundary, settings))  # by the share of the step

    def from_boxes(self, origins: Indices) -> _FluxRows:
        job = self._job(self.boxes.grid, lambda share: self.tracker(share).from_inside)
        paths = choose(job, self.settings.paths)

        def seed(boxes: Indices) -> tuple[Points, Mask]:
            return self.boxes.particles(self.boundary.window, self.scatter, boxes)

        shares, _, fates = self._count(origins, seed, paths, paths.skips)
        return _FluxRows(self.boxes.by_state(shares, origins), np.empty(0, np.intp), fates, paths.record())

    def from_layers(self, layers: Grid, cells: Indices) -> _FluxRows:
        job = self._job(layers, lambda share: self.tracker(share).from_layers)
        paths = choose(replace(job, fewest=FEWEST_ENTERING), self.settings.paths)

        def seed(cells: Indices) -> tuple[Points, Array]:
            """A particle's weight is the volume that it brings in."""
            starts = self.boxes.grid.point_at(self.scatter(self.boundary.index(cells)))
            return starts, self.tracker(paths.share).entries(starts).volumes.reshape(len(cells), -1)

        def is_slow(cells: Indices) -> Mask:
            centres = self.boxes.grid.centre_of(self.boundary.index(cells))
            return paths.skips(np.ravel_multi_index(tuple(layers.nearest_box(centres)), layers.shape))

        shares, volumes, fates = self._count(cells, seed, paths, is_slow)
        used = np.diff(shares.indptr) > 0
        return _FluxRows(scale_rows(shares, volumes)[used], cells[used], fates, paths.record())

    def _job(self, grid: Grid, follow_with: Callable[[float], Follow]) -> Job:
        def is_regular(ends: Array) -> Mask:
            return self.boundary.could_end_at(ends[:-1]) & (ends[-1] == 0)

        def importance(ends: Array) -> Array:
            return np.where(outside(ends[:-1], window.bounds), EXIT_IMPORTANCE, 1.0)

        window, settings = self.boundary.window, self.settings
        job = Job(
            grid, self.boxes.grid, settings.samples, follow_with(1), follow_with, is_regular, settings.batch(window)
        )
        return replace(job, importance=importance)

    def _count(
        self,
        sources: Indices,
        seed: Callable[[Indices], tuple[Points, Array | Mask]],
        paths: Paths,
        is_slow: Callable[[Indices], Mask],
    ) -> Counts:
        columns = self.boxes.grid.states + self.boundary.cell_count
        batch = self.settings.batch(self.boundary.window)
        sampler = Sampler(seed, paths, self._locate, columns, self.settings.samples, batch, is_slow)
        return count(sampler, sources, copies=COPIES_WHILE_BALANCING)

    def _locate(self, ends: Array) -> tuple[Indices, dict[str, int]]:
        window = self.boundary.window
        started = np.flatnonzero(~np.isnan(ends[0]))
        places = ends[:-1].take(started, axis=1)
        gone = outside(places, window.bounds)

        targets = np.full(ends.shape[1], -1)
        targets[started] = self.boxes.state_at(places)
        targets[started[gone]] = self.boxes.grid.states + self.boundary.cell_at(places[:, gone])

        strays = {"wall": int(ends[-1, started].sum()), "stranded": int((~gone & ~window.is_fluid(places)).sum())}
        return targets, strays


def _without_unused_cells(flux: sparse.csr_array, states: int) -> tuple[sparse.csr_array, Indices]:
    """Keep the columns of the states, and of those cells that something crosses. Also returns the cells' numbers."""
    is_exit = flux.indices >= states
    used, position = np.unique(flux.indices[is_exit], return_inverse=True)
    flux.indices[is_exit] = states + position
    return sparse.csr_array((flux.data, flux.indices, flux.indptr), (flux.shape[0], states + len(used))), used - states


def _checked(surfaces: Openings, window: Window, grid: Grid) -> Openings:
    """The surfaces. If fluid only enters or only leaves, the openings are the boxes that it renews or drains."""
    inlet, outlet = surfaces.inlet, surfaces.outlet
    openings.warn_of_unused(window, "inlet", list(inlet.names))
    openings.warn_of_unused(window, "outlet", list(outlet.names))
    if surfaces.renewed.any() and surfaces.drained.any():
        return surfaces

    renewed = {name: (inlet.flux * inlet.named(name)) @ surfaces.entering / grid.volumes for name in inlet.names}
    return regions(grid, renewed, {name: surfaces.leaving @ outlet.named(name) for name in outlet.names})
