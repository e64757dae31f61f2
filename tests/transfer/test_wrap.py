"""Maps and functions on a torus or a cylinder, against closed forms and direct particles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmix as om
from openmix.core import wrap
from openmix.transfer.trials import keeps_volume

UNIT = (0, 1)
SQUARE = (UNIT, UNIT)
TAU = 2 * np.pi
METHODS = ["conservative", "sampling"]


def sine_flow(x, y, t):
    first_half = t % 1 < 0.5
    return first_half * np.sin(TAU * y), (not first_half) * np.sin(TAU * x)


def sine_map(x, y):
    """One period of the sine flow, exactly."""
    x = x + np.sin(TAU * y) / 2
    return x, y + np.sin(TAU * x) / 2


def standard_map(x, y, strength=2.0):
    y = y + strength / TAU * np.sin(TAU * x)
    return x + y, y


def apart(first, second):
    """The largest distance along an axis of the unit torus."""
    return np.abs((first - second + 0.5) % 1 - 0.5).max()


@settings(deadline=None, derandomize=True)
@given(st.floats(-1e3, 1e3), st.floats(1e-2, 1e3), st.floats(-1e4, 1e4) | st.sampled_from([-1e-17, 1 - 1e-16, 1.0]))
def test_a_folded_point_is_within_bounds_and_whole_laps_from_where_it_was(low, length, laps):
    high = low + length
    start = low + laps * length
    x, y = wrap.fold(np.array([[start], [start]]), ((low, high), (low, high)), "x")[:, 0]
    assert low <= x < high and y == start
    assert apart((x - start) / (high - low), 0) < 1e-8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["map", "function"])
def test_the_second_eigenvalue_on_the_torus_is_the_decay_of_the_longest_wave(kind, method):
    if kind == "map":
        flow = om.from_map(lambda x, y: (x + 0.3, y - 1.8), SQUARE, wrap="xy")
    else:
        flow = om.from_function(lambda x, y, t: (0.3, -1.8), SQUARE, wrap="xy")
    chain = om.ulam(flow, 1 / 32, step=0.25, method=method, diffusivity=0.01, layout="midpoint")

    assert abs(chain.second_eigenvalue()) == pytest.approx(np.exp(-0.01 * TAU**2), abs=0.01)
    assert chain.matrix.sum(axis=1) == pytest.approx(1)
    assert not chain.openings.inlet and not chain.openings.outlet


def test_a_small_chain_gives_the_drifting_wave_too():
    ring = om.ulam(om.from_map(lambda x: x + 0.3, [UNIT], wrap="x"), 1 / 64, diffusivity=0.01)
    value = ring.second_eigenvalue()
    assert complex(value.real, abs(value.imag)) == pytest.approx(np.exp(-0.01 * TAU**2 + 0.3j * TAU), abs=0.01)


@pytest.mark.parametrize(("axes", "shape"), [("x", (32,)), ("z", (2, 2, 32)), ("zyx", (2, 2, 32))])
def test_a_wave_drifts_and_decays_in_any_dimension(axes, shape):
    def drift(*position):
        return [*position[:-1], position[-1] + 0.3]

    flow = om.from_map(drift, [(0, count / 32) for count in shape], wrap=axes)
    chain = om.ulam(flow, 1 / 32, 512, diffusivity=0.01)
    dye = chain.evolve(start=lambda *position: np.cos(TAU * position[-1]), steps=1).isel(step=-1)

    amplitude = 2 * (dye * np.exp(1j * TAU * dye[dye.dims[-1]])).values.mean()
    assert amplitude == pytest.approx(np.exp(-0.01 * TAU**2 + 0.3j * TAU), abs=0.003)


@pytest.mark.parametrize("method", METHODS)
def test_a_shift_by_whole_boxes_is_a_permutation(method):
    flow = om.from_map(lambda x, y: (x + 2.25, y - 0.5), ((-1, 0), (3, 4)), wrap="xy")
    targets = np.roll(np.arange(64).reshape(8, 8), (-2, 4), (0, 1)).ravel()
    assert om.ulam(flow, 1 / 8, method=method).matrix.toarray() == pytest.approx(np.eye(64)[targets])


def test_paths_of_the_sine_flow_and_their_stretching():
    def velocity(x, y, t):
        assert min(x.min(), y.min()) >= 0 and max(x.max(), y.max()) <= 1
        return sine_flow(x, y, t)

    flow = om.from_function(velocity, SQUARE, wrap="xy")
    points = np.random.default_rng(0).uniform(-3, 3, (200, 2))
    ends = flow.advect(points)
    assert ((ends >= 0) & (ends < 1)).all()
    assert apart(ends.T, np.array(sine_map(*points.T))) < 1e-9

    # On this grid, some centres end just on the seam.
    found = om.ftle(flow, box_size=1 / 6, step=0.25)
    x, y = np.meshgrid(found.x, found.y, indexing="ij")
    a = np.pi * np.cos(TAU * y)
    b = np.pi * np.cos(TAU * sine_map(x, y)[0])
    jacobians = np.moveaxis([[1 + 0 * a, a], [b, 1 + a * b]], (0, 1), (2, 3))
    assert found.values == pytest.approx(np.log(np.linalg.norm(jacobians, 2, axis=(2, 3))), abs=1e-5)


def test_neighbours_on_two_sides_of_the_seam_are_not_stretched():
    flow = om.from_map(lambda x, y: (x + 1 / 8, y - 1 / 8), SQUARE, wrap="xy")
    assert abs(om.ftle(flow, box_size=1 / 4)).max() < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_the_sine_flow_carries_dye_as_its_exact_map_does(method):
    chain = om.ulam(om.from_function(sine_flow, SQUARE, wrap="xy"), 1 / 48, step=0.25, method=method)
    dye = chain.evolve(start=lambda x, y: np.cos(TAU * x), steps=1).isel(step=-1)

    x, y = np.meshgrid(*[(np.arange(480) + 0.5) / 480] * 2, indexing="ij")
    y = y - np.sin(TAU * x) / 2
    exact = np.cos(TAU * (x - np.sin(TAU * y) / 2)).reshape(48, 10, 48, 10).mean(axis=(1, 3))
    assert np.abs(dye.values - exact).mean() < 0.015


@pytest.mark.parametrize("method", METHODS)
def test_the_island_of_the_standard_map_is_found_across_the_seam(method):
    chain = om.ulam(om.from_map(standard_map, SQUARE, wrap="xy"), 1 / 48, method=method)
    labels = chain.almost_invariant_sets(2)
    island = labels == labels.sel(x=0.5, y=0, method="nearest")

    # Directly: an orbit of the chaotic sea, from beside the hyperbolic point, never enters the island.
    x, y = np.random.default_rng(0).uniform(0, 1e-3, (2, 500))
    visits = np.zeros((48, 48))
    for _ in range(2000):
        x, y = np.mod(standard_map(x, y), 1)
        np.add.at(visits, ((48 * x).astype(int), (48 * y).astype(int)), 1)
    avoided = visits < np.median(visits) / 2

    assert island.sel(x=0.5, y=1, method="nearest") and not island.sel(x=0, y=0, method="nearest")
    assert 0.1 < island.mean() < 0.3
    assert avoided[island].mean() > 0.85 and island.values[avoided].mean() > 0.85


@pytest.mark.parametrize("method", METHODS)
def test_a_channel_that_wraps_between_walls_is_closed_and_reflects_at_them(method):
    flow = om.from_function(lambda x, y, t: (1.3, 0), SQUARE, wrap="x")
    chain = om.ulam(flow, 1 / 24, step=0.25, method=method, diffusivity=0.01)
    assert not chain.openings.inlet and not chain.openings.outlet
    assert abs(chain.second_eigenvalue()) == pytest.approx(np.exp(-0.01 * np.pi**2), abs=0.005)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_stream_that_wraps_across_leaves_by_its_ends_with_its_pattern_turned(axis):
    along, sides = {"y": ("x", ("left", "right")), "x": ("y", ("bottom", "top"))}[axis]
    velocity = (0.5, 1.6) if axis == "y" else (1.6, 0.5)
    chain = om.ulam(om.from_function(lambda x, y, t: velocity, SQUARE, wrap=axis), 1 / 32, step=0.1)
    assert [*chain.openings.inlet.names, *chain.openings.outlet.names] == list(sides)

    outlet = chain.outlet(chain.invariant(lambda x, y: np.cos(TAU * (y if axis == "y" else x))))
    assert outlet.attrs["wrap"] == axis
    assert abs(outlet.mean(along) - np.cos(TAU * (outlet[axis] - 3.2))).max() < 0.05
    assert chain.saddles() == []


def test_a_line_that_goes_round_is_a_saddle_and_a_spiral_is_none():
    repelling = om.from_function(lambda x, y, t: (0.9, 0.5 * (y - 0.5)), SQUARE, wrap="x")
    (saddle,) = om.ulam(repelling, 1 / 15, step=0.25, method="sampling", layout="midpoint").saddles()
    assert saddle.eigenvalue == pytest.approx(np.exp(-0.5), abs=0.03)

    spiral = om.from_function(lambda x, y, t: (0.9, 0.03), SQUARE, wrap="x")
    assert om.ulam(spiral, 1 / 15, step=0.25, method="sampling").saddles() == []


def test_the_length_scale_does_not_see_where_the_seam_is():
    chain = om.ulam(om.from_map(lambda x, y: (x, y), SQUARE, wrap="xy"), 1 / 16, 1)
    disc = chain.evolve(start=lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.3, steps=1).isel(step=-1)
    moved = disc.roll(x=5, y=8)
    assert om.semivariogram(moved).values == pytest.approx(om.semivariogram(disc).values)
    assert om.mix_norm(moved) == pytest.approx(om.mix_norm(disc))

    # Each of the 16 columns has two of its 32 pairs of neighbours in different colours.
    halves = disc.copy(data=np.tile(disc.y < 0.5, (16, 1)))
    assert om.length_scale(halves) == pytest.approx(1)


def test_a_stored_chain_keeps_its_wrap(tmp_path):
    for axes in ("y", None):
        om.ulam(om.from_map(lambda x, y: (x, y), SQUARE, wrap=axes), 1 / 4).save(tmp_path / "chain.nc")
        chain = om.load(tmp_path / "chain.nc")
        assert chain.attrs.get("wrap") == chain.trapped().attrs.get("wrap") == axes


@pytest.mark.parametrize("bad", ["z", "xx", "X", "x y", "torus", True, 0, ["x"]])
def test_a_bad_wrap_is_refused(bad):
    points = np.full((3, 2), 0.5)
    for make in (
        lambda: om.from_map(standard_map, SQUARE, wrap=bad),
        lambda: om.from_function(sine_flow, SQUARE, wrap=bad),
        lambda: om.from_trajectories(points, points, box_size=1, bounds=SQUARE, wrap=bad),
    ):
        with pytest.raises((TypeError, ValueError), match=r"wrap is .* wrap='xy'"):
            make()


def test_what_cannot_wrap_says_so():
    with pytest.raises(ValueError, match="'left', which wrap='x' joins"):
        om.from_function(sine_flow, SQUARE, wrap="x", inlets={"feed": "left"})

    flow = om.from_function(lambda x, y, t: (1, 0), SQUARE, wrap="y")
    with pytest.raises(ValueError, match="method='area' needs"):
        om.ulam(flow, method="area")
    with pytest.raises(ValueError, match="wraps round"):
        om.passage(flow)

    too_short = om.from_function(lambda x, y, t: (2 + np.cos(TAU * x), 0), ((0, 0.7), UNIT), wrap="x")
    with pytest.warns(om.MixingWarning, match="across the seam of x"):
        om.ulam(too_short, 1 / 4, step=0.25, method="sampling")


@pytest.mark.parametrize(("damping", "keeps"), [(1, True), (0.98, False)])
@pytest.mark.parametrize("kick", [1.5, 2.5])
def test_strong_stretching_is_not_taken_for_a_change_of_volume(kick, damping, keeps):
    def ten_steps(x, y):
        for _ in range(10):
            y = damping * y + kick / TAU * np.sin(TAU * x)
            x = x + y
        return x, y

    assert keeps_volume(om.from_map(ten_steps, SQUARE, wrap="xy"), 0) == keeps
