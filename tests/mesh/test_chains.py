"""Chains of meshes, against closed forms and against the finite-volume references of the book's cases."""

import pickle

import numpy as np
import pandas as pd
import pytest
import pyvista

import openmix as om
from tests.meshes import box, follow, seeds_on, with_velocity


def flat(velocity, cells=(40, 16), size=(2, 1), **arrays):
    """A 2D case, with each array given as a function of x and y."""
    image = pyvista.ImageData(dimensions=(cells[0] + 1, cells[1] + 1, 1), spacing=(*np.divide(size, cells), 1))
    x, y, _ = image.cell_centers().points.T
    grid = image.cast_to_unstructured_grid()
    grid.cell_data["U"] = np.column_stack(np.broadcast_arrays(*velocity(x, y), 0 * x))
    for name, values in arrays.items():
        grid.cell_data[name] = values(x, y)
    return grid


def upper(x, y):
    return y > 0.5


def plug_variation(diffusivity, length=2):
    """For a speed of 1 between Danckwerts' ends, with the upper half dyed."""
    k = np.arange(1, 200, 2)
    a = np.sqrt(1 + (2 * np.pi * k * diffusivity) ** 2)
    peclet = length / diffusivity
    passed = 4 * a * np.exp((1 - a) * peclet / 2) / ((1 + a) ** 2 - (1 - a) ** 2 * np.exp(-a * peclet))
    return np.sqrt(np.sum(8 / (np.pi * k) ** 2 * passed**2))


@pytest.fixture(scope="module")
def duct():
    return om.from_mesh(flat(lambda x, y: (1, 0), p=lambda x, y: 3 * (2 - x)))


@pytest.fixture(scope="module")
def plug(duct):
    return om.ulam(duct, diffusivity=0.02)


@pytest.fixture(scope="module")
def tank(root):
    return om.ulam(om.from_mesh(root / "book/cases/tank"), diffusivity=1e-9)


def test_plug_flow_has_its_closed_forms(plug):
    assert om.coefficient_of_variation(plug.outlet(upper)) == pytest.approx(plug_variation(0.02), rel=0.03)
    age = plug.age()
    assert om.mean(plug.section(age, x=1.0)) == pytest.approx(1 + 0.02, rel=0.02)  # x / U + D / U^2
    decayed = om.react(plug, {"A": 1}, {"A ->": 0.5}).outflow.item()
    a = np.sqrt(1 + 4 * 0.5 * 0.02)
    assert decayed == pytest.approx(4 * a * np.exp(50 * (1 - a)) / (1 + a) ** 2, abs=0.005)


def test_an_eddy_viscosity_diffuses_and_can_be_left_out():
    grid = flat(lambda x, y: (1, 0), nut=lambda x, y: 0.014 + 0 * x)
    turbulent = om.ulam(om.from_mesh(grid))
    assert om.coefficient_of_variation(turbulent.outlet(upper)) == pytest.approx(plug_variation(0.02), rel=0.03)
    assert om.from_mesh(grid, schmidt=np.inf).eddy_diffusivity == 0


def test_a_varying_diffusivity_keeps_a_uniform_cloud_uniform():
    """The walks are not balanced here. A plain walk would pile up at the walls, where the diffusivity is least."""
    flow = om.from_mesh(flat(lambda x, y: (1, 0), nut=lambda x, y: 0.002 + 0.2 * y * (1 - y)))
    ends = follow(flow, seeds_on(flow.inlets[0], 16_000), diffusivity=1e-9).points[1]
    assert np.histogram(ends, 8, (0, 1))[0] == pytest.approx(2000, rel=0.08)


def test_adsorbing_walls_leave_the_graetz_series():
    chain = om.ulam(om.from_mesh(flat(lambda x, y: (6 * y * (1 - y), 0))), diffusivity=0.02)
    left = om.react(chain, {"A": 1}, walls={"A": {"walls": np.inf}}).outflow.item()
    # Between plates, with the first two terms: 0.9104 exp(-7.541 s) + 0.0531 exp(-85.73 s).
    spread = 2 * 0.02
    assert left == pytest.approx(0.9104 * np.exp(-7.541 * spread) + 0.0531 * np.exp(-85.73 * spread), abs=0.025)


def test_the_pressure_drop_is_in_pascals_only_with_a_density(duct, root):
    assert duct.pressure_drop == pytest.approx(6, rel=0.03)
    dense = om.from_mesh(root / "book/cases/tank", density=1000)
    assert (dense.pressure_drop, dense.pressure_unit) == (pytest.approx(237.3, rel=1e-3), "Pa")


