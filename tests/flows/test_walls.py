"""The diffusive step that chains and passages share."""

import numpy as np
import pytest

import openmix as om
from openmix.flows.walls import diffusive_step
from openmix.flows.window import Window
from openmix.transfer.diffusion import walk_of
from openmix.transfer.domains import boxes, offsets
from openmix.transfer.settings import Settings


class Still(Window):
    """Fluid at rest, wherever a function of the coordinates is true."""

    spherical = False

    def __init__(self, fluid, bounds, wrap=None):
        super().__init__(bounds, 1, True, None, None, wrap)
        self.fluid = fluid

    def is_fluid(self, points):
        return self.fluid(*points)

    def mover(self, t0, t1, step, *, locate=False, bits=64):
        return lambda points: None


def cloud(flow, count, rng):
    points = np.ascontiguousarray(rng.uniform(*np.transpose(flow.bounds), (count, flow.dim)).T)
    return points.compress(flow.is_fluid(points), axis=1)


SQUARE = ((-1, 1), (-1, 1))
CURVED = {  # a flow, the distance from its curved wall, and the volume within a distance d of it over the whole
    "in a disc": (
        Still(lambda x, y: x**2 + y**2 < 1, SQUARE),
        lambda x, y: 1 - np.hypot(x, y),
        lambda d: 1 - (1 - d) ** 2,
    ),
    "in a ball": (
        Still(lambda x, y, z: x**2 + y**2 + z**2 < 1, (*SQUARE, (-1, 1))),
        lambda x, y, z: 1 - np.sqrt(x**2 + y**2 + z**2),
        lambda d: 1 - (1 - d) ** 3,
    ),
    "round a cylinder on a seam": (
        Still(lambda x, y: (1 - abs(x)) ** 2 + y**2 > 0.25, SQUARE, wrap="x"),
        lambda x, y: np.hypot(1 - abs(x), y) - 0.5,
        lambda d: np.pi * ((0.5 + d) ** 2 - 0.25) / (4 - np.pi / 4),
    ),
}


def assert_uniform(points, distance, volume_within):
    edges = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.4])
    found, _ = np.histogram(distance(*points), edges)
    expected = points.shape[1] * np.diff(volume_within(edges))
    assert distance(*points).min() >= 0
    assert (np.abs(found - expected) < 4 * np.sqrt(expected)).all(), found / expected


@pytest.mark.parametrize("case", CURVED)
def test_a_uniform_cloud_stays_uniform_by_a_curved_wall(case, rng):
    flow, distance, volume_within = CURVED[case]
    points = cloud(flow, 100_000, rng)
    for _ in range(10):
        diffusive_step(flow, points, rng.normal(0, 0.1, points.shape), flow.bounds)
    assert_uniform(points, distance, volume_within)


@pytest.mark.parametrize("case", CURVED)
def test_the_shared_walks_of_a_chain_keep_it_uniform_without_balancing(case, rng):
    flow, distance, volume_within = CURVED[case]
    samples = 2000  # with 100, the few walks themselves add an error of some 5% to a thin layer
    settings = Settings("sampling", 0.1, samples, 0.01, 0.02, "quasirandom", 0, "double", 0, "direct")
    walk = walk_of(flow, boxes(flow.bounds, 0.1), offsets("quasirandom", samples, flow.dim, 0), settings)

    points = cloud(flow, 100_000, rng)
    walk.follow(walk.segments(settings), points, np.arange(points.shape[1]) % samples)
    assert_uniform(points, distance, volume_within)


@pytest.mark.parametrize("normal", [(1,), (0.6, 0.8), (2 / 7, 3 / 7, 6 / 7)])
def test_a_step_through_a_plane_ends_at_its_mirror_image(normal, rng):
    normal = np.array(normal)
    flow = Still(lambda *position: normal @ position < 0.1, [(-5, 5)] * len(normal))
    points = rng.uniform(-0.3, 0, (len(normal), 1000))
    steps = rng.normal(0, 0.3, points.shape)
    depth = np.maximum(normal @ (points + steps) - 0.1, 0)
    expected = points + steps - 2 * np.outer(normal, depth)

    diffusive_step(flow, points, steps, flow.bounds)
    assert (depth > 0).sum() > 100
    assert np.quantile(np.abs(points - expected).max(axis=0), 0.99) < 0.01


def test_on_a_sphere_the_angles_are_equal_in_true_lengths():
    """At 60 degrees north, this coast runs to the north-west. It turns a step to the north into one to the west."""
    flow = Still(lambda x, y: x / 2 + (y - 60) < 0, ((-1, 1), (59, 61)))
    flow.spherical = True
    points = np.array([[0], [59.999]])
    diffusive_step(flow, points, np.array([[0], [0.011]]), flow.bounds)
    assert points.ravel() == pytest.approx([-0.02, 60], abs=2e-4)


def test_a_step_whose_image_is_solid_too_is_rejected():
    flow = Still(lambda x, y: abs(y) < 0.1, SQUARE)
    points = np.zeros((2, 2))
    diffusive_step(flow, points, np.array([[0.5, 0.5], [0.15, 0.5]]), flow.bounds)
    np.testing.assert_allclose(points.T, [[0.5, 0.05], [0, 0]], atol=1e-3)


def test_a_solid_wall_gives_the_chain_that_a_side_gives():
    def matrix(**geometry):
        vessel = om.channel("0", length=1, closed=True, **geometry)
        return om.ulam(vessel, 1 / 8, method="sampling", diffusivity=0.01).matrix

    difference = matrix(walls=(0, 1.25), fluid="y < 1") - matrix(walls=(0, 1))
    assert abs(difference).sum() / 64 < 0.002
