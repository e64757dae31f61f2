"""Pictures of a flow itself."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet

from ..core import checks
from ..flows.mixer import Mixer
from ..transfer.domains import layout_of
from .canvas import draw_categories
from .colours import COLOURS

_POINTS_ACROSS = 128
_LINES = 18
_ARROWS = slice(10, None, 21)  # of the points along an axis, those that get an arrow: six across the channel


def streamlines(mixer: Mixer, t: float = 0, ax: Axes | None = None) -> QuadContourSet:
    """Contours of a 2D mixer's stream function, with arrows for the velocity.

    Parameters
    ----------
    mixer
        A two-dimensional mixer made from a formula.
    t
        The time, in the flow's units.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> lines = om.plot.streamlines(om.double_gyre(), t=0.25)
    """
    if not isinstance(mixer, Mixer) or "stream" not in mixer.formulas.texts:
        raise ValueError("mixer has no stream function. Pass a two-dimensional mixer made from a formula.")
    t = checks.number("t", t)

    bottom, top = mixer.bounds[1]
    grid = layout_of(mixer, (top - bottom) / _POINTS_ACROSS).grid
    x, y = np.meshgrid(*grid.centres, indexing="ij")
    velocity = mixer.velocity(np.stack([x, y], axis=-1), t)

    # The stream function at a point is the flux between it and the lower wall.
    flux = velocity[..., 0] * grid.sides[1]
    stream = flux.cumsum(axis=1) - flux / 2

    blank = grid.field(np.zeros(grid.states, int), "")
    ax = draw_categories(blank, [], COLOURS, ax).axes
    lines = ax.contour(x, y, stream, _LINES, colors=COLOURS[0], linewidths=0.8, linestyles="solid")

    few = (_ARROWS, _ARROWS)
    u, v = np.moveaxis(velocity[few], -1, 0)
    ax.quiver(x[few], y[few], u, v, color="0.25", pivot="middle", width=0.003)
    ax.set_title(f"t = {t:g}", fontsize="medium")
    return lines
