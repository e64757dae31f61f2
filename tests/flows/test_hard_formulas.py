"""Any text gives the right flow or a ValueError, in bounded time."""

import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special

import openmix as om
from openmix.kernel.generate import source

MOST_SECONDS = 30  # of processor time: several times what the limits allow, to suit slow machines
ENVELOPE = "y*(1 - y)*sin(pi*x)"
HIDDEN_ZERO = "(sin(1)^2 + cos(1)^2 - 1)"


def nested(form, core, depth):
    for level in range(depth):
        core = form.format(core, level + 2)
    return core


def product(form, count):
    return "*".join(form.format(k) for k in range(1, count + 1))


REFUSED = {
    "power through exp": ("exp(900000000*log(7))", "ordinary size"),
    "power through a product": ("7^(900000000*x) * 7^(900000000*(1 - x))", "too large"),
    "power through a power": ("(7^(900000000*y^2))^(1/y^2)", "ordinary size"),
    "power through joined logarithms": ("exp(pi*(900000000*log(7) + log(3)))", "ordinary size"),
    "power of a product": ("exp(900000000*log(7*y))", "too large"),
    "roots of long numbers": ("*".join(f"sqrt({10**90 + 2 * k + 1})/1e45" for k in range(30)), "too large"),
    "comparison with a hidden zero": (f"max({HIDDEN_ZERO}, 0) + ({HIDDEN_ZERO} < 0)", "cannot be decided"),
    "remainder by a tiny number": ("mod(1, exp(-900000000))", "no real value"),
    "dense polynomial": ("(mod(exp(-900000000*t) + t, exp(t) + 1) + t < 0.5)*(t < 0.5)", "does not repeat"),
    "remainder with a switch": ("mod(exp(-900000000*t) + (t < 0.5), exp(t) + 1)", "outside the remainder"),
    "sign of a polynomial": ("abs((((y^2 + 1)^60 - 3)^60 - 5)^60 - 7)", "not finite"),
    "nested conditions": (nested("where({0} < y/{1}, x, y*{1})", "x", 19), "compares too many"),
    "sum of conditions": ("(" + " + ".join(f"(t < {k}/40)" for k in range(1, 39)) + " < 3)", "compares too many"),
    "nested powers of a logarithm": (nested("tanh({0}^3 + {1})", "log(x + 3)", 8), "nests too many"),
    "abs of a product of logarithms": (f"abs({product('(1 - log(x + {}))', 28)})", "nests too many"),
    "long product": (product("sin({}*x + y)", 239), "too large a derivative"),
    "negative base": ("(-2)^x", "not real"),
}

ACCEPTED = {
    "root through exp": "exp(0.123456789*log(12))",
    "floor of a hidden zero": f"floor({HIDDEN_ZERO})",
    "degree of a switch": "(((t + 1)^60 + 1)^60 + t < 2)",
    "nested constants": nested("sin({1}*{0} + 1)", "1", 19),
    "nested abs": nested("abs({0} - 1/{1})", "x*y", 12),
    "nested extremes": nested("max(min({0}, x + {1}), y/{1})", "x*y", 9),
    "nested chain rule": nested("tanh(x*{0}^y + {1})", "x", 19),
    "tower of powers": "^".join(["(1/2 + y/3)"] * 25),
    "angle that is a product of sums": f"sin({product('(1 + sin({}*x + y)/99)', 21)})*cos(y)",
    "many conditions": "(" + " or ".join(f"(x < {k}/9 and y > 1/{k})" for k in range(2, 21)) + ")",
    "integer beyond NumPy's": "sin(1e30)",
}

PLAIN_FUNCTIONS = vars(np) | {"min": min, "max": max, "erf": special.erf}


def plain_velocity(stream, x, y, t, step=1e-6):
    """The curl of the text as Python evaluates it, by central differences."""

    def value(x, y):
        with np.errstate(all="ignore"):
            names = {"x": np.float64(x), "y": np.float64(y), "t": np.float64(t), "a": 0.3}
            return eval(stream.replace("^", "**"), PLAIN_FUNCTIONS, names)

    return np.array([value(x, y + step) - value(x, y - step), value(x - step, y) - value(x + step, y)]) / (2 * step)


@contextmanager
def answered_in_time():
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", om.MixingWarning)
        yield
    assert time.process_time() - start < MOST_SECONDS


