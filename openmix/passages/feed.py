"""Where a passage evaluates a source: at the starts of its paths."""

from functools import partial

import numpy as np

from ..core.types import Array, Bounds, Mask
from ..markov.sources import Sites, Source, axes_across, concentrations
from .route import Route
from .sections import SectionGrid


def inlet_sites(route: Route, name: str | None = None) -> Sites:
    """The starts of all paths. Stripes and arrays span the inlet of this `name`, or else all of them."""
    inlets, transits = route.sections[0], route.transits
    opening_of_box = np.repeat(np.arange(len(inlets.patches)), [patch.grid.states for patch in inlets.patches])
    patches = [patch for patch in inlets.patches if name in (None, patch.name)]
    boxes = np.isin(opening_of_box, [inlets.patches.index(patch) for patch in patches])

    bounds = _bounds(patches)
    side = max(patch.grid.sides.max() for patch in patches)
    return Sites(
        transits.starts,
        transits.weights,
        bounds,
        rows=tuple(max(2, round((high - low) / side)) for low, high in bounds),
        across=axes_across(bounds),
        dims=patches[0].dims if len(patches) == 1 else ("column", "row")[: len(patches[0].dims)],
        from_array=partial(_from_array, route, name, boxes),
        names=tuple(inlets.names),
        opening=opening_of_box[transits.first],
        of_opening=partial(inlet_sites, route),
    )


def by_box(route: Route, source: Source) -> Array:
    """The mean concentration of what enters each box of the inlets, weighted by flux."""
    return box_means(route, concentrations("source", source, inlet_sites(route)))


def box_means(route: Route, at_starts: Array) -> Array:
    """The same from a concentration at the start of each path."""
    transits = route.transits
    boxes = len(route.sections[0].flux)
    mass = np.bincount(transits.first, transits.weights * at_starts, boxes)
    means = mass / np.bincount(transits.first, transits.weights, boxes)
    return np.asarray(means.clip(at_starts.min(), at_starts.max()))


def _bounds(patches: list[SectionGrid]) -> Bounds:
    """Where the patches begin and end along each axis."""
    corners = []
    for patch in patches:
        in_plane = np.array(np.meshgrid(*patch.grid.bounds))
        corners.append(patch.plane.place(in_plane.reshape(len(in_plane), -1)))
    return tuple((float(along.min()), float(along.max())) for along in np.hstack(corners))


def _from_array(route: Route, inlet: str | None, boxes: Mask, name: str, values: Array) -> Array:
    """From a value for each of these boxes, or an array in the shape of the inlet's field."""
    fluid = route.sections[0].field(np.ones(len(boxes)), inlet).notnull().values
    if values.shape not in (fluid.shape, (fluid.sum(),)):
        raise ValueError(
            f"{name} has shape {values.shape}. Pass the shape of passage.inlet(1), {fluid.shape}, "
            f"or a value for each box that carries fluid, ({fluid.sum()},)."
        )
    of_boxes = np.zeros(len(boxes))
    of_boxes[boxes] = values[fluid] if values.shape == fluid.shape else values
    return of_boxes[route.transits.first]
