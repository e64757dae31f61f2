"""`om.passage`: the transfer operator from a steady flow's inlet to its outlet, and what it answers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import xarray as xr
from scipy import sparse

from ..core import checks
from ..core.types import Array, Attrs, Field
from ..flows.flow import Flow
from ..markov.chain import Chain
from ..markov.sources import Sites, Source
from ..transfer.settings import OPTIONS
from . import decay, export, repeat, resolution, storage
from .build import build
from .duct import as_through_flow
from .feed import box_means, by_box, inlet_sites
from .route import Route
from .through import ThroughFlow


@dataclass(frozen=True, eq=False, repr=False)
class Passage:
    """Where the fluid that enters each part of the inlet leaves. Make one with `om.passage`.

    A `source` is the concentration that is fed: a function of the coordinates, `om.stripes`, a number, a field or array
    in the shape of `inlet(1)`, or a dict with one of these for each inlet by name (0 for those left out).

    Its fields have a coordinate `weight`, each box's share of the flux, which the measures obey. They are NaN where no
    path passed. Several openings are laid side by side in one field, unless `name` picks one.
    """

    route: Route
    flow: ThroughFlow | None = None  # for om.convergence; a passage that was stored or repeated has none

    def __getstate__(self) -> Attrs:
        return {"route": self.route}

    if not TYPE_CHECKING:  # a type checker would take any misspelt name for an attribute

        def __getattr__(self, name: str) -> object:
            if not name.startswith("_") and callable(vars(Chain).get(name)):
                return partial(_needs_chain, name)
            raise AttributeError(f"'Passage' object has no attribute {name!r}")

    def __repr__(self) -> str:
        inlets, outlets = self.route.sections[0], self.route.sections[-1]
        return (
            f"<Passage from {', '.join(inlets.names)} ({len(inlets.flux):,} boxes) "
            f"to {', '.join(outlets.names)} ({len(outlets.flux):,}), lost {self.lost:.3%}>"
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """P[i, j] is the share of inlet box i's flux that leaves by outlet box j. Each row sums to 1.

        The boxes are those of `inlet` and `outlet` that are not NaN, in their order. With the weights q of the inlet
        and r of the outlet, q P = r, and a feed c gives the outlet (q c) P / r.
        """
        return self.route.matrix()

    @property
    def lost(self) -> float:
        """The share of the flux whose paths never reached an outlet, before any balancing."""
        return self.route.lost

    @property
    def balancing(self) -> float:
        """How much the paths' weights were changed, in sum, to match the flux of each box of the openings."""
        return self.route.balancing

    @property
    def numerical_diffusivity(self) -> float:
        """The diffusivity that would blur the pattern as much as the boxes do, on its way from inlet to outlet."""
        return resolution.numerical_diffusivity(self.route)

    @property
    def length(self) -> float:
        """The distance from the inlet to the outlet, along the axis, or in a bent duct along the mean path."""
        return self.route.sections[-1].distance

    @property
    def attrs(self) -> Attrs:
        """How it was made; and the fluid's `volume`, its `flux` and the `unit` of length."""
        route = self.route
        return {**route.settings, "volume": route.volume, "flux": route.flux, "unit": route.unit}

    def inlet(self, source: Source, name: str | None = None) -> Field:
        """The feed as a field on the inlet, or on the inlet of this `name`."""
        feed = by_box(self.route, source)
        return self._field(0, feed, feed, name)

    def outlet(self, source: Source, name: str | None = None) -> Field:
        """The pattern that this feed gives on the outlet, or on the outlet of this `name`.

        Examples
        --------
        >>> passage = om.passage(om.channel("0", length=2), box_size=1 / 4)
        >>> passage.outlet(lambda x, y: y > 0.5).values.round(6)
        array([0., 0., 1., 1.])
        """
        feed = by_box(self.route, source)
        values = self.route.delivered(feed)
        if self.route.diffusivity:
            resolution.warn(self.route, -1, values)
        return self._field(-1, values, feed, name)

    def inlet_sites(self) -> Sites:
        """The starts of the paths, at which a source is evaluated.

        :meta private:
        """
        return inlet_sites(self.route)

    def outlet_from_sites(self, values: Array) -> Field:
        """The outlet for a concentration at the start of each path.

        :meta private:
        """
        feed = box_means(self.route, values)
        return self._field(-1, self.route.delivered(feed), feed)

    def residence_times(self, source: Source, steps: int | None) -> xr.Dataset:
        """What `om.residence_distribution` returns.

        :meta private:
        """
        if steps is not None:
            raise ValueError("steps counts periods, which a passage has none of. Leave it out.")
        return decay.residence_times(self.route, by_box(self.route, source))

    def mean_time(self) -> float:
        """The mean residence time of the paths.

        :meta private:
        """
        return float(np.average(self.route.transits.times, weights=self.route.transits.weights))

    def section(self, source: Source, distance: float) -> Field:
        """The pattern at the station that lies at this `distance` from the inlet, in the flow's unit of length.

        It takes the nearest station within 1% of the length. `stations` in `om.passage` sets where they lie.
        """
        distances = np.array([section.distance for section in self.route.sections])
        number = int(np.abs(distances - checks.number("distance", distance)).argmin())
        if abs(distances[number] - distance) > 0.01 * self.length:
            raise ValueError(
                f"No station lies at distance={distance:g}; the nearest is at {distances[number]:g}. Take that, "
                "or build the passage with stations=[...]. A station lies only where all of the flux passes."
            )

        feed = by_box(self.route, source)
        values = self.route.carried(feed)[number]
        if self.route.diffusivity:
            resolution.warn(self.route, number, values)
        return self._field(number, values, feed)

    def _field(self, number: int, values: Array, feed: Array, name: str | None = None) -> Field:
        section = self.route.sections[number]
        field = section.field(values, name)
        field.attrs.update(feed=(float(feed.min()), float(feed.max())), distance=section.distance)
        if self.route.unit and "column" not in field.dims:
            for dim in field.dims:
                field[dim].attrs["units"] = self.route.unit
        return field

    def along(self, source: Source) -> xr.Dataset:
        """The measures against `distance` from the inlet, and the length that mixes this feed.

        - `coefficient_of_variation`, `variance`, `mix_norm` and `mean`: those of each cross-section's field. A feed
          with negative values, such as `om.stripes`, counts from its lowest value in the coefficient of variation.
        - `noise`: at most this much of the coefficient of variation, in quadrature, comes from sampling.
        - `mixing_length`: where the coefficient of variation falls to 0.05. If `extrapolated` is true, that lies
          beyond the outlet: in `repeated` copies if they fit, and else at the second half's rate of decay. With no
          decay it is infinite.

        Striations finer than a box count as mixed. A warning says where that decides the result, which is then
        too low: use `om.homogeneity`.

        Examples
        --------
        >>> plug = om.channel("0", length=2, background=0.5)
        >>> passage = om.passage(plug, diffusivity=0.005)
        >>> decay = passage.along(lambda x, y: y > 0.5)
        >>> round(decay.coefficient_of_variation[-1].item(), 2)
        0.74
        """
        feed = by_box(self.route, source)
        resolution.warn(self.route, -1, self.route.delivered(feed))
        return decay.along(self.route, feed)

    def repeated(self, count: int) -> Passage:
        """So many copies in a row, as a passage: P^n. The outlet must have the inlet's shape, direction and profile.

        The fluid is mixed within each box at each joint, which adds a little numerical diffusion.

        Examples
        --------
        >>> passage = om.passage(om.channel("0", length=2), box_size=1 / 4)
        >>> passage.repeated(4).length
        8.0
        """
        return Passage(repeat.repeated(self.route, checks.count("count", count)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store it as a NetCDF file, which `om.load` opens."""
        storage.write(path, self.route)

    def to_vtk(self, folder: str | os.PathLike[str], source: Source = 1) -> list[Path]:
        """Write two files for ParaView into a folder, and return their paths. This needs the extra `mesh`.

        `sections.vtp` holds the boxes of every cross-section, with their `concentration`, `weight` and `distance`.
        `paths.vtp` holds about 200 streamlines of equal flux, with their `time` and `feed`. Repeats have none.
        """
        return export.write_vtk(Path(folder).expanduser(), self.route, by_box(self.route, source))


def _needs_chain(method: str, *args: object, **kwargs: object) -> NoReturn:
    raise TypeError(
        f"{method} needs the states inside the mixer, and a passage has only cross-sections. "
        f"Use om.ulam(flow).{method}(...), with the same flow."
    )


def passage(
    flow: Flow | ThroughFlow,
    box_size: float | None = None,
    samples: int | None = None,
    diffusivity: float = 0,
    seed: int = 0,
    *,
    stations: int | Sequence[float] = 24,
    paths: str | None = None,
) -> Passage:
    r"""The transfer operator of a steady through-flow, from its inlet's cross-section to its outlet's.

    .. math:: P_{ij} = \frac{\text{flux that enters by box } i \text{ and leaves by box } j}
                            {\text{flux that enters by box } i}

    Paths are traced forward from the inlet's boxes and backward from the outlet's. Mass is conserved, a uniform feed
    stays uniform, and no concentration leaves the feed's range. Built once, it answers for any feed.

    Parameters
    ----------
    flow
        A steady flow from `om.from_mesh`, `om.channel`, `om.from_function` or `om.from_velocity`.
    box_size
        The side of the boxes, in the flow's unit of length (metres for a mesh). By default 128 span a duct, and 512 a
        2D channel; with diffusion, as few as 40 and 128. Narrow openings get smaller boxes.
    samples
        The paths that start in each box of the inlet and of the outlet. By default there are 100,000 to 260,000 in all.
    diffusivity
        In length squared per time. It makes each path a random walk that reflects at the walls. Nothing diffuses in
        or out through the openings.
    seed
        Sets the seeds' places within their boxes, and the random walk.
    stations
        Into how many equal parts cross-sections cut the length, or their distances from the inlet. Those that not all
        of the flux crosses, as before a junction, are left out.
    paths
        "interpolated" or "direct", with the same default as in `om.ulam`. Paths through a mesh, and random walks, are
        always direct. Between no-slip walls they are so by default, as nothing would be gained.

    Returns
    -------
    Passage
        The operator from the inlets to the outlets.

    Examples
    --------
    >>> channel = om.channel("0", length=2, background="6*y*(1 - y)")
    >>> passage = om.passage(channel, box_size=1 / 32)
    >>> passage.matrix.shape, round(passage.lost, 4)
    ((32, 32), 0.0)
    >>> round(om.mean(passage.outlet(lambda x, y: y < 0.25)), 3)
    0.156
    """
    box_size = None if box_size is None else checks.number("box_size", box_size, above=0)
    samples = None if samples is None else checks.count("samples", samples)
    diffusivity = checks.number("diffusivity", diffusivity, at_least=0)
    seed = checks.count("seed", seed, at_least=0)
    paths = None if paths is None else checks.choice("paths", paths, OPTIONS["paths"])

    through = as_through_flow(flow)
    return Passage(build(through, box_size, samples, diffusivity, stations, seed, paths), through)
