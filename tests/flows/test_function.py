"""Velocity functions and maps: their compiled copies, obstacles and sinks."""

import math
import pickle

import numpy as np
import pytest
import xarray as xr

import openmix as om
from openmix.flows.stepping import step_times

SQUARE = ((0, 1), (0, 1))


def waves(x, y, t):
    u = np.where((x > 0.3) & ~(y > 0.8), np.sin(3 * y), 0.2)
    u += np.clip(x - 0.5, -0.1, 0.1) * np.cos(2 * np.pi * t)
    return u, (np.hypot(x, y) < 1) * np.exp(-(x**2)) / 3


def sine_flow(x, y, t):
    if t % 1 < 0.5:
        return np.sin(2 * np.pi * y), 0
    return np.zeros_like(x), np.sin(2 * np.pi * x)


def past_cylinder(x, y, t):
    w = 1 - 1 / (x + 1j * y) ** 2
    return w.real, -w.imag


def vortex_sink(x, y):
    z = x + 1j * y
    for centre in (-1, 1):
        left = 1 - 0.5 / abs(z - centre) ** 2
        z = centre + (z - centre) * np.where(left > 0, left, np.nan) ** (0.5 - 5j)
    return z.real, z.imag


@pytest.mark.parametrize(("velocity", "wrap"), [(waves, None), (sine_flow, "xy")])
def test_the_compiled_copy_moves_points_as_the_function_does(velocity, wrap, rng):
    flow = om.from_function(velocity, SQUARE, wrap=wrap)
    assert repr(flow).endswith(", compiled>")
    fast = rng.uniform(-0.1, 1.1, (2, 500))
    slow = fast.copy()
    flow.mover(0, 1, 0.01)(fast)
    flow.numpy_mover(step_times(0, 1, 0.01))(slow)
    assert fast == pytest.approx(slow, abs=1e-9)


def test_a_changed_parameter_is_seen():
    speed = {"u": 0.1}
    flow = om.from_function(lambda x, y, t: (speed["u"], 0), SQUARE)
    for speed["u"] in (0.1, 0.3, 0.5):
        assert flow.advect([0.2, 0.5]) == pytest.approx([0.2 + speed["u"], 0.5])


@pytest.mark.parametrize(
    ("velocity", "reason"),
    [
        (lambda x, y, t: (0.2 + 0 * math.sin(t), 0), "math.sin"),
        (lambda x, y, t: (np.interp(y, [0, 1], [0.2, 0.2]), 0), "np.interp"),
        (lambda x, y, t: (0.2 if isinstance(x, np.ndarray) else 0.3, 0), "other values"),
    ],
)
def test_what_cannot_be_compiled_still_runs_and_says_why(velocity, reason):
    flow = om.from_function(velocity, SQUARE)
    assert reason in repr(flow)
    assert flow.advect([0.2, 0.5]) == pytest.approx([0.4, 0.5])


def test_a_false_period_is_refused_where_it_matters():
    slow = om.from_function(lambda x, y, t: (0.3 + 0.2 * np.sin(np.pi * t), 0), SQUARE)
    with pytest.raises(ValueError, match="does not repeat after period=1"):
        om.ulam(slow, 1 / 4)
    assert slow.advect([0, 0.5], t1=2) == pytest.approx([0.6, 0.5])
    one_period = om.from_function(lambda x, y, t: (np.where(t < 0.5, 0.2, 0.3), 0), SQUARE)
    assert om.ulam(one_period, 1 / 4).mean_time() == pytest.approx(4, rel=0.01)


def test_a_masked_velocity_is_not_ignored():
    def masked(x, y, t):
        return np.ma.masked_where(y > 0.5, 0.25 + 0 * x), 0 * x

    with pytest.raises(ValueError, match=r"masked.*fluid="):
        om.ulam(om.from_function(masked, SQUARE), 1 / 4)
    chain = om.ulam(om.from_function(masked, SQUARE, fluid=lambda x, y: y < 0.5), 1 / 4)
    assert chain.matrix.shape == (8, 8)


