"""One step of classical RK4 for a group of particles, with each treatment of the mixer's `recipe.Ends`."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from ..core.types import Bounds
from .lanes import Lanes

Point: TypeAlias = list[Lanes]
"""A position or a velocity: one vector for each axis."""

Coefficients: TypeAlias = Sequence[Lanes]
"""The values that a formula shares among all particles, at one time."""

Formula: TypeAlias = Callable[[Point, Coefficients], tuple[Point, list[Lanes]]]
"""A generated function. It returns its values, and guards that are true where these are inaccurate."""

Cubic: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

# For each of RK4's four stages:
_SHARE = (1 / 6, 1 / 3, 1 / 3, 1 / 6)  # of its slope in the result
_REACH = (0.5, 0.5, 1, 0)  # of the step, at which its slope puts the next stage
_TIME = (0, 1, 1, 2)  # the start, middle or end of the step

_NEWTON_STEPS = 2


def rk4(slope: Callable[[Point, int], Point], start: Point, h: Lanes) -> tuple[Point, list[Point]]:
    """The next point and the four slopes. `slope` takes a point and the number of the stage."""
    point = start
    result = start
    slopes = []
    for stage in range(4):
        k = slope(point, stage)
        point = [speed.fma(h * _REACH[stage], place).abreast() for place, speed in zip(start, k, strict=True)]
        result = [speed.fma(h * _SHARE[stage], place).abreast() for place, speed in zip(result, k, strict=True)]
        slopes.append(k)
    return result, slopes


def confined(fluid: Formula, span: tuple[float, float]) -> Callable[[Formula], Formula]:
    """Make a velocity 0 where it is not finite outside the fluid, whose shape carries on unchanged past the `span`.

    On a path beside a curved wall, RK4's stages land a little outside the fluid. A formula that carries on there keeps
    the step's fourth order, which a cut to 0 would not. One that is NaN there, such as a root, must not end the path.
    """

    def confine(velocity: Formula) -> Formula:
        def finite_velocity(point: Point, coefficients: Coefficients) -> tuple[Point, list[Lanes]]:
            components, guards = velocity(point, coefficients)
            (in_fluid,), fluid_guards = fluid([point[0].clip(*span), *point[1:]], coefficients)

            zero = point[0].like(0)
            kept = [(in_fluid | component.is_finite()).where(component, zero) for component in components]
            return kept, guards + fluid_guards

        return finite_velocity

    return confine


def clipped(bounds: Bounds) -> Callable[[Formula], Formula]:
    """Take a velocity at the nearest point within the bounds."""

    def clip(velocity: Formula) -> Formula:
        def within_bounds(point: Point, coefficients: Coefficients) -> tuple[Point, list[Lanes]]:
            return velocity([place.clip(*pair) for place, pair in zip(point, bounds, strict=True)], coefficients)

        return within_bounds

    return clip


class Step:
    """Emits one step of length `h`, in a mixer that spans `low` <= x <= `high`.

    `rows` holds the coefficients at the step's start, middle and end. The formulas' guards gather in `out_of_range`.
    """

    def __init__(
        self, velocity: Formula, background: Formula, rows: list[Coefficients], h: Lanes, low: Lanes, high: Lanes
    ) -> None:
        self.velocity = velocity
        self.background = background
        self.rows = rows
        self.h = h
        self.low = low
        self.high = high
        self.out_of_range: list[Lanes] = []

    def drift(self, point: Point, guarded: bool = True) -> Point:
        """The velocity outside the mixer."""
        (speed,), guards = self.background(point, self.rows[0])
        if guarded:
            self.out_of_range += guards
        return [speed, *(speed.like(0) for _ in point[1:])]

    def drifted(self, point: Point) -> Lanes:
        """The x to which the background alone carries a point."""
        return self.drift(point)[0].fma(self.h, point[0])

    def inside(self, x: Lanes) -> Lanes:
        return (x >= self.low) & (x <= self.high)

    def touches(self, before: Lanes, after: Lanes) -> Lanes:
        """Whether the stretch between two values of x meets the mixer."""
        past_low = (before >= self.low) | (after >= self.low)
        short_of_high = (before <= self.high) | (after <= self.high)
        return past_low & short_of_high

    def plain(self, start: Point) -> tuple[Point, Lanes]:
        """A step that ignores the ends, and for which particles it went beyond one."""
        visited = []

        def slope(point: Point, stage: int) -> Point:
            k, guards = self.velocity(point, self.rows[_TIME[stage]])
            if stage == 0:
                self.out_of_range += guards
            else:
                visited.append(point[0])
            return k

        end, _ = rk4(slope, start, self.h)

        least = most = end[0]
        for x in visited:
            least = (x < least).where(x, least)
            most = (x > most).where(x, most)
        return end, (least < self.low) | (most > self.high)

    def sampled(self, start: Point) -> Point:
        """A step whose stages each take the mixer's velocity or the drift, by where they land."""

        def slope(point: Point, stage: int) -> Point:
            stirred, guards = self.velocity(point, self.rows[_TIME[stage]])
            inside = self.inside(point[0])
            if stage == 0:
                self.out_of_range += [inside & guard for guard in guards]
            return _choose(inside, stirred, self.drift(point, guarded=stage == 0))

        end, _ = rk4(slope, start, self.h)
        return end

    def located(self, start: Point) -> Point:
        """Drift to the near end, take an RK4 step in the continued formula, and cut it at the far end.

        The shortened step interpolates its coefficients quadratically in time, and the exit is found on
        RK4's cubic dense output. Each errs by O(h^4), once in a particle's path.
        """
        h = self.h
        x, *across = start
        drifted = self.drifted(start)
        stirred = self.touches(x, drifted)

        forward = h > 0
        near = forward.where(self.low, self.high)
        far = forward.where(self.high, self.low)

        enters = stirred & ~self.inside(x)
        delay = enters.where((near - x) / (drifted - x), h.like(0))  # as a share of the step
        entry = [enters.where(near, x), *across]
        rest = h - delay * h

        middle = _choose(enters, self._coefficients_at(delay.fma(0.5, 0.5)), self.rows[1])
        rows = [self._coefficients_at(delay), middle, self.rows[2]]

        def slope(point: Point, stage: int) -> Point:
            k, guards = self.velocity(point, rows[_TIME[stage]])
            if stage in (0, 3):
                self.out_of_range += [stirred & guard for guard in guards]
            return k

        end, slopes = rk4(slope, entry, rest)

        path = [_dense_output(place, ks, rest) for place, *ks in zip(entry, *slopes, strict=True)]
        share = _crossing(path[0], far, end[0])
        beyond = [_cubic_at(cubic, share) for cubic in path]
        beyond[0] = self.drift(beyond, guarded=False)[0].fma(rest - share * rest, far)

        leaves = (end[0] - far) * h > 0
        outcomes = zip(beyond, end, [drifted, *across], strict=True)
        return [stirred.where(leaves.where(gone, within), idle) for gone, within, idle in outcomes]

    def _coefficients_at(self, s: Lanes) -> Coefficients:
        """At the share s of the step, on the parabola through the values a, b and c at its start, middle and end."""
        return [s.fma(s.fma(2 * (a + c) - 4 * b, 4 * b - 3 * a - c), a) for a, b, c in zip(*self.rows, strict=True)]


