"""Any text compiles or raises ValueError, in bounded time."""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmix as om
from openmix.kernel.generate import source

MOST_SECONDS = 30  # of processor time: several times what the limit allows, to suit slow machines
ENVELOPE = "y*(1 - y)*sin(pi*x)"
HIDDEN_ZERO = "(sin(1)^2 + cos(1)^2 - 1)"


def nested(form, core, depth):
    for level in range(depth):
        core = form.format(core, level + 2)
    return core


HARD = {
    "power through exp": "exp(900000000*log(7))",
    "power through a product": "7^(900000000*x) * 7^(900000000*(1 - x))",
    "power through a power": "(7^(900000000*y^2))^(1/y^2)",
    "power through joined logarithms": "exp(pi*(900000000*log(7) + log(3)))",
    "power of a product": "exp(900000000*log(7*y))",
    "root through exp": "exp(0.123456789*log(12))",
    "roots of long numbers": "*".join(f"sqrt({10**90 + 2 * k + 1})/1e45" for k in range(30)),
    "floor of a hidden zero": f"floor({HIDDEN_ZERO})",
    "comparison with a hidden zero": f"max({HIDDEN_ZERO}, 0) + ({HIDDEN_ZERO} < 0)",
    "remainder by a tiny number": "mod(1, exp(-900000000))",
    "dense polynomial": "(mod(exp(-900000000*t) + t, exp(t) + 1) + t < 0.5)*(t < 0.5)",
    "degree of a switch": "(((t + 1)^60 + 1)^60 + t < 2)",
    "sign of a polynomial": "abs((((y^2 + 1)^60 - 3)^60 - 5)^60 - 7)",
    "nested constants": nested("sin({1}*{0} + 1)", "1", 19),
    "nested abs": nested("abs({0} - 1/{1})", "x*y", 12),
    "nested extremes": nested("max(min({0}, x + {1}), y/{1})", "x*y", 9),
    "nested conditions": nested("where({0} < y/{1}, x, y*{1})", "x", 19),
    "nested chain rule": nested("tanh(x*{0}^y + {1})", "x", 19),
    "tower of powers": "^".join(["(1/2 + y/3)"] * 25),
    "long product": "*".join(f"sin({k}*x + y)" for k in range(1, 240)),
    "many conditions": "(" + " or ".join(f"(x < {k}/9 and y > 1/{k})" for k in range(2, 21)) + ")",
    "fast switches": "sign(sin(2*pi*123456789*t))",
    "integer beyond NumPy's": "sin(1e30)",
    "negative base": "(-2)^x",
}


@contextmanager
def answered_in_time():
    start = time.process_time()
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore", om.MixingWarning)
        yield
    assert time.process_time() - start < MOST_SECONDS


@pytest.mark.parametrize("name", HARD)
def test_hard_formulas_get_an_answer(name):
    with answered_in_time():
        om.ulam(om.channel(f"({HARD[name]})*{ENVELOPE}"), 1 / 2, 4, method="sampling")


@pytest.mark.parametrize(
    "options",
    [
        {"stream": "{}"},
        {"velocity": ["0", "{}"]},
        {"stream": "0", "background": "{}"},
        {"stream": "0", "fluid": "y < {}"},
    ],
    ids=["stream", "velocity", "background", "fluid"],
)
def test_every_argument_is_limited_on_any_thread(options):
    def fill(value):
        return value.format(HARD["power through exp"]) if isinstance(value, str) else [fill(part) for part in value]

    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="too large to work out"):
        pool.submit(om.channel, **{name: fill(value) for name, value in options.items()}).result()


def test_a_debuggers_hook_is_put_back():
    def hook(frame, event, argument):
        return None

    before = sys.gettrace()
    sys.settrace(hook)
    try:
        with pytest.raises(ValueError):
            om.channel(HARD["power through exp"])
        assert sys.gettrace() is hook
    finally:
        sys.settrace(before)


@pytest.mark.parametrize(
    ("text", "value"),
    [("12^0.123456789", 12**0.123456789), ("sin(1e30)", np.sin(1e30)), ("1 + exp(-900000000)", 1)],
)
def test_awkward_constants_have_their_value(text, value):
    assert om.channel(f"({text})*{ENVELOPE}", closed=True).velocity([0.5, 0])[0] == pytest.approx(value)


def test_switches_that_outrun_the_steps_are_refused():
    mixer = om.channel(f"mod(5000*t, 1)*{ENVELOPE}/9")
    with pytest.raises(ValueError, match=r"too fast to follow.*smaller step"):
        mixer.advect([1, 0.5])
    assert np.isfinite(mixer.advect([1, 0.5], step=1e-3)).all()


def test_a_sum_of_many_blobs_is_ordinary():
    centres = [(k / 32, k * 37 % 100 / 100) for k in range(64)]
    blobs = " + ".join(f"exp(-30*((x - {a} - cos(2*pi*t)/9)^2 + (y - {b})^2))" for a, b in centres)
    mixer = om.channel(f"({blobs})*{ENVELOPE}/50", bump=1)

    point, step = np.array([0.7, 0.4]), 1e-5
    moved = mixer.advect(point, 0.2 - step, 0.2 + step) - point
    np.testing.assert_allclose(moved / (2 * step), mixer.velocity(point, 0.2), atol=1e-5)


NUMBERS = ["0", "1", "2", "7", "60", "0.5", "1/3", "0.123456789", "900000000", "1e99", "1e-99", "pi", HIDDEN_ZERO]
OF_ONE = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt erf erfc sign floor ceil abs"
FORMS = [
    *(f"{name}({{}})" for name in [*OF_ONE.split(), "heaviside", "-"]),
    *(f"{name}({{}}, {{}})" for name in ["atan2", "min", "max", "mod"]),
    *(f"({{}} {sign} {{}})" for sign in ["+", "-", "*", "/", "^", "<", ">="] * 2),
    "exp({} * log({}))",
    "where({} < {}, {}, 1)",
    "({} < {} or not {} < 1)",
    "Piecewise(({}, {} < {}))",
]
MATHS = st.recursive(
    st.sampled_from(["x", "y", "t", "a"]) | st.sampled_from(NUMBERS),
    lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part, part),
    max_leaves=25,
)
TOKENS = [*NUMBERS, *"xyt+-*/^%()<>,.&|[]{}'\\:=\0\né", "sin(", "where(", " if ", " else ", " not ", "1j", "9" * 400]
SCRAPS = st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=20)


def prepare(**options):
    """All that comes before the compiler, whose time depends only on the length of the code."""
    mixer = om.channel(**options, parameters={"a": 0.3}, periodic=False)
    compile(source(mixer.recipe(locate=True)), "kernel", "exec")


@settings(max_examples=150)
@given(MATHS)
def test_any_maths_as_a_stream_function(text):
    with answered_in_time():
        prepare(stream=f"{text}*{ENVELOPE}")


@given(MATHS, MATHS)
def test_any_maths_as_a_velocity_or_a_background(first, second):
    with answered_in_time():
        prepare(velocity=["0", f"{first}*y*(1 - y)"])
    with answered_in_time():
        prepare(stream=0, background=f"1 + abs({second})", fluid=f"y < {first}")


@settings(max_examples=300)
@given(SCRAPS)
def test_any_scraps_of_text(text):
    with answered_in_time():
        prepare(stream=text)


@settings(max_examples=12)
@given(MATHS)
def test_any_maths_through_to_a_chain(text):
    with answered_in_time():
        mixer = om.channel(f"sin({text})*{ENVELOPE}/9", parameters={"a": 0.3})
        om.ulam(mixer, 1 / 2, 4, method="sampling")
