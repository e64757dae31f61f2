"""Find the points that the releases d543e01 and b658e43 stored, where their results are still valid.

A point's file does not record its source, so it can be found only by the key that the release gave it. Those keys are
reproduced here for formulas. The keys of data, meshes and Python functions depended on the release's internals, so
such points are computed again.
"""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import lru_cache

import numpy as np
import xarray as xr

from ..core.grid import Grid
from ..core.types import Array, Attrs
from ..flows.examples import MIXERS
from ..flows.mixer import Mixer
from ..markov.sources import Stripes, stripes
from ..measures import summary
from .sweep_point import LIBRARIES, SETTINGS, Point, variation

_REVIEWED_NUMERICS = "1"  # the version of the numerics for which the rules below say what is still valid

_PINNED_LIBRARIES = {"numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "sympy": "1.14.0"}  # by both releases
_D543E01_CODE = "3615b569e6f36003"  # each release's digest of its own source
_B658E43_CODE = "0f7b3ff84bf82138"
_D543E01_SETTINGS = ("box_size", "samples", "step", "method", "diffusivity", "layout", "seed", "precision", "t0")
_B658E43_SETTINGS = (*_D543E01_SETTINGS, "paths", "stations")
_NO_MEAN_TIME = "Release 0.1.0 stored this point without it. Pass a tag to compute the point again."

_PROBES = 32  # along each axis, and over the period

# Limits on the flows that d543e01 got right. They are cautious, since a doubtful point costs only its computation.
_LONGEST_DIFFUSIVE_STEP = 4  # standard deviations
_LEAST_BACKGROUND_SPEED = 1.5  # boxes in a period
_LEAST_WALL_SPEED = 3  # boxes in a period
_LARGEST_SLOW_SHARE = 0.2  # of a wall


def find(point: Point, read: Callable[[str], xr.Dataset | None]) -> xr.Dataset | None:
    """The point's results, if `read` has them under a key of either release and they are still valid."""
    if type(point.subject) is not Mixer or point.versions["numerics"] != _REVIEWED_NUMERICS:
        return None
    mixer = replace(point.subject, parameters={**point.subject.parameters, **point.parameters})

    if mixer.paper_method != (mixer.name in MIXERS):
        return None  # the releases chose the method by the name
    if point.settings["diffusivity"] and mixer.formulas.fluid is not None:
        return None  # the random walk now has another rule at solid walls

    for libraries in ({name: point.versions[name] for name in LIBRARIES}, _PINNED_LIBRARIES):
        key = _b658e43_key(mixer, point, libraries)
        if key is not None and (result := read(key)) is not None:
            return result

        key = _d543e01_key(mixer, point, libraries)
        if key is not None and (result := read(key)) is not None and _d543e01_was_right(mixer, point.settings):
            return _completed(result)
    return None


def _known_settings(settings: Attrs, known: tuple[str, ...]) -> Attrs | None:
    """The settings that a release knew; or None if any other differs from its default."""
    if any(value != SETTINGS[name] for name, value in settings.items() if name not in known):
        return None
    return {name: value for name, value in settings.items() if name in known}


# Release b658e43


def _b658e43_key(mixer: Mixer, point: Point, libraries: dict[str, str]) -> str | None:
    settings = _known_settings(point.settings, _B658E43_SETTINGS)
    if settings is None:
        return None

    facts = repr([sorted(settings.items()), {**libraries, "code": _B658E43_CODE}, ""]).encode()
    try:
        return _digest([facts, _digest(mixer).hex()[:32].encode(), point.source]).hex()[:32]
    except TypeError:
        return None


def _digest(value: object) -> bytes:
    """A tree of SHA-256 digests. A TypeError means that the value's digest cannot be reproduced."""
    match value:
        case None | int() | float():
            return hashlib.sha256(repr(value).encode()).digest()
        case bytes():
            return hashlib.sha256(b"bytes " + value).digest()
        case np.ndarray():
            return hashlib.sha256(f"array {value.dtype} {value.shape}".encode() + value.tobytes()).digest()
        case str():
            parts: Iterable[object] = [value.encode("utf-8", "surrogatepass"), b""]
        case list() | tuple():
            parts = value
        case dict():
            parts = value.items()
        case Mixer():
            parts = [repr(value.describe()).encode(), value.box_size, _printed(value.stirring)]
        case Stripes():
            module = _joined("module", [_digest(b"openmix.markov.sources")])
            return _joined("Stripes", [_joined("type", [_digest(b"Stripes"), module]), _digest(asdict(value))])
        case _:
            raise TypeError(type(value).__name__)
    return _joined(type(value).__name__, map(_digest, parts))


@lru_cache(maxsize=1)
def _printed(formulas: object) -> bytes:
    """SymPy prints slowly, and a sweep asks for the same formulas at every point."""
    return str(formulas).encode()


def _joined(kind: str, digests: Iterable[bytes]) -> bytes:
    return hashlib.sha256(kind.encode() + b"".join(digests)).digest()


# Release d543e01


def _d543e01_key(mixer: Mixer, point: Point, libraries: dict[str, str]) -> str | None:
    """That release had only stripes, only chains, and only direct paths."""
    source = stripes(2) if point.source is None else point.source
    settings = _known_settings(point.settings, (*_D543E01_SETTINGS, "paths"))
    if type(source) is not Stripes or settings is None or settings["method"] == "passage":
        return None
    if settings.pop("paths") == "interpolated":
        return None

    versions = {**libraries, "openmix": "0.1.0", "code": _D543E01_CODE}
    facts = [mixer.describe(), mixer.box_size, settings, asdict(source), versions]
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def _completed(result: xr.Dataset) -> xr.Dataset:
    """A point of format version 1, with today's measures. Its mean time would need the matrix."""
    measures = {name: result[name].item() for name in summary.MEASURES}
    measures |= {"coefficient_of_variation": variation(result.outlet, lowest_feed=-1), "mean_time": np.nan}
    settings = {**json.loads(result.attrs["settings"]), "paths": "direct", "mean_time": _NO_MEAN_TIME}
    return result[["outlet"]].assign_attrs(measures, settings=json.dumps(settings))


def _d543e01_was_right(mixer: Mixer, settings: Attrs) -> bool:
    """Whether nothing that the release computed for this point has been corrected since."""
    if settings["method"] == "area" and not settings["diffusivity"]:
        return False  # it resolved the boxes' edges more coarsely
    if mixer.paper_method and not settings["diffusivity"]:
        return True

    speeds = _background_speeds(mixer)
    if settings["diffusivity"]:
        # The area method let dye diffuse outside the mixer. And where it diffuses upstream, eigenvalues were inexact.
        longest_step = _LONGEST_DIFFUSIVE_STEP * np.sqrt(2 * settings["diffusivity"] * mixer.period)
        has_same_openings = settings["method"] == "sampling" or mixer.paper_method
        return bool(has_same_openings and speeds.min() * mixer.period > longest_step)

    # The release gave a spurious eigenvalue to boxes that fluid crosses slowly.
    one_box_per_period = (settings["box_size"] or mixer.box_size) / mixer.period
    is_uniform = np.ptp(speeds) == 0  # boxes are fitted to a uniform background, whatever its speed
    is_fast = is_uniform or speeds.min() > _LEAST_BACKGROUND_SPEED * one_box_per_period
    return bool(is_fast) and not _has_slow_wall(mixer, _LEAST_WALL_SPEED * one_box_per_period)


def _background_speeds(mixer: Mixer) -> Array:
    across = np.meshgrid(*(np.linspace(low, high, 8 * _PROBES + 1) for low, high in mixer.bounds[1:]))
    return mixer.evaluate(mixer.background, [0.0, *across])


def _has_slow_wall(mixer: Mixer, slow_speed: float) -> bool:
    """Whether the stirring nearly cancels the background, over a period, along a large part of some wall."""
    lower, upper = zip(*mixer.bounds, strict=True)
    centres = Grid(lower, upper, (_PROBES,) * mixer.dim).centres
    times = (np.arange(_PROBES) + 0.5) / _PROBES * mixer.period

    for axis in range(1, mixer.dim):
        for wall in mixer.bounds[axis]:
            lines = [*centres[:axis], np.array([wall]), *centres[axis + 1 :]]
            *position, t = np.meshgrid(*lines, times, indexing="ij")
            background = mixer.evaluate(mixer.background, position).mean(axis=-1)
            speed = np.abs(background + mixer.evaluate(mixer.stirring[0], position, t).mean(axis=-1))
            if np.mean(speed < np.minimum(slow_speed, background / 2)) > _LARGEST_SLOW_SHARE:
                return True
    return False