def _choose(test: Lanes, yes: Sequence[Lanes], no: Sequence[Lanes]) -> list[Lanes]:
    return [test.where(first, second) for first, second in zip(yes, no, strict=True)]


def _dense_output(start: Lanes, slopes: Sequence[Lanes], h: Lanes) -> Cubic:
    """One coordinate in the course of an RK4 step, as a + b s + c s^2 + d s^3 in the share s of the step."""
    k1, k2, k3, k4 = slopes
    return start, h * k1, h * (k2 + k3 - 1.5 * k1 - 0.5 * k4), h * (k1 - k2 - k3 + k4) * (2 / 3)


def _cubic_at(cubic: Cubic, s: Lanes) -> Lanes:
    a, b, c, d = cubic
    return s.fma(s.fma(s.fma(d, c), b), a)


def _crossing(cubic: Cubic, level: Lanes, last: Lanes) -> Lanes:
    """The s at which a cubic that ends at `last` meets `level`: by Newton's method, from where its chord does."""
    a, b, c, d = cubic
    s = ((level - a) / (last - a)).clip(0, 1)
    for _ in range(_NEWTON_STEPS):
        miss = s.fma(s.fma(s.fma(d, c), b), a - level)
        rate = s.fma(s.fma(3 * d, 2 * c), b)
        s = (s - miss / rate).clip(0, 1)
    return s