def test_a_cylinder_keeps_its_streamlines_and_has_only_its_stagnation_points(rng):
    flow = om.from_function(past_cylinder, ((-3, 3), (-2, 2)), fluid=lambda x, y: x**2 + y**2 > 1)
    starts = rng.uniform((-2.5, -0.8), (-1.1, 0.8), (50, 2))
    before, after = ((z + 1 / z).imag for z in (starts @ [1, 1j], flow.advect(starts) @ [1, 1j]))
    assert after == pytest.approx(before, abs=1e-7)
    assert len(om.ulam(flow, 1 / 12).saddles()) <= 4


@pytest.mark.parametrize("size", [2, 3])
def test_nan_from_a_map_is_a_sink(size):
    flow = om.from_map(vortex_sink, ((-size, size), (-size, size)))
    with pytest.warns(om.MixingWarning, match="left the window"):
        assert np.isnan(flow.advect([-1.1, 0])).all()
    found = om.manifold_dimension(flow)
    assert [found["lyapunov"], found["kantz_grassberger"]] == pytest.approx([2.11, 1.73], rel=0.03)
    with pytest.raises(ValueError, match="NaN everywhere"):
        om.ulam(om.from_map(lambda x: x * np.nan, [(0, 1)]))


def test_poiseuille_flow_has_no_saddle():
    with pytest.raises(ValueError, match="shear"):
        om.manifold_dimension(om.channel("0", background="3*y*(1-y)"), particles=100_000)


@pytest.mark.parametrize("wrap", ["xy", None])
def test_the_cat_map_keeps_its_exponent(wrap):
    cat = om.from_map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), SQUARE, wrap=wrap)
    assert om.ftle(cat, 60, box_size=1 / 8).values == pytest.approx(np.log((3 + 5**0.5) / 2), abs=1e-6)


def cavity(power):
    """At the centres of cells. The walls slip for a power of 1, and do not for 2."""
    line = (np.arange(24) + 0.5) / 24
    x, y = np.pi * xr.DataArray(line, {"x": line}), np.pi * xr.DataArray(line, {"y": line})
    stream = (np.sin(x) * np.sin(y)) ** power
    return xr.Dataset({"u": stream / np.tan(y), "v": -stream / np.tan(x)})


@pytest.mark.parametrize("power", [1, 2])
def test_data_at_the_centres_of_cells_ends_in_walls(power):
    flow = om.from_velocity(cavity(power))
    assert np.array(flow.bounds) == pytest.approx(np.array(SQUARE))
    assert om.ulam(flow, 1 / 12).matrix.sum(axis=1) == pytest.approx(1)
    assert om.from_velocity(cavity(power), inlets="left").bounds[0] == pytest.approx((1 / 48, 1))


def test_flows_can_be_pickled():
    for flow in (om.from_function(sine_flow, SQUARE, wrap="xy"), om.from_velocity(cavity(1), outlets=SQUARE)):
        points = [[0.3, 0.4]]
        assert (pickle.loads(pickle.dumps(flow)).advect(points) == flow.advect(points)).all()


def test_stripes_lie_across_an_inlet_that_faces_along_y():
    chain = om.ulam(om.from_function(lambda x, y, t: (0, 1), SQUARE, 0.25), 1 / 16)
    assert om.variance(chain.outlet(om.stripes(2))) == pytest.approx(1, abs=0.02)
    best = om.best_inlet(chain, measure="variance")
    assert 0.5 < best.value <= best.even


def test_a_period_that_diffusion_spans_is_warned_of():
    shear = om.channel("0", background="6*y*(1 - y)", length=100, period=10)
    with pytest.warns(om.MixingWarning, match="Use a period under"):
        om.residence_distribution(om.ulam(shear, 1 / 4, 36, diffusivity=0.05))
