"""Lyapunov exponents, and the fractal dimension of a saddle's manifolds, from particles alone.

Points are rows here, of shape (..., dim), as users pass them.
"""

import math
from itertools import pairwise

import numpy as np

from ..core import checks
from ..core.grid import Grid
from ..core.parallel import progress
from ..core.types import Array, Field, Move
from ..flows.flow import Flow
from ..flows.stepping import batch, carry
from ..transfer.domains import layout_of
from ..transfer.paths import choose
from ..transfer.paths.moves import moves
from ..transfer.settings import Settings
from ..transfer.ulam import paths_for

_NUDGE = 1e-8  # the step of a central difference, as a share of the domain's length
_FEWEST_SURVIVORS = 2000
_PATHS_FOR_EXPONENT = 5000
_PERIODS_FOR_ESCAPE = 3  # the last ones, when the early leavers are gone
_GRIDS_IN_FIT = 7  # three doublings, in half steps
_POINTS_PER_BOX = 10  # with fewer, boxes would be empty only for want of points
_NO_STRETCHING = 1e-6
_MOST_SPANS = 1000
_JUMP = 10  # the ratio of two one-sided differences, above which the larger is taken to span a jump of the map
_STEADY_ESCAPE = 0.25  # the relative change in the escape rate, under which the survivors have reached the saddle
_MOST_SPRINKLINGS = 8
_SHEAR_MARGIN = 1.5  # over the exponent that a linear growth of length gives


def ftle(
    flow: Flow, duration: float | None = None, t0: float = 0, box_size: float | None = None, step: float | None = None
) -> Field:
    r"""The finite-time Lyapunov exponent at each box's centre, per unit of the flow's time.

    .. math:: \Lambda(x) = \frac{1}{|T|} \log \| \nabla F_{t_0}^{t_0 + T}(x) \|_2

    F is the flow map. Ridges mark stable manifolds, or unstable ones if T is negative. Where a path leaves a
    window or strands, the exponent is NaN, and a warning counts those boxes.

    Parameters
    ----------
    flow
        Any flow but a mesh.
    duration
        T, in the flow's unit of time. The default is one period.
    t0
        The time at which the paths start.
    box_size, step
        As for `om.ulam`.

    Returns
    -------
    xarray.DataArray
        The exponent in each box.

    Examples
    --------
    >>> unstirred = om.ftle(om.double_gyre(alpha=0), box_size=1 / 8)
    >>> float(abs(unstirred).max().round(6))
    0.0
    """
    _require_flow(flow)
    t0 = checks.number("t0", t0)
    step = flow.step_size(step)
    duration = flow.period if duration is None else checks.number("duration", duration)
    if duration == 0:
        raise ValueError("duration is 0. Pass a time to stretch over, such as one period.")
    if box_size is not None:
        box_size = checks.number("box_size", box_size, above=0)

    grid = layout_of(flow, box_size).grid
    checks.memory(300.0 * flow.dim * grid.states, f"An FTLE field of {grid.states:,} boxes", "Use a larger box_size.")

    # Neighbours start afresh in each period, or they would move too far apart to give a derivative.
    span = flow.period * math.ceil(abs(duration) / flow.period / _MOST_SPANS)
    marks = np.append(np.arange(0, abs(duration) * (1 - 1e-12), span), abs(duration))
    points = grid.positions.T.copy()
    product = np.tile(np.eye(flow.dim), (grid.states, 1, 1))
    logs = np.zeros(grid.states)
    followed = np.arange(grid.states)
    for start, end in pairwise(t0 + math.copysign(1, duration) * marks):
        jacobians, points = _jacobians(flow, grid, points, start, end, step)
        known = np.isfinite(jacobians).all(axis=(1, 2))
        followed, points, product = followed[known], points[known], jacobians[known] @ product[known]
        size = np.maximum(np.abs(product).max(axis=(1, 2)), 1e-300)
        logs[followed] += np.log(size)
        product /= size[:, None, None]

    if lost := grid.states - len(followed):
        checks.warn(f"The paths from {lost:,} boxes leave the window or strand. Their exponents are NaN.")
    exponents = np.full(grid.states, np.nan)
    exponents[followed] = logs[followed] + np.log(np.linalg.norm(product, 2, axis=(1, 2)))
    return grid.field(exponents / abs(duration), "FTLE")


