"""Where to feed a passage: the best round spot."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..core.parallel import progress
from ..core.types import Field, Indices, Mask
from ..measures.pattern import mix_norm, variance
from .passage import Passage
from .sections import Section

MEASURES = {"mix_norm": mix_norm, "variance": variance}

_SPOTS_ACROSS = 24  # centres that are tried across each inlet


@dataclass(frozen=True, eq=False)
class BestSpot:
    """A source from `om.best_inlet(passage, spot=True)`: 1 within `radius` of `centre`, and 0 elsewhere.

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


def best_spot(passage: Passage, share: float, measure: str) -> BestSpot:
    """Try a spot that carries this share of the flux at each point of a lattice on the inlet."""
    route = passage.route
    inlets, outlets = route.sections[0], route.sections[-1]
    if share < inlets.flux.max():
        raise ValueError(f"share={share:g} is less than one box of the inlet carries. Use a smaller box_size.")

    boxes = inlets.centres.T
    centres = boxes[_lattice(inlets)]
    values = np.empty(len(centres))
    for number, centre in enumerate(progress(centres, "Trying each spot", len(centres))):
        nearest_first = np.argsort(np.linalg.norm(boxes - centre, axis=1))
        flux = inlets.flux[nearest_first]
        still_needed = share - (np.cumsum(flux) - flux)

        feed = np.empty(len(flux))
        feed[nearest_first] = np.clip(still_needed / flux, 0, 1)
        values[number] = MEASURES[measure](outlets.field(route.delivered(feed)))

    best = centres[values.argmin()]
    distances = np.linalg.norm(route.transits.starts.T - best, axis=1)
    radius = float(np.quantile(distances, share, weights=route.transits.weights, method="inverted_cdf"))

    chart = passage.inlet(values[KDTree(centres).query(boxes)[1]]).rename(measure)
    del chart.attrs["feed"]
    spot = BestSpot(tuple(best.tolist()), radius, float(values.min()), chart)
    return BestSpot(spot.centre, radius, MEASURES[measure](passage.outlet(spot)), chart)


def _lattice(section: Section) -> Indices:
    """The numbers of boxes that are spread evenly over each patch."""
    chosen = []
    for patch, numbers in zip(section.patches, section.split(np.arange(len(section.flux))), strict=True):
        stride = max(1, round(max(patch.grid.shape) / _SPOTS_ACROSS))
        places = np.array(np.unravel_index(patch.grid.numbers, patch.grid.shape))
        chosen.append(numbers[(places % stride == stride // 2).all(axis=0)])
    return np.concatenate(chosen)
