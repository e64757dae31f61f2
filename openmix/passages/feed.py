"""What is fed to a passage: a function, stripes, an array, or one of these for each inlet."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import Array, Indices, Points
from ..markov.sources import Source, Stripes
from .route import Route
from .sections import Section, SectionGrid

Feed: TypeAlias = Source | Mapping[str, Source]


def concentrations(route: Route, source: Feed) -> Array:
    """The mean concentration of what enters each box of the inlets, weighted by flux."""
    inlets = route.sections[0]
    if not isinstance(source, Mapping):
        return _on_patches(route, source, None)

    values = np.zeros(len(inlets.flux))
    parts = dict(zip(inlets.names, inlets.split(values), strict=True))
    for name, given in source.items():
        checks.choice("An inlet in source", name, inlets.names)
        parts[name][:] = _on_patches(route, given, name)
    return values


def _on_patches(route: Route, source: Source, name: str | None) -> Array:
    """The concentrations in the boxes of the named inlet, or of all."""
    inlets, transits = route.sections[0], route.transits
    patches = inlets.patches
    boxes: Indices = np.arange(len(inlets.flux))
    if name is not None:
        number = inlets.names.index(name)
        patches = patches[number : number + 1]
        boxes = inlets.split(boxes)[number]

    if isinstance(source, Stripes) or callable(source):
        paths = np.isin(transits.first, boxes)
        points = transits.starts[:, paths]
        at_points = _striped(source, points, patches) if isinstance(source, Stripes) else _called(source, points)
        mass = np.bincount(transits.first[paths], transits.weights[paths] * at_points, len(inlets.flux))
        values = (mass / inlets.flux)[boxes].clip(at_points.min(), at_points.max())
    else:
        values = _from_array(source, inlets, name)

    if not np.isfinite(values).all():
        raise ValueError("source holds NaN or infinity where fluid enters. Give a number for all of the inlet.")
    return np.asarray(values)


def extent(patches: tuple[SectionGrid, ...], axis: str) -> tuple[float, float]:
    """Where the patches begin and end along x, y or z."""
    reaches = []
    for patch in patches:
        corners = np.array(np.meshgrid(*zip(patch.grid.lower, patch.grid.upper, strict=True)))
        reaches.append(patch.plane.place(corners.reshape(len(corners), -1))["xyz".index(axis)])
    return float(np.min(reaches)), float(np.max(reaches))


def axes_across(patches: tuple[SectionGrid, ...]) -> list[str]:
    """The axes along which the patches extend."""
    spans = {axis: np.ptp(extent(patches, axis)) for axis in "xyz"[: len(patches[0].plane.normal)]}
    return [axis for axis, span in spans.items() if span > 0.01 * max(spans.values())]


def _striped(stripes: Stripes, points: Points, patches: tuple[SectionGrid, ...]) -> Array:
    across = axes_across(patches)
    if stripes.axis not in across:
        raise ValueError(
            f"The inlet does not extend along {stripes.axis}, so stripes cannot alternate that way. "
            f"Use om.stripes(n, axis={across[0]!r})."
        )
    if len(stripes.interfaces) >= max(max(patch.grid.shape) for patch in patches):
        raise ValueError("source has more stripes than the inlet has boxes across. Use a smaller box_size.")

    low, high = extent(patches, stripes.axis)
    band = np.searchsorted(stripes.interfaces, (points["xyz".index(stripes.axis)] - low) / (high - low))
    return np.asarray(stripes.first * (-1.0) ** band)


def _called(source: Source, points: Points) -> Array:
    assert callable(source)
    names = ", ".join("xyz"[: len(points)])
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(_numbers(source(*points)), points.shape[1])
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"source failed as a function of the arrays {names}: {error}. "
            f"Write it with NumPy, such as lambda {names}: y > 0."
        ) from error


def _numbers(given: object) -> Array:
    values = np.asarray(given)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"source gave a {type(given).__name__}, not real numbers. Pass a function of the coordinates, "
            "om.stripes(n), an array, or a dict of these by inlet"
        )
    return values.astype(float)


def _from_array(source: Source, inlets: Section, name: str | None) -> Array:
    """From a number, a value for each box, or an array in the shape of the inlet's field."""
    layout = inlets.field(np.ones(len(inlets.flux)), name)
    fluid = layout.notnull().values
    if isinstance(source, xr.DataArray):
        source = source.transpose(*layout.dims, ..., missing_dims="ignore")

    values = _numbers(source)
    if values.shape == layout.shape:
        return np.asarray(values[fluid])
    if values.shape not in ((), (fluid.sum(),)):
        raise ValueError(
            f"source has shape {values.shape}. Pass the shape of passage.inlet(1), {layout.shape}, "
            f"or a value for each box that carries fluid, ({fluid.sum()},)."
        )
    return np.broadcast_to(values, int(fluid.sum()))
