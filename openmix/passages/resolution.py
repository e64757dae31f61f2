"""A passage's own numerical diffusion, and whether a result depends on it."""

import numpy as np

from ..core import checks
from ..core.types import Array
from .route import Route
from .sections import Section

_NOTABLE_DIFFUSION = 0.1  # the numerical diffusivity, as a share of the physical one
_NOTABLE_FINE_VARIANCE = 0.1  # the share of the variance that boxes twice as large would lose
_MIXED = 1e-3  # a standard deviation, over the largest value, under which nothing is left to decide


def numerical_diffusivity(route: Route) -> float:
    """Each section that the fluid is averaged over adds the variance side^2 / 6, and diffusion adds 2 D t."""
    variance = 0.0
    number = len(route.sections) - 1
    while number:
        section = route.sections[number]
        variance += max(patch.grid.sides.max() for patch in section.patches) ** 2 / 6
        number = section.origin
    return float(variance / (2 * route.volume / route.flux))


def warn(route: Route, number: int, values: Array) -> None:
    """Warn if the boxes blur more than diffusion allows for, and this section's pattern reaches down to their size."""
    numerical = numerical_diffusivity(route)
    if numerical <= _NOTABLE_DIFFUSION * route.diffusivity:
        return

    section = route.sections[number]
    variance = section.flux @ (values - section.flux @ values) ** 2
    fine = section.flux @ (values - _in_larger_boxes(section, values)) ** 2
    if fine > _NOTABLE_FINE_VARIANCE * variance and variance > (_MIXED * np.abs(values).max()) ** 2:
        checks.warn(
            f"The boxes act like a diffusivity of about {numerical:.2g}, where the fluid has {route.diffusivity:.2g}, "
            "and this pattern has striations as thin as they are. So it looks better mixed than it is. For the "
            "coefficient of variation and the mixing length, use om.homogeneity."
        )


def _in_larger_boxes(section: Section, values: Array) -> Array:
    """Each value replaced by the mean over a box of twice the side."""
    means = []
    for patch, part, flux in zip(section.patches, section.split(values), section.split(section.flux), strict=True):
        index = patch.grid.index(np.arange(patch.grid.states)) // 2
        _, larger = np.unique(np.ravel_multi_index(tuple(index), patch.grid.shape), return_inverse=True)
        means.append((np.bincount(larger, flux * part) / np.bincount(larger, flux))[larger])
    return np.concatenate(means)
