"""om.react, against closed forms, SciPy's solvers and finite volumes."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad, solve_ivp

import openmix as om

from . import finite_volumes

BOTH = {"A": 1, "B": 1}
APART = {"A": lambda x, y: y < 0.5, "B": lambda x, y: y > 0.5}
PROFILES = [lambda y: y < 0.5, lambda y: y > 0.5, lambda y: 0 * y]
BOUNDS = ((0, 2), (0, 1))
DIFFUSIVITY = 0.004


@cache
def plug(kind="channel", period=1.0, **options):
    """A stream in which all fluid stays for the time 4."""
    if kind == "channel":
        return om.ulam(om.channel("0", period=period), 1 / 16, **options)
    return om.ulam(om.from_function(lambda x, y, t: (0.5, 0), BOUNDS, period), 1 / 16, **options)


@cache
def gyre():
    return om.ulam(om.double_gyre(), 1 / 32, method="conservative", diffusivity=DIFFUSIVITY)


def cup(chain, field):
    return om.mean(chain.outlet(field))


def competing(first, second):
    return lambda a, b, r: (-first * a * b, -first * a * b - second * b * r, first * a * b - second * b * r)


@pytest.mark.parametrize("period", [0.11, 2.7, 9.0])
@pytest.mark.parametrize(
    ("kind", "options"), [("channel", {}), ("channel", {"method": "sampling"}), ("window", {"samples": 16})]
)
def test_plug_flow_gives_the_closed_forms_at_any_period(kind, options, period):
    chain = plug(kind, period, **options)

    joined = om.react(chain, {"A": 1, "B": 2}, {"A + B -> C": 0.25})
    assert cup(chain, joined["A"]) == pytest.approx(1 / (2 * np.e - 1), abs=0.006)

    series = om.react(chain, {"A": 1}, {"A -> B": 0.5, "B -> C": 0.25})
    a, b = np.exp(-2), 2 * (np.exp(-1) - np.exp(-2))
    assert [cup(chain, series[name]) for name in "ABC"] == pytest.approx([a, b, 1 - a - b], abs=0.006)
    assert series.conversion.sel(reactant="A") == pytest.approx(1 - a, abs=0.006)
    assert series.selectivity.sel(reactant="A", product="B") == pytest.approx(b / (1 - a), abs=0.006)


@pytest.mark.parametrize(
    ("feed", "reactions", "change"),
    [
        ([1, 0], {"2 A -> B": 0.5}, lambda a, b: (-a * a, a * a / 2)),
        ([1], {"A ->": 0.3}, lambda a: (-0.3 * a,)),
        ([1, 0], {"A -> B": 3e9, "B -> A": 1e9}, lambda a, b: (1e9 * (b - 3 * a), 1e9 * (3 * a - b))),
        ([1, 1e-6], {"A + B -> 2 B": 3.5}, lambda a, b: (-3.5 * a * b, 3.5 * a * b)),
        ([1, 1e-9], {"A + B -> 2 B": 1e4}, lambda a, b: (-1e4 * a * b, 1e4 * a * b)),
        ([1, 0], {"A + B -> 2 B": 1e4}, lambda a, b: (0, 0)),
        ([1, 1e-6, 0], {"A + B -> B + C": 2e5}, lambda a, b, c: (-2e5 * a * b, 0, 2e5 * a * b)),
        ([1, 1.5, 0], {"A + B -> C": 1e9, "B + C ->": 1}, competing(1e9, 1)),
        (
            [1, 0, 0],
            {"A -> B": 0.04, "2 B -> B + C": 3e7, "B + C -> A + C": 1e4},  # Robertson's
            lambda a, b, c: (1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b),
        ),
    ],
)
def test_plug_flow_is_a_batch(feed, reactions, change):
    truth = solve_ivp(lambda t, c: change(*c), (0, 4), feed, "BDF", rtol=1e-7, atol=1e-14).y[:, -1]
    result = om.react(plug(), dict(zip("ABC", feed, strict=False)), reactions)
    assert result.outflow.values == pytest.approx(truth, rel=0.02, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 6e23])
def test_any_units_serve(unit):
    chain = om.ulam(om.channel("0", length=2e-3, walls=(0, 1e-3), background=0.5, period=1e-3), 1e-3 / 8)
    result = om.react(chain, {"A": unit, "B": unit}, {"A + B -> C": 1e3 / unit})
    assert result.conversion.values == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize("period", [0.5, 5.0])
@pytest.mark.parametrize("method", ["conservative", "sampling"])
def test_each_lane_of_a_sheared_stream_reacts_for_its_own_time(method, period):
    chain = om.ulam(om.channel("0", background="3*y*(1 - y)", period=period), 1 / 32, method=method)
    truth, _ = quad(lambda y: 6 * y * (1 - y) * np.exp(-0.3 * 2 / (3 * y * (1 - y))), 0, 1)
    assert cup(chain, om.react(chain, {"A": 1}, {"A -> B": 0.3})["A"]) == pytest.approx(truth, abs=0.005)


def test_a_round_pipe():
    pipe = om.channel(
        velocity=("0", "0", "0"),
        background="2*(1 - y^2 - z^2)",
        length=2,
        walls=((-1, 1), (-1, 1)),
        fluid="y^2 + z^2 < 1",
    )
    chain = om.ulam(pipe, 1 / 6)
    result = om.react(chain, {"A": 1}, {"A -> B": 0.5})

    truth, _ = quad(lambda t: np.exp(-0.5 * t) * 2 / t**3, 1, np.inf)  # laminar flow's residence times
    assert cup(chain, result["A"]) == pytest.approx(truth, abs=0.01)
    assert result["A"].isnull().equals(chain.invariant(1).isnull())


@pytest.mark.parametrize(("first", "second"), [(20, 0), (5, 1)])
def test_stirring_with_diffusion_agrees_with_finite_volumes(first, second):
    truth = finite_volumes.outflow(PROFILES, competing(first, second), DIFFUSIVITY, alpha=0.5, fastest=first)
    result = om.react(gyre(), APART, {"A + B -> R": first, "B + R -> S": second})
    assert [cup(gyre(), result[name]) for name in "ABR"] == pytest.approx(truth, abs=0.008)


def test_a_front_that_spreads_by_autocatalysis_agrees_with_finite_volumes():
    seeded = [lambda y: 1 + 0 * y, lambda y: 0.01 * (y > 0.5)]
    truth = finite_volumes.outflow(seeded, lambda a, b: (-a * b, a * b), DIFFUSIVITY, alpha=0.5, periods=16)
    result = om.react(gyre(), {"A": 1, "B": lambda x, y: 0.01 * (y > 0.5)}, {"A + B -> 2 B": 1})
    assert result.outflow.values == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("rate", [0.5, 20])
def test_streams_that_diffuse_together_do_not_depend_on_the_period(rate):
    truth = finite_volumes.outflow(PROFILES, competing(rate, 0), DIFFUSIVITY, alpha=0, fastest=rate, periods=7)
    for period in (0.25, 1.0, 6.0):
        chain = plug(period=period, diffusivity=DIFFUSIVITY)
        assert om.react(chain, APART, {"A + B -> C": rate}).outflow.values == pytest.approx(truth, abs=0.01)


def test_an_instant_reaction_leaves_only_the_excess():
    result = om.react(gyre(), APART, {"A + B -> C": 1e12})
    excess = gyre().invariant(lambda x, y: np.sign(0.5 - y))
    assert np.abs(result["A"] - np.maximum(excess, 0)).max() < 1e-4


def test_stiff_fields_are_nonnegative_and_keep_their_elements():
    result = om.react(gyre(), APART, {"A + B -> R": 1e7, "R -> A + B": 10, "R -> S": 0.5})
    assert min(result[name].min() for name in "ABRS") >= 0
    assert np.abs(result["A"] + result["R"] + result["S"] - gyre().invariant(APART["A"])).max() < 1e-9
    assert result.selectivity.sel(reactant="A", product=["R", "S"]).sum() == pytest.approx(1)


def test_an_island_settles_as_a_direct_solve_says():
    """Fluid stays in the steady gyres for hundreds of periods."""
    chain = om.ulam(om.double_gyre(epsilon=0), 1 / 16, method="area")
    rate = 0.004
    result = om.react(chain, {"A": 1}, {"A -> B": rate})

    surviving = om.Chain(chain.matrix * np.exp(-rate)).invariant(chain.inflow(1)).values
    assert surviving.min() < 0.9
    assert result["A"].values.ravel() == pytest.approx(surviving, abs=2 * rate)


def test_a_bare_matrix_is_a_stirred_tank():
    tank = om.Chain([[0.999]])
    result = om.react(tank, {"A": 0.001, "B": 1e-9}, {"A + B -> 2 B": 0.004})
    assert result["A"].item() == pytest.approx(0.25, abs=0.002)  # growth equals washout


def test_oscillations_are_refused():
    """A Brusselator, whose steady state in the tank is unstable."""
    reactions = {"A -> A + X": 1, "2 X + Y -> 3 X": 1, "X -> Y": 3, "X ->": 1}
    with pytest.raises(om.ConvergenceError, match="did not settle"):
        om.react(om.Chain([[0.999]]), {"A": 0.001}, {text: 0.1 * rate for text, rate in reactions.items()})


@pytest.mark.parametrize("reaction", ["A -> 2 A", "2 A -> 3 A"])
def test_a_runaway_is_refused(reaction):
    with pytest.raises(om.ConvergenceError):
        om.react(om.Chain([[0.9]]), {"A": 1}, {reaction: 1})


def test_data_with_two_inlets(tmp_path):
    """A uniform diagonal stream. In each lane the fluid decays for its own time, from 0 to 1."""
    nodes = np.linspace(0, 1, 9)
    ones = (("x", "y"), np.ones((9, 9)))
    flow = om.from_velocity(xr.Dataset({"u": ones, "v": ones}, {"x": nodes, "y": nodes}), lag=0.4)
    om.ulam(flow, 1 / 16).save(tmp_path / "chain.nc")
    chain = om.load(tmp_path / "chain.nc")

    result = om.react(chain, {"A": {"left": 2}, "B": {"bottom": 1}}, {"A -> C": 1, "B -> C": 2})
    assert result.inflow.values == pytest.approx([1, 0, 0.5])
    assert result.conversion.values == pytest.approx([np.exp(-1), (1 + np.exp(-2)) / 2], abs=0.005)
    assert cup(chain, result["C"]) == pytest.approx(result.outflow.sel(species="C").item())
    assert om.mean(chain.inlet(result["A"])) == pytest.approx(1)

    result.to_netcdf(tmp_path / "result.nc")
    assert cup(chain, xr.load_dataset(tmp_path / "result.nc")["C"]) == cup(chain, result["C"])
    with pytest.warns(om.MixingWarning, match="no longer records"):
        chain.outlet(result["C"].copy(data=2 * result["C"].values))


def test_a_map_and_tracks_take_whole_steps():
    shift = om.ulam(om.from_map(lambda x, y: (x + 0.5, y), BOUNDS, inlets={"feed": lambda x, y: x < 0.5}), 1 / 8)
    start = np.random.default_rng(0).random((200_000, 2)) * [2.5, 1] - [0.5, 0]
    tracks = om.from_trajectories(start, start + np.array([0.5, 0]), box_size=1 / 4, bounds=BOUNDS)
    for chain in (shift, tracks):
        result = om.react(chain, {"A": 1}, {"A -> B": 0.25})
        assert result.conversion.item() == pytest.approx(1 - np.exp(-1), abs=1e-3)
        assert cup(chain, result["A"]) == pytest.approx(np.exp(-1), abs=0.01)


def test_dead_zones_are_as_for_a_dye():
    chain = om.Chain([[0, 0.5, 0], [0, 1, 0], [0, 0, 1]])
    with pytest.warns(om.MixingWarning, match="Dead zones"):
        result = om.react(chain, {"A": [1, 0, 0]}, {"A -> B": 1})
    assert result["A"].values == pytest.approx([np.exp(-0.5), np.nan, 0], abs=1e-3, nan_ok=True)
    assert result.conversion.item() == pytest.approx(1 - np.exp(-1), abs=1e-3)


def test_with_no_rate_a_species_is_a_dye():
    result = om.react(gyre(), APART, {"A + B -> C": 0})
    assert result["A"].values == pytest.approx(gyre().invariant(APART["A"]).values)
    assert not result.conversion.any()
    assert not result.selectivity.any()


def test_a_rate_that_overflows_is_an_error(monkeypatch):
    monkeypatch.setattr("openmix.reactions.kinetics.MOST_STEPS", 100)
    with pytest.raises(om.ConvergenceError, match="units"):
        om.react(plug(), {"A": 1e200, "B": 1e200}, {"A + B -> C": 1})


def test_a_field_can_be_drawn():
    result = om.react(plug(), BOTH, {"A + B -> C": 1})
    assert om.plot.field(result["C"]).get_clim()[1] == pytest.approx(0.8, abs=0.01)


def test_mixing_by_the_grid_is_a_warning_only_where_the_reaction_sees_it():
    chain = om.ulam(om.double_gyre(), 1 / 16, method="conservative")
    with pytest.warns(om.MixingWarning, match="The grid, and not the diffusivity"):
        om.react(chain, APART, {"A + B -> C": 1})

    om.react(chain, APART, {"A -> C": 1, "B -> C": 1})
    om.react(chain, BOTH, {"A + B -> C": 1})


def test_competing_reactions_that_outrun_the_period_are_a_warning():
    with pytest.warns(om.MixingWarning, match="mixes once in a period"):
        om.react(gyre(), APART, {"A + B -> R": 50, "B + R -> S": 5})


def test_whole_periods_are_a_warning_if_there_are_few():
    with pytest.warns(om.MixingWarning, match="counts whole periods"):
        om.react(plug("window", 2.7, method="sampling"), {"A": 1}, {"A -> B": 1})


@pytest.mark.parametrize(
    ("feed", "reactions", "error", "complaint"),
    [
        ({"A": 1, "D": 1}, {"A -> B": 1}, ValueError, "'D', which is unknown"),
        ({"A": 1}, {"A + b -> C": 1}, ValueError, "'b' is unknown"),
        ({"A": 1}, {"A -> B": -1}, ValueError, "at least 0"),
        ({"A": 1}, {"A -> B": np.nan}, ValueError, "finite"),
        ({"A": 1}, {"A -> B": np.inf}, ValueError, "finite"),
        ({"A": 1}, {"A -> B": "2"}, TypeError, "one real number"),
        ({"A": 1}, {}, ValueError, "empty"),
        ({"A": 1}, ["A -> B"], TypeError, "Pass a dict"),
        ({"A": 1}, {"A -> x": 1}, ValueError, "needs the name 'x'"),
        (1, {"A -> B": 1}, TypeError, "dict by species"),
        ({"A": 0}, {"A -> B": 1}, ValueError, "zero everywhere"),
        ({"A": -1}, {"A -> B": 1}, ValueError, "nowhere negative"),
        ({"A": om.stripes(2)}, {"A -> B": 1}, ValueError, "nowhere negative"),
        ({"A": np.nan}, {"A -> B": 1}, ValueError, "feed of A.*NaN"),
    ],
)
def test_bad_input_is_refused(feed, reactions, error, complaint):
    with pytest.raises(error, match=complaint):
        om.react(plug(), feed, reactions)


def test_only_an_open_chain_will_do():
    for closed in (om.ulam(om.double_gyre(closed=True), 1 / 4), om.Chain([[1]])):
        with pytest.raises(ValueError, match="open flow"):
            om.react(closed, {"A": 1}, {"A -> B": 1})

    for other in (om.double_gyre(), om.passage(om.channel("0"), 1 / 4)):
        with pytest.raises(TypeError, match=r"om\.ulam"):
            om.react(other, {"A": 1}, {"A -> B": 1})
