"""A picture of a mesh's walls and openings."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ..passages.through import Opening
from ..plot.colours import COLOURS
from .cells import Polyhedra

_WIDTH, _TALLEST = 7.5, 3.5  # inches


def geometry(cells: Polyhedra, inlets: Sequence[Opening], outlets: Sequence[Opening]) -> Figure:
    """Seen from two sides, or from one in 2D, with the longest extent horizontal. The walls are transparent."""
    points = cells.mesh.points
    extents = np.ptp(points, axis=0)
    if len(cells.depth):
        extents[np.abs(cells.depth).argmax()] = 0
    along, *across = np.argsort(-extents, kind="stable")[: np.count_nonzero(extents)]
    heights = np.minimum(_WIDTH * extents[across] / extents[along], _TALLEST) + 0.8
    figure, axes = plt.subplots(
        len(across), figsize=(_WIDTH, heights.sum()), height_ratios=heights, squeeze=False, layout="constrained"
    )

    walls = cells.mesh.faces.take(np.concatenate([np.zeros(0, int), *cells.walls.values()]))
    openings = [("inlet", opening) for opening in inlets] + [("outlet", opening) for opening in outlets]
    for ax, upward in zip(axes.flat, across, strict=True):
        view = [along, upward]
        polygons = np.split(points[walls.corners][:, view], walls.starts[1:-1])
        width = 1.2 if len(cells.depth) else 0.15
        ax.add_collection(PolyCollection(polygons, facecolors="#0000000c", edgecolors="#55555566", linewidths=width))
        for number, (role, opening) in enumerate(openings):
            colour = COLOURS[number % len(COLOURS)]
            label = f"{role}: {opening.name}"
            ax.add_collection(PolyCollection(list(opening.corners[..., view]), color=colour, linewidths=4, label=label))
        ax.autoscale()
        ax.set(aspect="equal", xlabel=f"{'xyz'[along]} (m)", ylabel=f"{'xyz'[upward]} (m)")
    if openings:
        legend = figure.legend(
            *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)  # a patch's name may hold dollar signs
    return figure