def test_the_tank_meets_its_reference(tank):
    dye = tank.invariant({"dose": 1})
    assert om.mean(tank.outlet(dye)) == pytest.approx(0.03846, rel=0.01)
    assert om.coefficient_of_variation(tank.outlet(dye)) == pytest.approx(0.0463, rel=0.1)
    assert om.coefficient_of_variation(tank.section(dye, x=1.72)) == pytest.approx(0.367, rel=0.1)
    assert om.dead_volume(tank, 2) == pytest.approx(0.2849, rel=0.02)
    for source, truth in ((1, [15.73, 22.61, 100.0]), ({"dose": 1}, [23.98, 42.50, 126.6])):
        times = om.residence_distribution(tank, source)
        assert [times.t10, times.t50, times.t90] == pytest.approx(truth, rel=0.05)


def test_the_pulsed_tee_meets_its_reference(root):
    chain = om.ulam(om.from_mesh(root / "book/cases/pulsed_tee", period=0.8), diffusivity=5e-8, samples=32)
    assert om.coefficient_of_variation(chain.outlet({"inlet_a": 1})) == pytest.approx(0.5143, rel=0.03)


def test_the_vessel_meets_its_reference(root):
    with pytest.warns(om.MixingWarning, match="MRF"):
        flow = om.from_mesh(root / "book/cases/vessel")
    chain = om.ulam(flow, diffusivity=1e-9, samples=48)
    found = om.blend_time(chain, lambda x, y: (x > 0) & (y > 0) & (np.hypot(x, y) > 0.065))
    assert [found.blend_time, found.t95] == pytest.approx([3.54, 4.92], rel=0.05)


def test_compartments_balance_and_are_written(tank, tmp_path):
    network = tank.compartments(12, csv=tmp_path)
    assert network.volume.sum() == pytest.approx(0.76)
    entering = network.exchange.sum("source").values + network.inflow.values
    assert entering == pytest.approx(network.exchange.sum("target").values + network.outflow.values)
    assert network.F_error < tank.compartments(1).F_error
    flows = pd.read_csv(tmp_path / "flows.csv")
    assert flows.flow[flows.source == "inlet dose"].sum() == pytest.approx(0.00064)


def test_a_chain_keeps_its_geometry(tank, tmp_path):
    tank.save(tmp_path / "tank.nc")
    for again in (om.load(tmp_path / "tank.nc"), pickle.loads(pickle.dumps(tank))):
        assert again.section({"dose": 1}, x=3.6).identical(tank.section({"dose": 1}, x=3.6))
    again.to_vtk(tmp_path / "tank.vtu", age=tank.age())
    grid = pyvista.read(tmp_path / "tank.vtu")
    assert grid.cell_data["age"] == pytest.approx(tank.age().values)
    assert grid.volume == pytest.approx(0.76)


def test_a_field_is_drawn_where_it_lies(plug):
    picture = om.plot.field(plug.invariant(upper)).get_array()
    assert picture[-1, 0] > 0.9 and picture[0, 0] < 0.1


def test_a_3d_field_is_sliced_across_any_axis():
    chain = om.ulam(om.from_mesh(with_velocity(box())), samples=8)
    dye = chain.invariant(lambda x, y, z: y > 0.5)
    for cut, mean in (({}, 0.5), ({"x": 0.3}, 0.5), ({"y": 0.8}, 1), ({"z": 1}, 0.5)):
        assert om.plot.field(dye, **cut).get_array().mean() == pytest.approx(mean, abs=0.03)


def test_a_short_lag_is_warned_of_and_too_much_work_refused(duct):
    with pytest.warns(om.MixingWarning, match="numerical diffusivity"):
        om.ulam(duct, diffusivity=1e-3, lag=0.01, samples=8)
    with pytest.raises((ValueError, MemoryError), match="samples="):
        om.ulam(duct, diffusivity=0.02, samples=10**9)


def test_convergence_covers_the_truth_for_chains_and_passages(duct):
    tables = [
        om.convergence(duct, source=upper, diffusivity=0.02, samples=64),
        om.convergence(om.passage(duct, 1 / 32, 200, 0.02), source=upper, samples=200),
    ]
    for table in tables:
        row = table.loc["coefficient_of_variation"]
        assert abs(row.value - plug_variation(0.02)) < row.uncertainty < 0.15


def test_a_sweep_over_cases_ranks_them_by_pressure_drop(tmp_path):
    def case(gradient):
        return om.from_mesh(flat(lambda x, y: (1, 0), p=lambda x, y: gradient * (2 - x)))

    settings = {"diffusivity": 0.02, "output": tmp_path}
    chains = om.sweep(case, {"gradient": [1, 2]}, method="conservative", samples=32, **settings)
    assert chains.coefficient_of_variation.values == pytest.approx(plug_variation(0.02), rel=0.08)
    walks = om.sweep(case, {"gradient": [1]}, method="homogeneity", target=0.8, tolerance=0.3, **settings)
    assert walks.mixing_pressure_drop.item() == pytest.approx(walks.mixing_length.item(), rel=0.03)
    assert "mixing_pressure_drop" in pd.read_csv(tmp_path / "sweep.csv")
