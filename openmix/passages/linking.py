"""Link each cross-section to an earlier one, so that sampling noise cannot pose as poor mixing.

Linked straight to the inlet, a box averages the feed over its n paths. That leaves a noise of 1/sqrt(n) of the
feed's spread, however well the fluid is mixed. Linked to a later section, it averages concentrations that are
partly mixed already, so the noise decays with the pattern. The price is that the fluid forgets where it was within
the boxes of that section, which acts like a diffusive step of variance h^2 / 6. So a link starts from a station
only where that does no harm:

- diffusion between the two sections is a hundred times that variance; or
- the flow has stirred the earlier sections below the size of a box anyway.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import Array, Indices
from .sections import Section, SectionGrid

_DIFFUSION_OVER_BOX_VARIANCE = 100
_SCRAMBLED = 0.5  # the share of the variance of earlier positions that is left within the boxes of a later section


@dataclass(frozen=True, eq=False)
class Visit:
    """A cross-section, with the box in which each path crossed it."""

    patches: tuple[SectionGrid, ...]
    distance: float
    boxes: Indices


def linked(visits: Sequence[Visit], weights: Array, spreading: float) -> tuple[Section, ...]:
    """The sections. `spreading` is the variance that diffusion adds along each axis per unit of distance."""
    sections: list[Section] = []
    for number, visit in enumerate(visits):
        flux = np.bincount(visit.boxes, weights)
        shares = weights / flux[visit.boxes]

        origin = _last_diffused(visits[:number], visit.distance, spreading)
        while origin < number - 1 and _scrambled(sections[origin], visits[origin].boxes, visit.boxes, weights):
            origin += 1

        link = sparse.csr_array((shares, (visit.boxes, visits[origin].boxes)))
        paths = 1 / np.bincount(visit.boxes, shares**2)
        sections.append(Section(visit.patches, visit.distance, flux.astype(float), paths.astype(float), origin, link))
    return tuple(sections)


def _last_diffused(earlier: Sequence[Visit], distance: float, spreading: float) -> int:
    """The last section whose boxes diffusion has blurred by this distance; or else the inlets."""
    for number in reversed(range(1, len(earlier))):
        box_variance = earlier[number].patches[0].grid.sides.max() ** 2 / 6
        if spreading * (distance - earlier[number].distance) >= _DIFFUSION_OVER_BOX_VARIANCE * box_variance:
            return number
    return 0


def _scrambled(earlier: Section, earlier_boxes: Indices, boxes: Indices, weights: Array) -> bool:
    """Whether the paths that share a box come from all over the earlier section."""
    centres = earlier.centres
    centres -= (centres @ earlier.flux)[:, None]
    total = (centres**2).sum(axis=0) @ earlier.flux

    flux = np.bincount(boxes, weights)
    explained = sum((np.bincount(boxes, weights * axis[earlier_boxes]) ** 2 / flux).sum() for axis in centres)
    return bool(total - explained > _SCRAMBLED * total)