def manifold_dimension(flow: Flow, periods: int = 10, particles: int = 2_000_000, seed: int = 0) -> dict[str, float]:
    r"""The box-counting dimension of a 2D saddle's manifolds, and what the Kantz-Grassberger relation predicts.

    .. math:: D = 2 - \gamma / \Lambda

    Of particles sprinkled evenly, those that stay start near the `stable` manifold and end near the `unstable` one.
    If the saddle fills little of the window, particles are sprinkled again, closer to it.
    Boxes are counted on the finest grids that they fill. The survivors also give the `escape_rate` and the
    `lyapunov` exponent, each per period, and from these the formula gives `kantz_grassberger`. Strictly that is the
    information dimension, which is a little under the box-counting one.

    Parameters
    ----------
    flow
        A flow in two dimensions.
    periods
        How many periods a particle must stay; at least 6.
    particles
        How many are sprinkled.
    seed
        Chooses their places.

    Returns
    -------
    dict
        `stable`, `unstable`, `escape_rate`, `lyapunov` and `kantz_grassberger`.

    Examples
    --------
    A baker's map that stretches by 3, and keeps two thirds:

    >>> def baker(x, y):
    ...     upper = y > 0.5
    ...     return (x + 2 * upper) / 3, 3 * y - 2 * upper
    >>> flow = om.from_map(baker, [(0, 1), (0, 1)])
    >>> found = om.manifold_dimension(flow, periods=6, particles=100_000)
    >>> round(found["kantz_grassberger"], 1)
    1.6
    """
    _require_flow(flow)
    periods = checks.count("periods", periods, at_least=6)
    particles = checks.count("particles", particles)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    if flow.dim != 2:
        raise ValueError(f"flow has {flow.dim} dimensions, and the Kantz-Grassberger relation is for two.")
    checks.memory(100.0 * particles, f"particles={particles:,}", "Use fewer.")

    flow.require_span(0, periods * flow.period)
    grid = layout_of(flow).grid
    low, high = np.array(grid.lower), np.array(grid.upper)
    for _ in range(_MOST_SPRINKLINGS):
        starts, ends, counts = _survivors(flow, grid, rng.uniform(low, high, (particles, 2)), periods)
        rates = -np.diff(np.log([particles, *counts]))
        earlier, escape_rate = rates[-2 * _PERIODS_FOR_ESCAPE :].reshape(2, -1).mean(axis=1).tolist()
        is_steady = abs(escape_rate - earlier) <= _STEADY_ESCAPE * escape_rate
        # The saddle lies both where the survivors start and where they end.
        closer = np.maximum(starts.min(axis=0), ends.min(axis=0)), np.minimum(starts.max(axis=0), ends.max(axis=0))
        share = np.maximum(closer[1] - closer[0], 0).prod() / (high - low).prod()
        if not 0.01 < share < (0.5 if is_steady else 0.9):
            break
        low, high = closer

    lyapunov = _lyapunov_exponent(flow, grid, starts[:_PATHS_FOR_EXPONENT], periods, rng)
    if lyapunov <= max(escape_rate, _NO_STRETCHING):
        raise ValueError("The fluid that stays is stretched less than it escapes, so this flow has no chaotic saddle.")
    if abs(escape_rate - earlier) > 2 * _STEADY_ESCAPE * escape_rate:
        checks.warn(
            f"The escape rate went from {earlier:.3g} to {escape_rate:.3g}, so the particles have not settled on a "
            "saddle. Use more periods and particles."
        )
    return {
        "stable": _box_dimension(starts, low, high),
        "unstable": _box_dimension(ends, np.array(grid.lower), np.array(grid.upper)),
        "escape_rate": escape_rate,
        "lyapunov": lyapunov,
        "kantz_grassberger": 2 - escape_rate / lyapunov,
    }


def _require_flow(flow: Flow) -> None:
    if not isinstance(flow, Flow):
        raise TypeError(
            f"flow is a {type(flow).__name__}. Pass a flow from a formula, a function, a map or gridded data. For the "
            "stretching in a mesh, see om.homogeneity."
        )


def _carried(flow: Flow, points: Array, t0: float, t1: float, step: float, move: Move | None = None) -> Array:
    """By `move`, if that is at hand for this span."""
    moved = np.array(points, order="C")
    flow.fold(moved.reshape(-1, flow.dim).T)
    marked = flow.marking(move or flow.mover(t0, t1, step, locate=True))
    carry(marked, moved.reshape(-1, flow.dim), batch(abs(t1 - t0) / step))
    return moved


def _period_map(flow: Flow, per_box: float) -> Move:
    """Any period of a periodic flow, on interpolated paths wherever `om.ulam` would take those."""
    settings = Settings(
        method="conservative",
        box_size=flow.box_size,
        samples=math.ceil(per_box),
        step=flow.step_size(None),
        diffusivity=0,
        layout="paper",
        seed=0,
        precision="double",
        t0=0,
        paths=paths_for(flow, "conservative", diffusivity=0, paths=None),
    )
    return choose(moves(flow, layout_of(flow), settings), settings.paths).move


def _period_span(flow: Flow, number: int) -> tuple[float, float, float]:
    """The start, end and step of one period."""
    return number * flow.period, (number + 1) * flow.period, flow.step_size(None)


