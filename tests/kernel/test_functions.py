"""The generated code computes what the formula says."""

import numpy as np
import pytest
import sympy as sp

from openmix.kernel import generate
from openmix.kernel.mover import mover
from openmix.kernel.recipe import Expressions, Recipe
from openmix.kernel.rewrite import X, Y


def evaluated(formula, x, bits=64, span=1e4):
    """A function of x as the kernel computes it: the distance that y moves in unit time."""
    given = Expressions((sp.S.Zero, formula), sp.S.Zero, ())
    recipe = Recipe(given.fingerprint(), lambda: given, ((-span, span), (-1.0, 1.0)), "none", bits)
    points = np.array([x, np.zeros_like(x)])
    mover(recipe, [], np.array([0.0, 1.0]))(points)
    return points[1]


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "sinh", "cosh"])
def test_inlined_functions_inside_and_outside_their_range(name, rng):
    far = 1e9 if name in ("sin", "cos") else 700
    x = np.r_[0, rng.uniform(-3, 3, 5000), rng.choice([-1, 1], 5000) * np.geomspace(1e-12, far, 5000)]
    expected = getattr(np, name)(x)
    scale = 1 if name in ("sin", "cos") else np.abs(expected)
    allowed = (1.1e-13 + 3e-16 * np.minimum(np.abs(x), 1610)) * scale
    assert (np.abs(evaluated(getattr(sp, name)(X), x) - expected) <= allowed).all()


def test_a_fitted_function_stays_right_outside_the_mixer():
    x = np.linspace(-30, 30, 601)
    np.testing.assert_allclose(evaluated(sp.cosh(X / 2), x, span=1.0), np.cosh(x / 2), rtol=1e-12)


def test_other_functions_work():
    formula = sp.tanh(X) + sp.erf(X) * sp.log(2 + X**2) + sp.sqrt(sp.Abs(X)) + sp.Max(X, 0.3) ** 1.7 + sp.Mod(X, 0.7)
    x = np.linspace(-2, 2, 100)
    np.testing.assert_allclose(evaluated(formula, x), sp.lambdify(X, formula, "scipy")(x), atol=1e-13)


def test_a_velocity_that_is_not_finite_is_an_error():
    with pytest.raises(FloatingPointError, match="not finite"):
        evaluated(sp.sqrt(X + Y), np.array([1.0, -1.0]))


EVERY_KIND = [
    sp.sin(3 * X + 1) * sp.cosh(X) - sp.sqrt(2) * sp.exp(-(X**2)) / (3 + X) ** 3 + (X + 2) ** sp.Rational(-3, 2),
    sp.Min(X, X**2, 0.4) + sp.Max(X, 0.1) + sp.sign(X - 0.2) + sp.Heaviside(X) + sp.Mod(X, 0.7) + sp.ceiling(X),
    sp.Piecewise((X, sp.ITE(X > 0, X < 1, X < -1)), (2, sp.Eq(X, -0.5) | ~((X > -0.8) & (X < 1.3))), (sp.pi, True)),
    sp.tanh(X) + sp.atan2(X, 2) + sp.log(2 + X) + sp.cos(X),
]


@pytest.mark.parametrize("tuned", [True, False])
def test_tuned_code_and_its_fallback_agree_with_sympy(tuned, monkeypatch, tmp_path):
    monkeypatch.setenv("OPENMIX_CACHE", str(tmp_path))
    if not tuned:
        monkeypatch.setattr(generate, "_MOST_TUNED_NODES", 0)
    span = 1e4 + tuned  # a recipe of its own
    x = np.arange(-12, 13) / 8
    for formula in (sum(EVERY_KIND[:3]), EVERY_KIND[3]):
        expected = [float(formula.subs(X, place)) for place in x]
        np.testing.assert_allclose(evaluated(formula, x, span=span), expected, atol=1e-11)