@pytest.mark.parametrize("name", REFUSED)
def test_absurd_formulas_are_refused_for_their_own_reason(name):
    text, reason = REFUSED[name]
    with answered_in_time(), pytest.raises(ValueError, match=reason):
        om.channel(f"({text})*{ENVELOPE}")


def test_switches_too_fast_to_follow_are_refused():
    with answered_in_time(), pytest.raises(ValueError, match="too fast to follow"):
        om.ulam(om.channel(f"sign(sin(2*pi*123456789*t))*{ENVELOPE}"), 1 / 2, 4, method="sampling")


@pytest.mark.parametrize("name", ACCEPTED)
def test_hard_formulas_give_their_velocity_and_a_chain(name):
    stream = f"({ACCEPTED[name]})*{ENVELOPE}"
    with answered_in_time():
        mixer = om.channel(stream)
        chain = om.ulam(mixer, 1 / 2, 4, method="sampling")

    expected = plain_velocity(stream, 0.71, 0.37, 0.123) + np.array([0.5, 0])
    np.testing.assert_allclose(mixer.velocity([0.71, 0.37], 0.123), expected, atol=1e-6)
    assert chain.matrix.sum(axis=1)[0] == pytest.approx(1)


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
    text, reason = REFUSED["power through exp"]

    def fill(value):
        return value.format(text) if isinstance(value, str) else [fill(part) for part in value]

    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match=reason):
        pool.submit(om.channel, **{name: fill(value) for name, value in options.items()}).result()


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


def outcome(build, text):
    with answered_in_time():
        try:
            build(text)
        except ValueError:
            return "refused"
    return "accepted"


def outcomes(texts, build, examples):
    """How many of the texts were accepted, and how many refused. Any other error fails the test."""
    tally = Counter()

    @settings(max_examples=examples)
    @given(texts)
    def attempt(text):
        tally[outcome(build, text)] += 1

    attempt()
    return tally


def test_most_maths_is_a_stream_function():
    tally = outcomes(MATHS, lambda text: prepare(stream=f"{text}*{ENVELOPE}"), 150)
    assert tally["accepted"] > tally["refused"] > 0


def test_maths_as_a_velocity_is_accepted_only_without_divergence():
    tally = outcomes(MATHS, lambda text: prepare(velocity=["0", f"{text}*y*(1 - y)"]), 60)
    assert tally["refused"] > tally["accepted"] > 0  # those that are 0


def test_maths_as_a_background_and_as_the_fluid():
    def build(texts):
        prepare(stream=0, background=f"1 + abs({texts[0]})", fluid=f"y < {texts[1]}")

    tally = outcomes(st.tuples(MATHS, MATHS), build, 60)
    assert tally["accepted"] > 0 and tally["refused"] > 0


def test_any_scraps_of_text():
    tally = outcomes(SCRAPS, lambda text: prepare(stream=text), 300)
    assert tally["refused"] > tally["accepted"] > 0


def test_most_maths_goes_through_to_a_chain():
    def build(text):
        mixer = om.channel(f"sin({text})*{ENVELOPE}/9", parameters={"a": 0.3})
        om.ulam(mixer, 1 / 2, 4, method="sampling")

    tally = outcomes(MATHS, build, 12)
    assert tally["accepted"] > tally["refused"]


SMOOTH_FORMS = [
    *(f"{name}({{}})" for name in ["sin", "cos", "atan", "tanh", "asinh", "erf", "-"]),
    *(f"({{}} {sign} {{}})" for sign in "+-*"),
    "exp(sin({}))",
    "log(2 + cos({}))",
    "sqrt(1 + ({})^2)",
    "{} / (2 + sin({}))",
    "(2 + sin({}))^cos({})",
]
SMOOTH = st.recursive(
    st.sampled_from(["x", "y", "t", "a", "2", "1/3", "0.123456789", "pi"]),
    lambda part: st.builds(str.format, st.sampled_from(SMOOTH_FORMS), part, part),
    max_leaves=6,
)


@settings(max_examples=30)
@given(SMOOTH)
@example("tanh(x/a + log(2 + y))")
def test_all_smooth_maths_is_accepted_and_has_its_velocity(text):
    stream = f"{text}*{ENVELOPE}"
    mixer = om.channel(stream, parameters={"a": 0.3}, periodic=False, closed=True)
    expected = plain_velocity(stream, 0.71, 0.37, 0.123)
    np.testing.assert_allclose(mixer.velocity([0.71, 0.37], 0.123), expected, rtol=1e-6, atol=1e-7)
