import dataclasses
import signal
import subprocess
import sys
import time
import tracemalloc

import numba
import numpy as np
import pytest

import openmix as om
from tests.benchmarks import plain
from tests.truth import relative_mix_norm


def test_double_gyre_reference_values(gyre):
    assert gyre.matrix.nnz == 246_178
    assert [saddle.size for saddle in gyre.saddles()] == [692, 679]
    assert [saddle.eigenvalue for saddle in gyre.saddles()] == pytest.approx([0.581674, 0.577504], abs=1e-5)
    assert om.variance(gyre.outlet(gyre.invariant(om.stripes(2)))) == pytest.approx(0.75106, abs=1e-4)
    assert relative_mix_norm(gyre) == pytest.approx(0.59982, abs=1e-4)
    assert "double_gyre(alpha=0.5, epsilon=0.4, beta=0.5)" in repr(gyre) and "384 x 128" in repr(gyre)


def test_cavity_reference_values():
    chain = om.ulam(om.lid_driven_cavity())
    (saddle,) = chain.saddles()
    assert (saddle.size, saddle.eigenvalue) == (8959, pytest.approx(0.767362, abs=1e-5))
    assert om.variance(chain.outlet(chain.invariant(om.stripes(2)))) == pytest.approx(0.33834, abs=1e-4)
    assert relative_mix_norm(chain) == pytest.approx(0.24001, abs=1e-4)


@pytest.mark.parametrize(("layout", "line"), [("paper", np.arange(1, 7) / 7), ("midpoint", np.arange(0.5, 6) / 6)])
def test_matrix_matches_plain_numpy(layout, line):
    i, j, a, b = (axis.ravel() for axis in np.meshgrid(range(24), range(8), line, line, indexing="ij"))
    ends = plain.advect(plain.double_gyre(), np.c_[(i + a) / 8 - 0.5, (j + b) / 8])
    column, row = np.floor((ends + np.array([0.5, 0])) * 8).astype(int).T
    expected = np.zeros((192, 192))
    np.add.at(expected, ((8 * i + j)[column < 24], (8 * column + row)[column < 24]), 1 / 36)
    np.testing.assert_allclose(om.ulam(om.double_gyre(), 1 / 8, 36, layout=layout).matrix.toarray(), expected)


@pytest.mark.parametrize("options", [{}, {"layout": "quasirandom"}, {"method": "area"}, {"diffusivity": 1e-3}])
def test_threads_change_nothing(options, all_threads):
    many, threads = om.ulam(om.double_gyre(), 1 / 32, **options), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        one = om.ulam(om.double_gyre(), 1 / 32, **options)
    finally:
        numba.set_num_threads(threads)
    assert (one.matrix != many.matrix).nnz == 0


def test_the_seed_matters():
    first, second = (om.ulam(om.double_gyre(), 1 / 8, 37, layout="quasirandom", seed=s).matrix for s in (0, 1))
    assert (first != second).nnz


def test_memory_follows_the_matrix(coarse, all_threads):
    tracemalloc.start()
    om.ulam(om.double_gyre(), 1 / 16, 10_000, 0.1)  # the particles alone would take 120 MB
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6 * (1 + numba.get_num_threads())


@pytest.mark.parametrize("beta", [0.3, 0.37, 1.1])
def test_the_outlet_has_the_inlets_mean_for_any_beta(beta):
    chain = om.ulam(om.double_gyre(beta=beta), 1 / 32)
    dye = chain.invariant(lambda x, y: y**2)
    inlet, outlet, side = chain.inlet(dye), chain.outlet(dye), chain.attrs["box_sides"][0]
    assert float(outlet.mean()) == pytest.approx(float(inlet.mean()), abs=1e-9)
    assert outlet.sizes["x"] * side == pytest.approx(beta)
    assert 2 - 1e-9 <= outlet.x[0] - side / 2 < 2 + side


def test_no_stirring_leaves_the_stripes():
    chain = om.ulam(om.double_gyre(alpha=0), 1 / 16)
    assert relative_mix_norm(chain) == pytest.approx(1) and chain.saddles() == []


def test_particles_through_a_wall_are_reported():
    with pytest.warns(om.MixingWarning, match="through a wall"):
        chain = om.ulam(om.double_gyre(alpha=6), 1 / 8, step=0.2)
    lost = chain.attrs["lost"]
    assert lost["wall"] > 0 and sum(lost.values()) == round(100 * (192 - chain.matrix.sum()))


def test_single_precision_is_close(gyre):
    single = om.ulam(om.double_gyre(), precision="single")
    assert (single.matrix != gyre.matrix).nnz
    assert single.saddles()[0].eigenvalue == pytest.approx(gyre.saddles()[0].eigenvalue, abs=1e-3)
    assert relative_mix_norm(single) == pytest.approx(relative_mix_norm(gyre), abs=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_a_long_job():
    script = "import openmix as om; m = om.double_gyre(); om.ulam(m, 0.5); print(flush=True); om.ulam(m, step=1e-5)"
    with subprocess.Popen(
        [sys.executable, "-c", "import signal; signal.signal(2, signal.default_int_handler);" + script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]  # the job would take many minutes


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: om.double_gyre(alpha=np.nan), ValueError, "alpha is nan"),
        (lambda: om.double_gyre(epsilon=-1), ValueError, "epsilon.*at least 0"),
        (lambda: om.double_gyre(beta=0), ValueError, "beta.*closed=True"),
        (lambda: om.lid_driven_cavity(u1="9"), TypeError, "u1"),
        (lambda: om.double_gyre().replace(epsilom=1), ValueError, "Did you mean 'epsilon'"),
        (lambda: om.double_gyre().advect([[1, 2, 3]]), ValueError, r"points.*\(n, 2\)"),
        (lambda: om.ulam(om.double_gyre(), samples=50), ValueError, "samples=50.*49 or 64"),
        (lambda: om.ulam(om.double_gyre(), box_size=0), ValueError, "box_size"),
        (lambda: om.ulam(om.double_gyre(), box_size=1e-6), MemoryError, "needs about.*GB.*box_size"),
        (lambda: om.ulam(om.double_gyre(), method="aera"), ValueError, "Did you mean 'area'"),
        (lambda: om.ulam(om.double_gyre(), diffusivity=-1), ValueError, "diffusivity"),
        (lambda: om.ulam(om.double_gyre), TypeError, "flow is a function"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_default_method_follows_paper_method_and_not_the_name():
    def method(mixer):
        return om.ulam(mixer, box_size=1 / 4, samples=16).attrs["method"]

    gyre = om.double_gyre(alpha=0.1)
    assert method(dataclasses.replace(gyre, name="mine")) == "sampling"
    assert method(gyre.replace(beta=1)) == "sampling"
    assert method(dataclasses.replace(gyre, paper_method=False).replace(beta=1)) == "conservative"
