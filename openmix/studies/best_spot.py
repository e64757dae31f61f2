"""Where to feed a mixer: the best round spot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array, Field, Indices, Mask
from ..markov.operator import Operator
from ..measures.pattern import mix_norm, variance
from ..passages.passage import Passage
from ..passages.sections import Section

MEASURES = {"mix_norm": mix_norm, "variance": variance}

_MARGIN = 1e-12  # of the radius, so that rounding does not leave out the last point
_SPOTS_ACROSS = 24  # centres that are tried across each inlet


@dataclass(frozen=True, eq=False)
class BestSpot:
    """A source from `om.best_inlet(chain, spot=True)`: 1 within `radius` of `centre`, and 0 elsewhere.

    `value` is its outlet's absolute mix-norm, or variance. `values` is a field on the inlet, with the same for a spot
    of equal flux at each place.
    """

    centre: tuple[float, ...]
    radius: float
    value: float
    values: Field

    def __call__(self, *position: ArrayLike) -> Mask:
        squares = [(np.asarray(axis) - middle) ** 2 for axis, middle in zip(position, self.centre, strict=True)]
        return np.asarray(sum(squares) <= self.radius**2)

    def __repr__(self) -> str:
        centre = ", ".join(f"{coordinate:.3g}" for coordinate in self.centre)
        return f"<BestSpot at ({centre}), radius {self.radius:.3g}, value {self.value:.3g}>"


def best_spot(operator: Operator, share: float, measure: str) -> BestSpot:
    """Try a spot that carries this share of the flux at each point of a lattice on the inlet."""
    sites = operator.inlet_sites()
    points, flux = sites.points.T, sites.weights / sites.weights.sum()
    outlet: Callable[[Array], Field] = operator.outlet_from_sites
    if isinstance(operator, Passage):  # its boxes are far fewer than its paths
        route = operator.route
        inlets = route.sections[0]
        parts, shares, centres = inlets.centres.T, inlets.flux, inlets.centres.T[_lattice(inlets)]

        def outlet(feed: Array) -> Field:
            return route.sections[-1].field(route.delivered(feed))
    else:
        parts, shares = points, flux
        spacing = np.ptp(points, axis=0).max() / _SPOTS_ACROSS
        centres = points[np.unique(points // spacing, axis=0, return_index=True)[1]]
    if share < shares.max():
        raise ValueError(f"share={share:g} is less than one box of the inlet carries. Use a smaller box_size.")

    values = np.empty(len(centres))
    with checks.summarised("spots"):
        for number, centre in enumerate(progress(centres, "Trying each spot", len(centres))):
            values[number] = MEASURES[measure](outlet(_nearest_share(parts, shares, centre, share)))

    best = centres[values.argmin()]
    distances = np.linalg.norm(points - best, axis=1)
    radius = float(np.quantile(distances, share, weights=flux, method="inverted_cdf")) * (1 + _MARGIN)
    nearest = KDTree(centres)
    chart = operator.inlet(
        values[nearest.query(parts)[1]]
        if isinstance(operator, Passage)
        else lambda *position: values[nearest.query(np.stack(position, axis=-1))[1]]
    ).rename(measure)
    del chart.attrs["feed"]
    spot = BestSpot(tuple(best.tolist()), radius, float(values.min()), chart)
    return BestSpot(spot.centre, radius, MEASURES[measure](operator.outlet(spot)), chart)


def _nearest_share(points: Array, shares: Array, centre: Array, share: float) -> Array:
    """A feed of 1 at the points that are nearest to the centre, until they carry this share of the flux."""
    nearest_first = np.argsort(np.linalg.norm(points - centre, axis=1))
    flux = shares[nearest_first]
    still_needed = share - (np.cumsum(flux) - flux)
    feed = np.empty(len(flux))
    feed[nearest_first] = np.clip(still_needed / np.maximum(flux, 1e-300), 0, 1)
    return feed


def _lattice(section: Section) -> Indices:
    """The numbers of boxes that are spread evenly over each patch."""
    chosen = []
    for patch, numbers in zip(section.patches, section.split(np.arange(len(section.flux))), strict=True):
        stride = max(1, round(max(patch.grid.shape) / _SPOTS_ACROSS))
        places = np.array(np.unravel_index(patch.grid.numbers, patch.grid.shape))
        chosen.append(numbers[(places % stride == stride // 2).all(axis=0)])
    return np.concatenate(chosen)
