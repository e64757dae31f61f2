"""Find the sweep points that release 0.1.0 stored, where their results still hold.

A point's file does not record its source, so it can be found only by the name that the release gave it.
"""

import numpy as np

from ..core.grid import Grid
from ..core.types import Array
from ..flows.mixer import Mixer
from ..transfer.settings import is_from_the_paper
from .settings import DEFAULTS
from .sweep_point import LIBRARIES, Point

_RELEASE = {"openmix": "0.1.0", "code": "3615b569e6f36003"}
_ITS_LIBRARIES = {"numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "sympy": "1.14.0"}
_ITS_SETTINGS = ("box_size", "samples", "step", "method", "diffusivity", "layout", "seed", "precision", "t0")

_PROBES = 32  # along each axis, and over the period

# These limits are generous, since a doubtful point costs only its computation.
_FAR_WALK = 4  # standard deviations
_SWEEPING = 1.5  # boxes in a period
_SLOW = 3  # boxes in a period
_SLOW_SHARE = 0.2  # of a wall


def released_keys(point: Point) -> list[str]:
    """The names that the release may have given this point: with today's libraries, or with those that it pinned."""
    if any(point.settings[name] != DEFAULTS[name] for name in DEFAULTS if name not in _ITS_SETTINGS):
        return []

    settings = {name: point.settings[name] for name in _ITS_SETTINGS}
    installed = {name: point.versions[name] for name in LIBRARIES}
    return [point.key_with(settings, {**libraries, **_RELEASE}) for libraries in (installed, _ITS_LIBRARIES)]


def still_holds(point: Point) -> bool:
    """Whether nothing that the release computed for this point has been corrected since."""
    if is_from_the_paper(point.mixer) and not point.settings["diffusivity"]:
        return True

    mixer = point.mixer.replace(**point.parameters)
    if point.settings["diffusivity"]:
        # The area method let dye diffuse outside the mixer. And where it diffuses upstream, eigenvalues were inexact.
        walk = _FAR_WALK * np.sqrt(2 * point.settings["diffusivity"] * mixer.period)
        keeps_its_slabs = point.settings["method"] == "sampling" or is_from_the_paper(mixer)
        return keeps_its_slabs and _lane_speeds(mixer).min() * mixer.period > walk

    # The release gave slow boxes an eigenvalue.
    box_a_period = (point.settings["box_size"] or mixer.box_size) / mixer.period
    speeds = _lane_speeds(mixer)
    is_even = np.ptp(speeds) == 0  # boxes are fitted to an even background, whatever its speed
    return bool(is_even or speeds.min() > _SWEEPING * box_a_period) and not _has_slow_wall(mixer, _SLOW * box_a_period)


def _lane_speeds(mixer: Mixer) -> Array:
    lanes = np.meshgrid(*(np.linspace(low, high, 8 * _PROBES + 1) for low, high in mixer.bounds[1:]))
    return mixer.evaluate(mixer.background, [0.0, *lanes])


def _has_slow_wall(mixer: Mixer, slow_speed: float) -> bool:
    """Whether the stirring nearly cancels the background, over a period, along a fair part of some wall."""
    lower, upper = zip(*mixer.bounds, strict=True)
    centres = Grid(lower, upper, (_PROBES,) * mixer.dim).centres
    times = (np.arange(_PROBES) + 0.5) / _PROBES * mixer.period

    for axis in range(1, mixer.dim):
        for wall in mixer.bounds[axis]:
            lines = [*centres[:axis], np.array([wall]), *centres[axis + 1 :]]
            *position, t = np.meshgrid(*lines, times, indexing="ij")
            background = mixer.evaluate(mixer.background, position).mean(axis=-1)
            speed = np.abs(background + mixer.evaluate(mixer.stirring[0], position, t).mean(axis=-1))
            if np.mean(speed < np.minimum(slow_speed, background / 2)) > _SLOW_SHARE:
                return True
    return False
