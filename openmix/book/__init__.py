"""What the book's chapters need beyond the package: its sliders, sweeps and scorecard. Not public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

from .. import aliases

__all__ = ["animation", "case", "outlet_slider", "scorecard", "size", "sweep"]

_MODULE_OF = {
    "animation": "sliders",
    "case": "setting",
    "outlet_slider": "sliders",
    "size": "setting",
    "sweep": "sweeps",
}

if TYPE_CHECKING:
    from . import scorecard
    from .setting import case, size
    from .sliders import animation, outlet_slider
    from .sweeps import sweep
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            return aliases.submodule(__name__, name)
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
