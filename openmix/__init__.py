"""How well does a flow-through mixer mix? Transfer operators for open flows.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .chain import Chain, load
from .checks import MixingWarning
from .linear import ConvergenceError
from .measures import coefficient_of_variation, length_scale, mix_norm, semivariogram, variance
from .mixers import double_gyre, lid_driven_cavity
from .sources import stripes
from .sweeps import sweep
from .transfer import ulam

if TYPE_CHECKING:
    from . import plot

__all__ = [
    "Chain",
    "ConvergenceError",
    "MixingWarning",
    "coefficient_of_variation",
    "double_gyre",
    "length_scale",
    "lid_driven_cavity",
    "load",
    "mix_norm",
    "plot",
    "semivariogram",
    "stripes",
    "sweep",
    "ulam",
    "variance",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # Matplotlib is slow to import, and batch runs do not need it
        return import_module(".plot", __name__)
    raise AttributeError(f"module 'openmix' has no attribute {name!r}")
