"""How well does a flow-through mixer mix? Transfer operators for open flows.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .aperiodic import transient
from .chain import Chain, load
from .checks import MixingWarning
from .custom import channel
from .data.gridded import from_velocity
from .data.trajectories import bootstrap, from_trajectories
from .data.velocity import read_velocity
from .inlets import best_inlet
from .ladder import convergence
from .linear import ConvergenceError
from .measures import coefficient_of_variation, length_scale, mix_norm, semivariogram, variance
from .mixers import double_gyre, lid_driven_cavity
from .optimise import best_parameters
from .residence import dead_volume, residence_distribution
from .response import mixing_spectrum
from .sources import stripes
from .stretching import ftle, manifold_dimension
from .sweeps import sweep
from .transfer import ulam
from .window import from_function, from_map

if TYPE_CHECKING:
    from . import plot

__all__ = [
    "Chain",
    "ConvergenceError",
    "MixingWarning",
    "best_inlet",
    "best_parameters",
    "bootstrap",
    "channel",
    "coefficient_of_variation",
    "convergence",
    "dead_volume",
    "double_gyre",
    "from_function",
    "from_map",
    "from_trajectories",
    "from_velocity",
    "ftle",
    "length_scale",
    "lid_driven_cavity",
    "load",
    "manifold_dimension",
    "mix_norm",
    "mixing_spectrum",
    "plot",
    "read_velocity",
    "residence_distribution",
    "semivariogram",
    "stripes",
    "sweep",
    "transient",
    "ulam",
    "variance",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # Matplotlib is slow to import, and batch runs do not need it
        return import_module(".plot", __name__)
    raise AttributeError(f"module 'openmix' has no attribute {name!r}")
