"""Velocities on a grid at a run of times, read a snapshot and a window at a time."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks, netcdf
from ..core.types import Array, Mask
from . import agreement, land, notes, staggered
from .block import Block, Window, described
from .lattice import Contents
from .timeline import Place, Timeline
from .units import PER_FRAME

_BATCH_BYTES = 32_000_000  # bytes that are read at once
_WORKING_COPIES = 4  # of what is being read, on its way to metres and seconds
_LAND_SAMPLES = 8  # snapshots that decide where a series that stays on disk has land


class Series:
    """What `open_velocity` returns. It can be pickled, and read from several threads.

    Attributes
    ----------
    lines : list of arrays
        The ascending nodes along x, y (and z).
    times : array or None
        The ascending times of the snapshots; None if there is only one.
    dates : array or None
        The same as dates, if the files have them.
    length_unit, speed_unit, time_unit : str
        Kinds of `units.Unit`.
    """

    def __init__(
        self, timelines: Mapping[str, Timeline], zeros: str, left_out: Sequence[str], earlier: Mapping[Hashable, object]
    ):
        """`earlier` are the notes of the reading that made the source, if one did."""
        self._timelines = dict(timelines)
        self._zeros = zeros
        self._left_out = list(left_out)
        self._earlier = {key: str(note) for key, note in earlier.items() if key != "time_span"}
        self._held: Array | None = None
        self._found_land: tuple[Window, Mask] | None = None
        self._reasons: set[str] = set()

        self._first = timelines["u"].places[0].block
        self._axes, self._is_staggered = agreement.common_grid(timelines)
        self.lines = [axis.nodes for axis in self._axes.values()]

        self._times = agreement.common_times(timelines)
        self.times = None if self._times is None else self._times.elapsed
        self.dates = None if self._times is None else self._times.dates()
        self.time_unit = "" if self._times is None else self._times.kind

        self.length_unit = self._first.axes["x"].kind
        self.speed_unit = self._first.components["u"].unit.kind
        agreement.require_fitting_lengths(self._first)
        if timelines["u"].frame_time is not None:
            self.speed_unit = PER_FRAME[self.speed_unit]
        if self._times is not None:
            agreement.require_fitting_times(self._times, self.speed_unit)

        if self._first.projection is not None:
            self._first.projection.check(*self.lines[:2])
        self._require_equal_repeats()

    def __len__(self) -> int:
        return len(self._timelines["u"].places)

    def __repr__(self) -> str:
        nodes = " x ".join(str(len(line)) for line in self.lines)
        return "\n    ".join([f"<Series of {len(self)} on {nodes} nodes>", *map(": ".join, self.notes.items())])

    @property
    def spherical(self) -> bool:
        return self.length_unit == "degrees"

    @property
    def nbytes(self) -> int:
        """The memory that all snapshots take."""
        return 8 * len(self) * len(self.lines) * math.prod(map(len, self.lines))

    @property
    def notes(self) -> dict[str, str]:
        """Which column or variable became what, the span of time, and what was masked or left out."""
        found = {
            **notes.on_origins(self._timelines, self._axes, self._is_staggered),
            **notes.on_time(self._times, self._timelines["u"]),
            "masked": notes.on_masks(self._held, self._reasons, self._first),
            "zeros": notes.ZEROS[self._zeros],
            "left_out": ", ".join(self._left_out) or "nothing",
        }
        return {key: self._earlier.get(key, note) for key, note in found.items()}

    def window(self, bounds: ArrayLike) -> Window:
        """The nodes that cover `bounds`, a (low, high) for each axis, and one more on each side."""
        parts = []
        for line, (low, high) in zip(self.lines, np.asarray(bounds), strict=True):
            first = np.searchsorted(line, low, side="right") - 2
            last = np.searchsorted(line, high, side="left") + 1
            parts.append(slice(max(int(first), 0), min(int(last) + 1, len(line))))
        return tuple(parts)

    def read(self, number: int, window: Window | None = None) -> Array:
        """Snapshot `number` within a window, as a new array over (x, y[, z], component). It is NaN where invalid."""
        window = window or self._everywhere
        if self._held is not None:
            return self._held[number][window].copy()

        with netcdf.LOCK:
            snapshot = self._snapshots([number], window)[0]
            if self._zeros != "fluid":
                # The land is judged from a few snapshots, so whatever moves in this one is left alone.
                snapshot[self._land(window) & (snapshot == 0).all(axis=-1)] = np.nan
        return snapshot

    def hold(self) -> Array:
        """Read all snapshots and keep them. The shape is (t, x, y[, z], component)."""
        if self._held is not None:
            return self._held
        remedy = "Pass it to om.from_velocity, which reads only what a chain needs; or read fewer files."
        checks.memory(2.0 * self.nbytes, "Reading all of source", remedy)

        held = np.empty((len(self), *map(len, self.lines), len(self.lines)))
        batch = max(1, _BATCH_BYTES * len(self) // self.nbytes)
        with netcdf.LOCK:
            for start in range(0, len(self), batch):
                numbers = range(start, min(start + batch, len(self)))
                held[numbers] = self._snapshots(numbers, self._everywhere)

        if self._zeros != "fluid":
            still = land.still_places(held, self._zeros)
            if still.any():
                held[:, still] = np.nan
                self._reasons.add("always zero")
        if np.isnan(held[..., 0]).all():
            raise ValueError("source holds no valid vector: all are NaN, flagged or zero. Check the export.")
        self._held = held
        return held

    def dataset(self) -> xr.Dataset:
        """The whole series, as `read_velocity` returns it."""
        held = self.hold()
        dims = list(self._axes)
        coords = {
            dim: xr.Variable(dim, line, {"units": self.length_unit}) for dim, line in zip(dims, self.lines, strict=True)
        }
        if self.times is None:
            held = held[0]
        else:
            dims.insert(0, "t")
            coords = {"t": xr.Variable("t", self.times, {"units": self.time_unit}), **coords}
        if self.dates is not None:
            coords["date"] = xr.Variable("t", self.dates)

        variables = {
            role: xr.Variable(dims, held[..., number].copy(), {"units": self.speed_unit})
            for number, role in enumerate(self._timelines)
        }
        return xr.Dataset(variables, coords, self.notes)

    @property
    def _everywhere(self) -> Window:
        return tuple(slice(None) for _ in self.lines)

    def _snapshots(self, numbers: Sequence[int], window: Window) -> Array:
        """Snapshots from their origins, each of which is opened once. Land of zeros is not masked yet."""
        lines = [line[part] for line, part in zip(self.lines, window, strict=True)]
        shape = (len(numbers), *map(len, lines), len(lines))
        checks.memory(8.0 * _WORKING_COPIES * math.prod(shape), "Reading a snapshot of source", "Pass smaller bounds.")
        vectors = np.empty(shape)

        wanted: dict[Block, dict[str, dict[int, int]]] = {}  # for each block and component, each row's step
        for role, timeline in self._timelines.items():
            for row, number in enumerate(numbers):
                place = timeline.places[number]
                wanted.setdefault(place.block, {}).setdefault(role, {})[row] = place.step
        for block, roles in wanted.items():
            for role, values in self._from_block(block, roles, window):
                vectors[list(roles[role]), ..., "uvw".index(role)] = values

        if self._is_staggered:
            staggered.close_coasts(vectors)
        if self._first.projection is not None:
            matrices = self._first.projection.matrices(*lines[:2])
            vectors[..., :2] = np.einsum("xyij,txy...j->txy...i", matrices, vectors[..., :2])
        vectors[~np.isfinite(vectors).all(axis=-1)] = np.nan
        return vectors

    def _from_block(
        self, block: Block, roles: Mapping[str, Mapping[int, int]], window: Window
    ) -> Iterator[tuple[str, Array]]:
        with block.origin.opened() as contents:
            if block.is_presumed:
                presumed = block
                (block,) = described(block.origin, contents, block.flags)
                if block.steps > 1 or not set(roles) <= set(block.components):
                    raise ValueError(f"{block.origin.where} is unlike the other files of source. Leave it out.")
                agreement.require_alike(presumed, block)
            for role, steps in roles.items():
                values = self._component(block, contents, role, list(steps.values()), window)
                frame_time = self._timelines[role].frame_time
                if frame_time is not None:
                    values /= block.pulse_interval or frame_time
                yield role, values

    def _component(self, block: Block, contents: Contents, role: str, steps: list[int], window: Window) -> Array:
        """One component at the nodes in the window, over (step, x, y[, z])."""
        if not self._is_staggered:
            return block.read(contents, role, steps, window, self._reasons)

        axis = "uvw".index(role)
        faces = block.axes["xyz"[axis]].nodes
        centres = self.lines[axis][window[axis]]
        needed = staggered.faces_around(faces, centres)
        values = block.read(contents, role, steps, (*window[:axis], needed, *window[axis + 1 :]), self._reasons)
        return staggered.at_centres(values, 1 + axis, faces[needed], centres)

    def _land(self, window: Window) -> Mask:
        """Where zeros are land. The whole grid decides, unless a snapshot of it is large."""
        is_small = self.nbytes / len(self) <= _BATCH_BYTES
        region = self._everywhere if is_small else window
        if self._found_land is None or self._found_land[0] != region:
            numbers = np.unique(np.linspace(0, len(self) - 1, _LAND_SAMPLES).round().astype(int))
            samples = (self._snapshots([number], region)[0] for number in numbers)
            self._found_land = (region, land.still_places(samples, self._zeros))
        found = self._found_land[1]
        return found[window] if is_small else found

    def _require_equal_repeats(self) -> None:
        """A restarted run writes one snapshot twice, which does no harm. Two different ones at one time do."""
        for role, timeline in self._timelines.items():
            for pair in timeline.repeats:
                first, second = (self._stored(role, place) for place in pair)
                noise = 1e-6 * np.nanmax(np.abs(first), initial=0)
                if not np.allclose(first, second, rtol=0, atol=noise, equal_nan=True):
                    holders = " and ".join(dict.fromkeys(place.block.origin.where for place in pair))
                    raise ValueError(
                        f"Two different snapshots hold the same time, in {holders}. Leave one out, name the right time "
                        "with names={'t': ...}, or for files of one time each pass dt, the time between them."
                    )

    def _stored(self, role: str, place: Place) -> Array:
        with netcdf.LOCK:
            return dict(self._from_block(place.block, {role: {0: place.step}}, self._everywhere))[role]
