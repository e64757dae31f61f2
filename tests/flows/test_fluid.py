"""Round ducts and obstacles: `fluid=` on `om.channel`."""

import numpy as np
import pytest
import sympy as sp

import openmix as om

SQUARE = ((-1, 1), (-1, 1))
DISC = "y^2 + z^2 < 1"
POISEUILLE = "2*(1 - y^2 - z^2)"
OUTSIDE_CYLINDER = "(x - 2)^2 + y^2 > r^2"


def pipe(velocity=(0, 0, 0), background=POISEUILLE, fluid=DISC, **options):
    return om.channel(velocity=velocity, background=background, walls=SQUARE, fluid=fluid, length=8, **options)


def around_cylinder(radius=0.3):
    """The whole stream function, y + stream, is 0 on the cylinder. The stirring ends at a distance of 0.9."""
    stream = "-y*min(1, (0.81 - (x - 2)^2 - y^2)/(0.81 - r^2))^4 * ((x - 2)^2 + y^2 < 0.81)"
    return om.channel(stream, length=4, walls=(-1, 1), background=1, parameters={"r": radius}, fluid=OUTSIDE_CYLINDER)


def test_a_pipe_knows_where_its_fluid_is():
    points = np.array([[1, 0.5, 0], [1, 0.9, 0.9], [-3, 0, 0.5], [20, -0.8, 0.8]])
    assert pipe().is_fluid(points.T).tolist() == [True, False, True, False]
    np.testing.assert_allclose(pipe().velocity(points)[:, 0], [1.5, 0, 1.5, 0])
    np.testing.assert_allclose(pipe().advect(points) - points, pipe().velocity(points), atol=1e-12)


def test_fluid_may_be_a_sympy_condition():
    y, z = sp.symbols("y z")
    assert pipe(fluid=y**2 + z**2 < 1).fluid == pipe().fluid


def test_fluid_is_described_only_when_set():
    assert pipe().describe()["fluid"] == "y**2 + z**2 < 1"
    plain = om.channel("0")
    assert plain.fluid is None and "fluid" not in plain.describe()
    assert plain.is_fluid(np.zeros((2, 3))).tolist() == [True] * 3


@pytest.mark.parametrize("locate", [False, True])
@pytest.mark.parametrize(
    ("background", "speed"),
    [(POISEUILLE, lambda r: 2 * (1 - r**2)), ("sqrt(1 - y^2 - z^2)", lambda r: np.sqrt(1 - r**2))],
    ids=["negative outside", "undefined outside"],
)
def test_helices_beside_the_wall_are_not_spoilt(background, speed, locate):
    radius = np.array([0.5, 0.999, 0.99999])  # RK4's stages leave the fluid from the last
    start = np.column_stack([np.ones(3), radius, np.zeros(3)])
    end = pipe((0, "-2*z", "2*y"), background).advect(start, locate_ends=locate)

    np.testing.assert_allclose(end[:, 1] + 1j * end[:, 2], radius * np.exp(2j), atol=1e-8)
    np.testing.assert_allclose(end[:, 0], 1 + speed(radius), atol=3e-3)
    assert end[0, 0] == pytest.approx(1 + speed(0.5), abs=1e-7)


def test_a_velocity_that_is_undefined_outside_reads_as_zero_there():
    mixer = pipe((0, "-z*sqrt(1 - y^2 - z^2)", "y*sqrt(1 - y^2 - z^2)"))
    assert mixer.velocity([1, 0.9, 0.9]).tolist() == [0, 0, 0]
    assert mixer.recipe(locate=True).ends == "located"
    assert mixer.energy() == pytest.approx(1 / 12, rel=0.03)  # the mean of r^2 (1 - r^2) / 2 over the disc


def test_paths_go_round_an_obstacle():
    mixer = around_cylinder()
    start = np.column_stack([np.full(8, 0.5), np.linspace(-0.7, 0.7, 8)])
    for time in (1, 1.5, 2):
        assert mixer.is_fluid(mixer.advect(start, 0, time).T).all()

    past = mixer.advect(start, 0, 6, step=0.002)
    assert (past[:, 0] > 3).all()
    np.testing.assert_allclose(past[:, 1], start[:, 1], atol=1e-6)


def test_replace_keeps_the_fluid_and_moves_its_boundary():
    point = np.array([[2.0], [0.35]])
    assert around_cylinder().is_fluid(point)[0]
    assert not around_cylinder().replace(r=0.4).is_fluid(point)[0]


def test_the_channel_keeps_the_section_of_its_ends():
    mixer = om.channel("0", fluid="y < 0.5 and -1 < x < 3")
    assert mixer.is_fluid(np.array([[-5, 7, 7], [0.2, 0.2, 0.8]])).tolist() == [True, True, False]


def test_a_duct_with_corners_and_a_closed_disc_are_accepted():
    assert pipe(background="1", fluid="not (abs(y) < 0.3 and abs(z) < 0.3)").fluid is not None
    disc = om.channel("(x - 1)^2 + y^2", walls=(-1, 1), closed=True, fluid="(x - 1)^2 + y^2 <= 1")
    np.testing.assert_allclose(disc.advect([1.5, 0], 0, np.pi / 2), [0.5, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": (0, 0.1, 0), "fluid": "y^2 + z^2 < 0.9"}, "crosses the boundary"),
        ({"velocity": (0, "-z", "1.02*y"), "fluid": "y^2 + z^2 < 0.9"}, "crosses the boundary"),
        ({"background": 1, "fluid": "(x - 4)^2 + y^2 + z^2 > 0.04"}, "crosses the boundary"),
        ({"background": 1, "fluid": "x > 1"}, "crosses the boundary"),
        ({"velocity": (0, "-z", "y"), "background": 1, "fluid": "y^2 + z^2 < 1.5"}, "crosses the wall"),
        ({"velocity": (0, "y*(1 - y^2 - z^2)", 0)}, "divergence-free"),
        ({"fluid": "y^2 + z^2 < 1.2"}, "nowhere back"),
        ({"background": "sqrt(0.5 - y^2 - z^2)"}, "not finite"),
        ({"fluid": "y^2 + z^2 > 3"}, "holds nowhere"),
        ({"fluid": "1 < 0"}, "holds nowhere"),
        ({"fluid": "y < sin(2*pi*t)"}, "depends on t"),
        ({"fluid": "1 - y^2 - z^2"}, "no condition"),
        ({"fluid": 1}, "no condition"),
        ({"fluid": "y^2 + z^2 < R^2"}, "unknown name 'R'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        pipe(**options)


def test_steady_means_that_the_formula_holds_no_time():
    assert pipe().steady and om.channel("sin(pi*x)*sin(pi*y)").steady
    assert not om.double_gyre().steady and not om.channel("sin(pi*x)*sin(pi*y)*(t < 0.5)").steady
