"""What the book's chapters need beyond the package: its sliders, sweeps and scorecard. Not public interface."""

from . import scorecard
from .setting import size
from .sliders import animation, outlet_slider
from .sweeps import sweep

__all__ = ["animation", "outlet_slider", "scorecard", "size", "sweep"]
