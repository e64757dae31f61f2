"""What is kept of the traced paths, and the algebra on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core import checks
from ..core.types import Array, Attrs, Indices, Points
from .sections import Section


@dataclass(frozen=True, eq=False)
class Transits:
    """The paths that arrived: where each started, its first and last box, its time, and its share of the flux."""

    starts: Points
    first: Indices
    last: Indices
    times: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Route:
    """The `sections` from the inlets to the outlets, and the `transits` that they were made from.

    `lines` holds a few whole paths, to draw. `lost` and `balancing` are shares of the flux.
    """

    sections: tuple[Section, ...]
    transits: Transits
    lines: tuple[Array, ...]
    volume: float
    flux: float
    lost: float
    balancing: float
    unit: str
    settings: Attrs

    @property
    def diffusivity(self) -> float:
        """The molecular one, and a typical eddy diffusivity."""
        return float(self.settings["diffusivity"] + self.settings.get("eddy_diffusivity", 0))

    def carried(self, feed: Array) -> list[Array]:
        """The concentrations in every section, from those in the inlets' boxes."""
        values = [feed]
        for section in self.sections[1:]:
            values.append(section.link @ values[section.origin])
        return values

    def links(self) -> list[sparse.csr_array]:
        """The links that lead from the inlets to the outlets, in that order."""
        links = []
        number = len(self.sections) - 1
        while number:
            links.append(self.sections[number].link)
            number = self.sections[number].origin
        return links[::-1]

    def delivered(self, feed: Array) -> Array:
        """The concentrations in the outlets' boxes. `feed` may have a column for each of several feeds."""
        for link in self.links():
            feed = link @ feed
        return feed

    def matrix(self) -> sparse.csr_array:
        """P[i, j], the share of inlet box i's flux that leaves by outlet box j."""
        product, *later = self.links()
        for link in later:
            terms = np.diff(product.indptr)[link.indices].sum(dtype=float)
            entries = min(terms, link.shape[0] * product.shape[1])
            remedy = "Use a larger box_size; or passage.outlet, which does not need the matrix."
            checks.memory(40 * entries, "This passage's matrix", remedy)
            product = link @ product

        inlets, outlets = self.sections[0], self.sections[-1]
        return (sparse.diags_array(1 / inlets.flux) @ product.T @ sparse.diags_array(outlets.flux)).tocsr()

    def noise(self, values: list[Array], number: int) -> float:
        """An upper estimate of the standard deviation that sampling adds to a section's concentrations.

        It takes each box's paths as independent. They are spread more evenly than that, so the truth is smaller.
        """
        section = self.sections[number]
        spread = section.link @ values[section.origin] ** 2 - values[number] ** 2
        return float(np.sqrt(section.flux @ (np.maximum(spread, 0) / np.maximum(section.paths - 1, 1))))
