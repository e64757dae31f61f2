"""Lyapunov exponents, and the fractal dimension of a saddle's manifolds, from particles alone.

Points are rows here, of shape (..., dim), as users pass them.
"""

import math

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
        Any flow.
    duration
        T, in the flow's unit of time. The default is one period.
    t0
        The time at which the paths start.
    box_size, step
        As for `om.ulam`.

    Examples
    --------
    >>> unstirred = om.ftle(om.double_gyre(alpha=0), box_size=1 / 8)
    >>> float(abs(unstirred).max().round(6))
    0.0
    """
    t0 = checks.number("t0", t0)
    step = flow.step_size(step)
    duration = flow.period if duration is None else checks.number("duration", duration)
    if duration == 0:
        raise ValueError("duration is 0. Pass a time to stretch over, such as one period.")
    if box_size is not None:
        box_size = checks.number("box_size", box_size, above=0)

    grid = layout_of(flow, box_size).grid
    checks.memory(300.0 * flow.dim * grid.states, f"An FTLE field of {grid.states:,} boxes", "Use a larger box_size.")

    jacobians = _jacobians(flow, grid, grid.positions.T, t0, t0 + duration, step)
    known = np.isfinite(jacobians).all(axis=(1, 2))
    if not known.all():
        checks.warn(f"The paths from {(~known).sum():,} boxes leave the window or strand. Their exponents are NaN.")

    largest_stretch = np.full(grid.states, np.nan)
    largest_stretch[known] = np.linalg.norm(jacobians[known], 2, axis=(1, 2))
    return grid.field(np.log(largest_stretch) / abs(duration), "FTLE")


def manifold_dimension(flow: Flow, periods: int = 10, particles: int = 2_000_000, seed: int = 0) -> dict[str, float]:
    r"""The box-counting dimension of a 2D saddle's manifolds, and what the Kantz-Grassberger relation predicts.

    .. math:: D = 2 - \gamma / \Lambda

    Of particles sprinkled evenly, those that stay start near the `stable` manifold and end near the `unstable` one.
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
    periods = checks.count("periods", periods, at_least=6)
    particles = checks.count("particles", particles)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    if flow.dim != 2:
        raise ValueError(f"flow has {flow.dim} dimensions, and the Kantz-Grassberger relation is for two.")
    checks.memory(100.0 * particles, f"particles={particles:,}", "Use fewer.")

    grid = layout_of(flow).grid
    sprinkled = rng.uniform(grid.lower, grid.upper, (particles, 2))
    starts, ends, counts = _survivors(flow, grid, sprinkled, periods)

    escape_rate = float(np.log(counts[-1 - _PERIODS_FOR_ESCAPE] / counts[-1]) / _PERIODS_FOR_ESCAPE)
    lyapunov = _lyapunov_exponent(flow, grid, starts[:_PATHS_FOR_EXPONENT], periods, rng)
    if lyapunov <= max(escape_rate, _NO_STRETCHING):
        raise ValueError("The fluid that stays is stretched less than it escapes, so this flow has no chaotic saddle.")

    return {
        "stable": _box_dimension(starts, grid),
        "unstable": _box_dimension(ends, grid),
        "escape_rate": escape_rate,
        "lyapunov": lyapunov,
        "kantz_grassberger": 2 - escape_rate / lyapunov,
    }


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


def _jacobians(flow: Flow, grid: Grid, points: Array, t0: float, t1: float, step: float) -> Array:
    """The flow map's Jacobians, by central differences. NaN where a path leaves the flow's data."""
    nudge = _NUDGE * np.subtract(grid.upper, grid.lower).max()
    nudges = nudge * np.eye(flow.dim)

    # The axes are: the sign of the nudge, the point, the nudged coordinate, and the coordinate.
    neighbours = np.array([points[:, None] + nudges, points[:, None] - nudges])
    ahead, behind = _carried(flow, neighbours, t0, t1, step)

    initial_gap = 2 * nudge * _metric(grid, points)[..., None]
    with np.errstate(invalid="ignore"):
        transposed = flow.displacement(behind.T, ahead.T).T * _metric(grid, ahead) / initial_gap

    stopped = flow.stopped(ahead).any(axis=1) | flow.stopped(behind).any(axis=1)
    transposed[stopped] = np.nan
    return transposed.transpose(0, 2, 1)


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
        direction = np.einsum("nij,nj->ni", _jacobians(flow, grid, points, *span), direction)

        stretch = np.linalg.norm(direction, axis=1)
        rates.append(np.nanmean(np.log(stretch)))
        points = _carried(flow, points, *span)
    return float(np.mean(rates[periods // 3 :]))


def _box_dimension(points: Array, grid: Grid) -> float:
    """The slope of log(boxes that hold a point) against log(boxes across), on the finest grids that the points fill."""
    scaled = (points - grid.lower) / np.subtract(grid.upper, grid.lower).min()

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
