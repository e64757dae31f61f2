"""How well does a flow-through mixer mix? Transfer operators for open flows.

The names in `__all__` are the public interface; the modules behind them may change. Each name is imported on first
use, so that a program loads only the libraries that it needs.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from . import aliases
from .core.version import __version__ as __version__

if TYPE_CHECKING:
    from . import plot
    from .core.checks import MixingWarning
    from .flows.channel import channel
    from .flows.examples import double_gyre, lid_driven_cavity
    from .flows.function import from_function, from_map
    from .gridded import from_velocity
    from .gridded.bootstrap import bootstrap
    from .gridded.trajectories import from_trajectories
    from .io.velocity import read_velocity
    from .markov.chain import Chain
    from .markov.linear import ConvergenceError
    from .markov.sources import stripes
    from .measures.blending import blend_time
    from .measures.length_scale import length_scale, semivariogram
    from .measures.pattern import coefficient_of_variation, mean, mix_norm, variance
    from .measures.residence import dead_volume, residence_distribution
    from .measures.spectrum import mixing_spectrum
    from .measures.stretching import ftle, manifold_dimension
    from .mesh import from_mesh
    from .passages.homogeneity import homogeneity
    from .passages.passage import Passage, passage
    from .reactions.react import react
    from .stored import load
    from .studies.best_inlet import best_inlet
    from .studies.best_parameters import best_parameters
    from .studies.convergence import convergence
    from .studies.sweep import sweep
    from .studies.transient import transient
    from .transfer.ulam import ulam

__all__ = [
    "Chain",
    "ConvergenceError",
    "MixingWarning",
    "Passage",
    "best_inlet",
    "best_parameters",
    "blend_time",
    "bootstrap",
    "channel",
    "coefficient_of_variation",
    "convergence",
    "dead_volume",
    "double_gyre",
    "from_function",
    "from_map",
    "from_mesh",
    "from_trajectories",
    "from_velocity",
    "ftle",
    "homogeneity",
    "length_scale",
    "lid_driven_cavity",
    "load",
    "manifold_dimension",
    "mean",
    "mix_norm",
    "mixing_spectrum",
    "passage",
    "plot",
    "react",
    "read_velocity",
    "residence_distribution",
    "semivariogram",
    "stripes",
    "sweep",
    "transient",
    "ulam",
    "variance",
]

_MODULE_OF = {
    "Chain": "markov.chain",
    "ConvergenceError": "markov.linear",
    "MixingWarning": "core.checks",
    "Passage": "passages.passage",
    "best_inlet": "studies.best_inlet",
    "best_parameters": "studies.best_parameters",
    "blend_time": "measures.blending",
    "bootstrap": "gridded.bootstrap",
    "channel": "flows.channel",
    "coefficient_of_variation": "measures.pattern",
    "convergence": "studies.convergence",
    "dead_volume": "measures.residence",
    "double_gyre": "flows.examples",
    "from_function": "flows.function",
    "from_map": "flows.function",
    "from_mesh": "mesh",
    "from_trajectories": "gridded.trajectories",
    "from_velocity": "gridded",
    "ftle": "measures.stretching",
    "homogeneity": "passages.homogeneity",
    "length_scale": "measures.length_scale",
    "lid_driven_cavity": "flows.examples",
    "load": "stored",
    "manifold_dimension": "measures.stretching",
    "mean": "measures.pattern",
    "mix_norm": "measures.pattern",
    "mixing_spectrum": "measures.spectrum",
    "passage": "passages.passage",
    "react": "reactions.react",
    "read_velocity": "io.velocity",
    "residence_distribution": "measures.residence",
    "semivariogram": "measures.length_scale",
    "stripes": "markov.sources",
    "sweep": "studies.sweep",
    "transient": "studies.transient",
    "ulam": "transfer.ulam",
    "variance": "measures.pattern",
}

sys.meta_path.append(aliases.Redirect())

if not TYPE_CHECKING:  # a type checker would take any misspelt name for a lazy one

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            return aliases.submodule(__name__, name)
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
