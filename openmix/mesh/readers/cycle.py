"""The last whole period of a pulsed case."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...core import checks
from ...core.parallel import progress
from ...core.types import Array
from .mesh import Cycle, Mesh

_TIME_TOLERANCE = 1e-3  # of the period; solvers write times with six digits
_FEWEST_SNAPSHOTS = 8  # linear interpolation between so many loses 5% of a sine's amplitude
_REPEAT_TOLERANCE = 0.02  # the relative rms change over one period, as for a steady flow


def read_cycle(read_at: Callable[[float | None], Mesh], period: float, where: str) -> Mesh:
    """The mean flow over the last period, with the snapshots as its `cycle`. `read_at(time)` reads one snapshot."""
    with checks.collected():  # the flow is known to be unsteady
        times = np.array(sorted(read_at(None).stored_times))
    chosen = _last_period(times, period, where)

    with checks.collected() as messages:
        meshes = [read_at(time) for time in progress(chosen.tolist(), "Reading snapshots")]
    for message in messages[:1]:  # each snapshot gives the same
        checks.warn(message)
    if not all(np.array_equal(mesh.points, meshes[-1].points) for mesh in meshes):
        raise ValueError(f"The mesh of {where} moves during the period, and period= needs a fixed one. Pass time=.")

    last = meshes[-1]
    shared = {name: getattr(last, name) for name in ("points", "faces", "owner", "neighbour")}
    snapshots = tuple(replace(mesh, **shared) for mesh in meshes)
    cycle = Cycle(period, (chosen - chosen[-1]) / period + 1, snapshots)
    _check_repeats(read_at, times, cycle, where)

    description = f"{len(chosen)} snapshots up to {chosen[-1]:g}, with the period {period:g}"
    return replace(_mean(cycle), cycle=cycle, provenance=replace(last.provenance, time=description))


def _last_period(times: Array, period: float, where: str) -> Array:
    """The times within one period of the last, without the one that repeats it."""
    if len(times) < 2:
        raise ValueError(f"period is {period:g}, but {where} stores only one solution. Store 16 or so over a period.")

    start = times[-1] - period
    chosen = times[times > start + _TIME_TOLERANCE * period]
    if len(chosen) < 2:
        raise ValueError(
            f"period is {period:g}, but the last two times of {where} are {times[-1] - times[-2]:g} apart. "
            "Check its unit, which is that of those times; or store 16 or so snapshots over a period."
        )
    if len(chosen) == len(times) and chosen[0] - start > np.diff(chosen).max() + _TIME_TOLERANCE * period:
        raise ValueError(
            f"period is {period:g}, but the times of {where} only run from {times[0]:g} to {times[-1]:g}. "
            "Store snapshots over a whole period."
        )

    longest_gap = np.diff(chosen, prepend=start).max()
    if longest_gap > (1 / _FEWEST_SNAPSHOTS + _TIME_TOLERANCE) * period:
        checks.warn(
            f"{where} has too few snapshots: {len(chosen)} in a period, up to {longest_gap / period:.0%} of it apart. "
            "Interpolating between them weakens the pulsation. Store 16 or so."
        )
    return chosen


def _check_repeats(read_at: Callable[[float | None], Mesh], times: Array, cycle: Cycle, where: str) -> None:
    """Compare the last stored time before the cycle with the cycle, one period later."""
    earlier = times[: -len(cycle.snapshots)]
    if not len(earlier):
        return

    with checks.collected():
        before = _velocity(read_at(float(earlier[-1])))
    weights = cycle.weights_at(np.array([(earlier[-1] - times[-1]) / cycle.period]))[0]
    velocities = [_velocity(snapshot) for snapshot in cycle.snapshots]
    if before.shape != velocities[0].shape:
        return

    # Between two snapshots, the interpolation has an error of its own: up to an eighth of the second difference.
    bend = np.linalg.norm(velocities[-2] - 2 * velocities[-1] + velocities[0])
    allowance = bend * weights.max() * (1 - weights.max())
    size = max(np.linalg.norm(velocity) for velocity in velocities)
    change = np.linalg.norm(before - _weighted(weights, velocities))
    if change > _REPEAT_TOLERANCE * size + allowance:
        checks.warn(
            f"{where} does not repeat after period={cycle.period:g}: its velocity changes by {change / size:.0%} (rms) "
            "in that time. The last period is taken as repeating. Check the period, or run the solver for longer."
        )


def _velocity(mesh: Mesh) -> Array:
    velocity = mesh.point_velocity if mesh.cell_velocity is None else mesh.cell_velocity
    assert velocity is not None
    return velocity


def _weighted(weights: Array, arrays: Sequence[Array]) -> Array:
    return np.asarray(sum(weight * array for weight, array in zip(weights, arrays, strict=True)))


def _mean(cycle: Cycle) -> Mesh:
    """The time average, by the trapezoid rule."""
    snapshots = cycle.snapshots
    gaps = np.diff(cycle.phases, prepend=0)
    weights = (gaps + np.roll(gaps, -1)) / 2

    def mean(arrays: Sequence[Array | None]) -> Array | None:
        given = [array for array in arrays if array is not None]
        return _weighted(weights, given) if len(given) == len(arrays) else None

    patches = []
    for copies in zip(*(mesh.patches for mesh in snapshots), strict=True):
        velocity, pressure = mean([copy.velocity for copy in copies]), mean([copy.pressure for copy in copies])
        patches.append(replace(copies[-1], velocity=velocity, pressure=pressure))

    scalars = replace(
        snapshots[-1].scalars,
        eddy_viscosity=mean([mesh.scalars.eddy_viscosity for mesh in snapshots]),
        pressure=mean([mesh.scalars.pressure for mesh in snapshots]),
    )
    return replace(
        snapshots[-1],
        patches=tuple(patches),
        cell_velocity=mean([mesh.cell_velocity for mesh in snapshots]),
        point_velocity=mean([mesh.point_velocity for mesh in snapshots]),
        flux=mean([mesh.flux for mesh in snapshots]),
        scalars=scalars,
    )
