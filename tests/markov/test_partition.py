"""A chain on unequal, unordered cells: two rows of stirred tanks in series, side by side."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import openmix as om
from openmix.core.grid import Grid
from openmix.core.partition import Cells
from openmix.markov.openings import regions
from openmix.markov.operator import Operator
from openmix.markov.properties import Properties

TANKS = 6  # in each row
PERIOD = 0.5
FLUX = np.array([0.3, 0.1])  # the volume that passes along each row in a period


class Tanks:
    """Row r lies between y = r and y = r + 1, so a tank's length is its volume."""

    def __init__(self, seed=0, exchange=0.0):
        rng = np.random.default_rng(seed)
        self.lengths = rng.uniform(0.5, 3, (2, TANKS))
        self.state = rng.permutation(2 * TANKS).reshape(2, TANKS)
        x = self.lengths.cumsum(axis=1) - self.lengths / 2
        y = np.broadcast_to([[0.5], [1.5]], x.shape)
        volumes = self.by_state(self.lengths)
        cells = Cells(np.array([self.by_state(x), self.by_state(y)]), volumes)

        moved = np.zeros((2 * TANKS, 2 * TANKS))
        moved[self.state[:, :-1], self.state[:, 1:]] = FLUX[:, None]
        moved[self.state, self.state[::-1]] = exchange
        first, last = (np.eye(2 * TANKS)[self.state[:, end]] * FLUX[:, None] / volumes for end in (0, -1))
        matrix = moved / volumes[:, None]
        matrix += np.diag(1 - matrix.sum(axis=1) - last.sum(axis=0))

        names = ["fast", "slow"]
        openings = regions(cells, dict(zip(names, first, strict=True)), dict(zip(names, last, strict=True)))
        self.chain = om.Chain.assemble(matrix, cells, openings, Properties(period=PERIOD, diffusivity=1.0))

    def by_state(self, by_tank):
        values = np.empty(2 * TANKS)
        values[self.state] = by_tank
        return values


@pytest.fixture(scope="module")
def tanks():
    return Tanks()


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_each_row_fills_with_its_own_feed(seed):
    tanks = Tanks(seed)
    dye = tanks.chain.invariant({"fast": 2, "slow": 6})
    assert dye.dims == ("cell",) and dye.values[tanks.state] == pytest.approx(np.repeat([[2], [6]], TANKS, axis=1))
    assert om.mean(dye) == pytest.approx(np.average([2, 6], weights=tanks.lengths.sum(axis=1)))

    outlet = tanks.chain.outlet(dye)
    assert om.mean(outlet) == pytest.approx(3) and om.variance(outlet) == pytest.approx(3)
    assert om.coefficient_of_variation(outlet) == pytest.approx(3**-0.5)


def test_every_kind_of_source(tanks):
    expected = tanks.chain.invariant({"fast": -1, "slow": 1})
    for source in (om.stripes(2), lambda x, y: np.sign(y - 1), expected, expected.values):
        xr.testing.assert_allclose(tanks.chain.invariant(source), expected)
    assert om.mean(tanks.chain.outlet(om.stripes(2), "slow")) == pytest.approx(1)


def test_times_are_volumes_over_fluxes(tanks):
    chain = tanks.chain
    periods = tanks.lengths / FLUX[:, None]
    assert chain.residence_time().values[tanks.state] == pytest.approx(periods[:, ::-1].cumsum(axis=1)[:, ::-1])
    assert chain.residence_time(backward=True).values[tanks.state] == pytest.approx(periods.cumsum(axis=1))
    assert chain.age().values[tanks.state] == pytest.approx((periods.cumsum(axis=1) - 0.5) * PERIOD)

    times = om.residence_distribution(chain)
    assert times.mean_time == pytest.approx(PERIOD * tanks.lengths.sum() / FLUX.sum())
    assert times.nominal_time == pytest.approx(times.mean_time)
    assert om.residence_distribution(chain, {"slow": 1})["mean"] == pytest.approx(periods[1].sum())

    is_old = periods.cumsum(axis=1) > times.nominal.item()
    assert 0 < om.dead_volume(chain, 1) == pytest.approx(tanks.lengths[is_old].sum() / tanks.lengths.sum())


def test_transition_paths_carry_the_flux(tanks):
    paths = tanks.chain.transition_paths("slow", "slow")
    assert paths.rate == pytest.approx(FLUX[1] / PERIOD)
    assert paths.density.values[tanks.state] == pytest.approx(np.repeat([[0], [1]], TANKS, axis=1))

    # In a tank, the current is the flux times the mean of the two steps between centres, over its volume.
    lengths = tanks.lengths[1]
    steps = (lengths[:-2] + 2 * lengths[1:-1] + lengths[2:]) / 4
    along = paths.current.sel(component="x").values[tanks.state[1, 1:-1]]
    assert along == pytest.approx(FLUX[1] / PERIOD * steps / lengths[1:-1])


def test_first_order_decay(tanks):
    """The periods in a tank have a geometric distribution, whose generating function is known."""
    leaves = FLUX[:, None] / tanks.lengths
    survives = np.exp(-0.05 * PERIOD)
    by_row = (leaves * survives / (1 - (1 - leaves) * survives)).prod(axis=1)

    result = om.react(tanks.chain, {"A": 1}, {"A -> B": 0.05})
    assert tanks.chain.outlet(result["A"]).values == pytest.approx(by_row, rel=0.03)
    assert result.conversion.item() == pytest.approx(1 - np.average(by_row, weights=FLUX), abs=0.005)


def test_coherent_sets_are_the_two_rows():
    tanks = Tanks(exchange=1e-4)
    labels = tanks.chain.coherent_sets(2).initial.values[tanks.state]
    assert np.ptp(labels, axis=1).tolist() == [0, 0] and labels[0, 0] != labels[1, 0]


def test_it_is_stored_whole(tanks, tmp_path):
    tanks.chain.save(tmp_path / "tanks.nc")
    loaded = om.load(tmp_path / "tanks.nc")
    assert loaded.properties == tanks.chain.properties
    xr.testing.assert_identical(loaded.outlet({"slow": 1}), tanks.chain.outlet({"slow": 1}))
    xr.testing.assert_identical(loaded.age(), tanks.chain.age())


def test_measures_that_need_a_grid_say_so(tanks):
    for measure in (om.mix_norm, om.length_scale):
        with pytest.raises(TypeError, match=r"needs a field on a grid.*om\.variance"):
            measure(tanks.chain.outlet(om.stripes(2)))


def test_a_state_holds_its_own_centre(tanks):
    with_hole = Grid((0, 0), (3, 1), (3, 2), fluid=np.arange(6).reshape(3, 2) != 2)
    for partition in (tanks.chain.partition, with_hole):
        assert partition.state_at(partition.positions).tolist() == list(range(partition.states))
    assert with_hole.state_at(np.array([[1.5, 4], [0.25, 0.25]])).tolist() == [-1, -1]


def test_chains_and_passages_are_operators(tanks):
    passage = om.passage(om.channel("0"), box_size=1 / 4)
    assert isinstance(tanks.chain, Operator) and isinstance(passage, Operator)
    for operator in (om.ulam(om.channel("0"), 1 / 4), passage):
        assert om.variance(operator.outlet(om.stripes(2))) == pytest.approx(1)
        assert operator.mean_time() == pytest.approx(4, rel=1e-6)
        assert om.mixing_spectrum(operator, 1).singular_value.item() == pytest.approx(1)
