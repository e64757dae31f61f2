import numpy as np
import pytest
import sympy as sp

import openmix as om
from tests.benchmarks import plain
from tests.truth import blocks, relative_mix_norm, traced_back

GYRE = "-a*sin(pi*(e*sin(2*pi*t)*x^2 + (1 - 2*e*sin(2*pi*t))*x))*sin(pi*y)"
STANDARD = {"a": 0.5, "e": 0.4}

AS_IN_THE_PAPER = {"method": "sampling", "paths": "direct"}


def test_the_double_gyre_as_text_or_sympy(gyre, coarse):
    assert (om.ulam(om.channel(GYRE, parameters=STANDARD), **AS_IN_THE_PAPER).matrix != gyre.matrix).nnz == 0
    symbolic = om.channel(sp.sympify(GYRE), parameters=STANDARD)
    assert (om.ulam(symbolic, 1 / 16, **AS_IN_THE_PAPER).matrix != coarse.matrix).nnz == 0


@pytest.mark.parametrize(
    "switch",
    ["1 if t < 0.5 else -1", "where(t % 1 < 1/2, 1, -1)", "Piecewise((1, t < 0.5), (-1, True))", "sign(sin(2*pi*t))"],
)
def test_switches_repeat_and_are_exact(switch):
    mixer = om.channel(f"({switch}) * sin(pi*x) * sin(pi*y) / 4", closed=True)
    assert np.abs(mixer.advect([0.3, 0.4], 2, 3, step=0.0137) - [0.3, 0.4]).max() < 1e-7  # the halves cancel


def test_the_remedies_work_and_other_arguments_are_checked():
    assert om.channel("cos(pi*x)*sin(pi*y)", bump=1).replace(bump=2, background=1).parameters == {
        "background": 1,
        "bump": 2,
    }
    for options, message in [
        ({"stream": "0", "background": "y - 0.5"}, "nowhere back"),
        ({"stream": "0", "background": "1 + x"}, "only across"),
        ({"stream": "0", "parameters": {"pi": 3}}, "Rename"),
        ({"stream": "0", "walls": (1, 0)}, "walls"),
        ({"velocity": ["0", "sin(pi*y)", "0"]}, "divergence-free"),
    ]:
        with pytest.raises(ValueError, match=message):
            om.channel(**options)


def test_a_python_function_gives_the_formulas_chain(coarse):
    velocity = plain.double_gyre()
    flow = om.from_function(lambda x, y, t: velocity(x, y, t, 1), ((-0.5, 2.5), (0, 1)))
    chain = om.ulam(flow, 1 / 16, method="sampling")
    assert abs(chain.matrix - coarse.matrix).max() < 1e-12
    assert relative_mix_norm(chain) == pytest.approx(relative_mix_norm(coarse))


def test_extruding_to_3d_gives_the_2d_answer():
    flat = om.channel(GYRE, parameters=STANDARD)
    duct = om.channel(velocity=[*flat.stirring, 0], walls=((0, 1), (0, 0.25)), parameters=STANDARD)
    two, three = om.ulam(flat, 1 / 16, 16, **AS_IN_THE_PAPER), om.ulam(duct, 1 / 16, 64, **AS_IN_THE_PAPER)
    assert abs(three.invariant(om.stripes(2)) - two.invariant(om.stripes(2))).max() < 1e-12
    assert relative_mix_norm(three) == pytest.approx(relative_mix_norm(two))


@pytest.mark.parametrize(
    ("a", "options"),
    [(0, {}), (0, {"method": "area"}), (0.5, {"method": "area"}), (0.5, {"method": "area", "diffusivity": 1e-3})],
)
def test_parabolic_uniform_in_gives_uniform_out(a, options):
    chain = om.ulam(om.channel(GYRE, background="3*y*(1 - y)", parameters={"a": a, "e": 0.4}), 1 / 32, **options)
    assert abs(chain.outlet(chain.invariant(1)) - 1).max() < 1e-6
    outlet = chain.outlet(chain.invariant(lambda x, y: y**2))
    assert float(outlet.weighted(outlet.weight).mean()) == pytest.approx(
        0.3, abs=0.003
    )  # the flux-weighted mean of y^2
    assert om.residence_distribution(chain)["mean"] == pytest.approx(4, rel=0.02)


ROLLS = [
    "0",
    "0.4*(sin(2*pi*y) + 2*sin(pi*x)*sin(pi*y))*cos(pi*z)",
    "-0.4*(2*cos(2*pi*y) + 2*sin(pi*x)*cos(pi*y))*sin(pi*z)",
]


@pytest.mark.parametrize(
    ("mixer", "options"),
    [
        (om.channel(GYRE, background="3*y*(1 - y)", parameters=STANDARD), {"method": "area"}),
        (
            om.channel(velocity=ROLLS, length=4, background="18*y*(1 - y)*z*(1 - z)"),
            {"box_size": 1 / 48, "samples": 27, "layout": "midpoint", "step": 0.025, "method": "sampling"},
        ),
    ],
    ids=["parabolic", "duct"],
)
def test_outlets_match_direct_simulation(mixer, options, rng):
    chain, dim = om.ulam(mixer, **options), mixer.dim
    outlet, cells = chain.outlet(chain.invariant(om.stripes(2))), (4,) * (dim - 1)
    points = rng.random((60_000, dim))
    speed = mixer.velocity(points - np.eye(dim)[0] * 2)[:, 0]
    points[:, 0] = float(outlet.x[-1]) + chain.attrs["box_sides"][0] / 2 - points[:, 0] * speed  # leaving this period
    start, arrived = traced_back(mixer, points)
    flux, dye = (
        np.histogramdd(points[:, 1:], cells, [(0, 1)] * (dim - 1), weights=w * arrived)[0]
        for w in (speed, speed * np.sign(start[:, 1] - 0.5))
    )
    ours = blocks(outlet.mean("x") * outlet.weight, cells) / blocks(outlet.weight, cells)
    assert np.abs(dye / flux).max() > 0.2 and np.sqrt(np.average((ours - dye / flux) ** 2, weights=flux)) < 0.04


def test_a_periodic_flow_run_as_aperiodic_converges(coarse):
    mixer = om.channel(GYRE, parameters=STANDARD, periodic=False)
    run = om.transient(mixer, om.stripes(2), 60, box_size=1 / 16, **AS_IN_THE_PAPER)
    assert abs(run.field[-1] - coarse.invariant(om.stripes(2))).max() < 1e-6
    assert run.mix_norm[-1] == pytest.approx(relative_mix_norm(coarse))


def test_each_interval_has_its_own_matrix_and_source():
    mixer = om.channel("sin(pi*x)*sin(pi*y)*cos(t)/3", periodic=False)
    run, expected = om.transient(mixer, lambda x, y, t: t * y, 3, box_size=1 / 8), np.zeros(192)
    for k in range(3):
        expected = expected @ om.ulam(mixer, 1 / 8, t0=k).matrix
        expected[:32] += (k + 1) * np.tile((np.arange(8) + 0.5) / 8, 4)
    np.testing.assert_allclose(run.field[-1].values.ravel(), expected)
    listed = om.transient(mixer, [k * run.y.values for k in (1, 2, 3)], 3, box_size=1 / 8)
    np.testing.assert_allclose(listed.field, run.field)
    with pytest.warns(om.MixingWarning, match="not periodic"):
        om.ulam(mixer, 1 / 8).invariant(1)
