"""Pictures of what holds fluid back: classes, saddles and their manifolds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from ..core import checks
from ..core.types import Field
from ..markov.chain import Chain
from ..markov.saddle import Saddle
from .canvas import draw_categories
from .colours import COLOURS, MANIFOLD_COLOURS


def classes(chain: Chain, ax: Axes | None = None) -> AxesImage:
    """The self-communicating classes, with their eigenvalues. Those after the sixth share a colour.

    Parameters
    ----------
    chain
        A chain with a grid.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 32)
    >>> image = om.plot.classes(chain)
    """
    saddles = chain.saddles()
    labels = chain.classes()

    # The code of a class is its rank. Most classes are no saddle, and keep the code 0.
    code_of_label = np.zeros(int(labels.max()) + 1, int)
    for rank, saddle in enumerate(saddles, start=1):
        code_of_label[saddle.label] = min(rank, len(COLOURS))
    codes = np.where(labels >= 0, code_of_label[labels.values], -1)

    names = [f"λ = {saddle.eigenvalue:.4f}" for saddle in saddles[: len(COLOURS) - 1]]
    if len(saddles) > len(names):
        names.append("others")
    return draw_categories(labels.copy(data=codes), names, COLOURS, ax)


def manifolds(saddle: Saddle, ax: Axes | None = None, *, threshold: float = 1e-12) -> AxesImage:
    """The supports of both eigenvectors, and the saddle where they meet.

    Parameters
    ----------
    saddle
        One of `chain.saddles()`.
    ax
        Where to draw. By default, on a new figure.
    threshold
        An entry counts if it exceeds this, with each eigenvector scaled to unit Euclidean length.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 32)
    >>> image = om.plot.manifolds(chain.saddles()[0], threshold=1e-3)
    """
    codes = supports(saddle, checks.number("threshold", threshold, at_least=0))
    return draw_categories(codes, ["stable", "unstable", "saddle"], MANIFOLD_COLOURS, ax)


def supports(saddle: Saddle, threshold: float) -> Field:
    """1 on the stable manifold, 2 on the unstable one, 3 on both, and -1 where there is no fluid."""
    on_stable = _support(saddle.stable, threshold)
    on_unstable = _support(saddle.unstable, threshold)
    codes = np.where(saddle.stable.notnull(), on_stable + 2 * on_unstable, -1)
    return saddle.stable.copy(data=codes)


def _support(vector: Field, threshold: float) -> Field:
    length = np.sqrt((vector**2).sum())
    return abs(vector) > threshold * length
