"""Reading formulas, and differentiating them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import openmix as om
from openmix.flows import formula
from openmix.flows.derivative import derivative
from openmix.kernel.rewrite import X


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function '__import__'"),
        ("x.real", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("[x][0]", "not allowed"),
        ("'x'", "not allowed"),
        ("9**9**9", "too large"),
        ("((x^60)^60)^60", "too large"),
        ("((9^60)^60)^60", "too large"),
        ("exp(exp(exp(9)))", "ordinary size"),
        ("1e999", "no real number"),
        ("sqrt(-1)", "no real number"),
        ("x/0", "no real number"),
        ("x+" * 3000 + "x", "characters"),
        ("(" * 30 + "x" + ")" * 30, "nests"),
        ("-" * 3000 + "x", "nests"),
        ("2x", "cannot be read"),
        ("", "cannot be read"),
        ("sine(x)", "'sine'.*Did you mean"),
        ("amp*x", "unknown name 'amp'.*parameters"),
        ("sin(x, y)", "takes 1 argument"),
        ("sin(pi*x)*cos(pi*y)", "wall y = 0"),
        ("cos(pi*x)*sin(pi*y)", "end x = 0.*bump"),
        ("sin(pi*x)*sin(pi*y)*cos(t)", "period=1"),
        ("sin(pi*x)*sin(pi*y)*(t < 1.5)", "after period=1"),
        ("sqrt(x - 1)*y", "not finite"),
        ("sign(x - 1)*y", "jumps"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_formulas(text, message):
    with pytest.raises(ValueError, match=message):
        om.channel(text)


FORMS = ["{} + {}", "{} - {}", "({}) * {}", "sin({})", "cos({})", "-({})^2", "tanh({})", "{} / (2 + cos({}))"]


TEXT = st.recursive(
    st.sampled_from(["x", "y", "pi", "2", "0.3"]),
    lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part),
    max_leaves=6,
)


@given(TEXT)
def test_text_means_what_python_would_compute(text):
    point, expression = {"x": 0.37, "y": -1.2}, formula.read("stream", text, ("x", "y"))
    value = expression.subs({symbol: point[symbol.name] for symbol in expression.free_symbols})
    assert float(value) == pytest.approx(eval(text.replace("^", "**"), vars(np).copy(), point), abs=1e-9)


@given(TEXT, st.sampled_from(["{}", "exp({}/9)", "log(1 + ({})^2)", "sqrt(1 + ({})^2)", "atan({})", "(2 + sin({}))^x"]))
def test_the_derivative_is_sympys(text, form):
    expression = formula.read("stream", form.format(text), ("x", "y"))
    point = {symbol: 0.37 if symbol == X else -1.2 for symbol in expression.free_symbols}
    assert float(derivative(expression, X).subs(point)) == pytest.approx(float(expression.diff(X).subs(point)))