def _metric(grid: Grid, points: Array) -> Array:
    """The true length of a unit of each coordinate: on a sphere, degrees of longitude shrink towards the poles."""
    scale = np.ones_like(points)
    if grid.spherical:
        scale[..., 0] = np.cos(np.radians(points[..., 1]))
    return scale


def _jacobians(flow: Flow, grid: Grid, points: Array, t0: float, t1: float, step: float) -> tuple[Array, Array]:
    """The flow map's Jacobians by central differences, NaN where a path leaves the flow's data; and the paths' ends.

    Beside a jump of the map, or the edge of the fluid, the difference is one-sided.
    """
    nudge = _NUDGE * np.subtract(grid.upper, grid.lower).max()
    nudges = nudge * np.eye(flow.dim)
    ends = _carried(flow, points, t0, t1, step)

    def one_sided(sign: int) -> tuple[Array, Array]:
        """The differences and their lengths. The axes are: the point, the nudged coordinate, and the coordinate."""
        moved = _carried(flow, points[:, None] + sign * nudges, t0, t1, step)
        gaps = sign * flow.displacement(ends[:, None].T, moved.T).T
        return gaps, np.where(flow.stopped(moved) | ~np.isfinite(gaps).all(axis=2), np.inf, np.abs(gaps).max(axis=2))

    with np.errstate(invalid="ignore"):
        (ahead, forward), (behind, backward) = one_sided(1), one_sided(-1)
        gaps = np.where((forward > _JUMP * backward)[..., None], behind, (ahead + behind) / 2)
        gaps = np.where((backward > _JUMP * forward)[..., None], ahead, gaps)
        transposed = gaps * _metric(grid, ends)[:, None] / (nudge * _metric(grid, points)[..., None])
    transposed[flow.stopped(ends) | np.isinf(np.minimum(forward, backward)).any(axis=1)] = np.nan
    return transposed.transpose(0, 2, 1), ends


def _survivors(flow: Flow, grid: Grid, points: Array, periods: int) -> tuple[Array, Array, list[int]]:
    """Where the particles that stay in the grid start and end, and how many are left after each period."""
    one_period = _period_map(flow, len(points) / grid.states) if flow.periodic else None
    starts = points
    counts = []
    for number in progress(range(periods), "Sprinkling"):
        points = _carried(flow, points, *_period_span(flow, number), one_period)
        stays = ((points >= grid.lower) & (points <= grid.upper)).all(axis=1)
        starts = starts[stays]
        points = points[stays]

        counts.append(len(points))
        if len(points) < _FEWEST_SURVIVORS:
            raise ValueError(
                f"Only {len(points)} particles stay for {number + 1} periods, too few to count boxes. "
                "Use more particles or fewer periods; or the flow has no saddle."
            )
    return starts, points, counts


def _lyapunov_exponent(flow: Flow, grid: Grid, points: Array, periods: int, rng: np.random.Generator) -> float:
    """The mean log of the stretch in a period, over the middle third of the stay.

    Only then are the survivors on the saddle itself.
    """
    direction = rng.normal(size=points.shape)
    rates = []
    for number in range(2 * periods // 3):
        span = _period_span(flow, number)
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        jacobians, points = _jacobians(flow, grid, points, *span)
        direction = np.einsum("nij,nj->ni", jacobians, direction)

        stretch = np.linalg.norm(direction, axis=1)
        rates.append(np.nanmean(np.log(stretch)))

    first = periods // 3
    exponent = float(np.mean(rates[first:]))
    of_shear = math.log(len(rates) / first) / (len(rates) - first)
    if _NO_STRETCHING < exponent < _SHEAR_MARGIN * of_shear and rates[-1] < 0.9 * rates[first]:
        raise ValueError(
            "The fluid that stays is stretched only in proportion to time, as by shear, so this flow has no chaotic "
            "saddle. If it has a weak one, use more periods."
        )
    return exponent


def _box_dimension(points: Array, low: Array, high: Array) -> float:
    """The slope of log(boxes that hold a point) against log(boxes across), on the finest grids that the points fill."""
    scaled = (points - low) / (high - low).min()

    log_across: list[float] = []
    log_occupied: list[float] = []
    for across in np.round(2 ** np.arange(1, 11, 0.5)):
        column, row = (scaled * across).astype(np.int64).T
        occupied = len(np.unique(column * 2**32 + row))
        if len(log_occupied) >= _GRIDS_IN_FIT and _POINTS_PER_BOX * occupied > len(points):
            break
        log_across.append(np.log(across))
        log_occupied.append(np.log(occupied))

    slope, _ = np.polyfit(log_across[-_GRIDS_IN_FIT:], log_occupied[-_GRIDS_IN_FIT:], 1)
    return float(slope)
