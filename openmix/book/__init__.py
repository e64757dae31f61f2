"""What the book's chapters need beyond the package: their figures, sweeps and scorecard. Not public interface."""

import warnings

import matplotlib.pyplot as plt
import pandas as pd

from ..plot import COLOURS
from . import design, lessons, paper, scorecard
from .layout import panels
from .setting import size
from .sliders import animation, outlet_slider
from .sweeps import sweep

__all__ = ["animation", "design", "lessons", "outlet_slider", "panels", "paper", "scorecard", "setup", "size", "sweep"]


def setup() -> None:
    """The book's style for figures, tables and warnings."""
    plt.rcParams.update({"figure.dpi": 120, "font.size": 9.5, "legend.frameon": False, "axes.titlesize": "medium"})
    plt.rc("axes", prop_cycle=plt.cycler(color=COLOURS))
    pd.set_option("display.float_format", "{:.4g}".format, "display.max_colwidth", None)
    warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"  # type: ignore[assignment]
