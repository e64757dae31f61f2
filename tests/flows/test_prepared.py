"""A known formula needs no SymPy, and what is stored of it is never wrong."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import openmix as om
from openmix.flows import algebra, prepared
from openmix.kernel import cache, store
from openmix.kernel.rewrite import X, Y

FIRST_RESULTS = """
import json, pickle, sys
import openmix as om

blinking = om.channel("a * (t < b) * sin(pi*x) * sin(pi*y)", parameters={"a": 0.3, "b": 0.5})
norms = []
for mixer in (om.double_gyre(), pickle.loads(pickle.dumps(blinking)).replace(b=0.37, background=0.25)):
    chain = om.ulam(mixer, 1 / 8, 4, method="sampling", paths="direct")
    norms.append(float(om.mix_norm(chain.outlet(chain.invariant(om.stripes(2))))))

loaded = sorted({"sympy", "matplotlib", "pint", "dask", "netCDF4", "scipy.stats"} & set(sys.modules))
print(json.dumps([loaded, norms, chain.attrs["stream"], str(mixer.stirring)]))
"""
CELL = "sin(pi*x) * sin(pi*y)"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMIX_CACHE", str(tmp_path))
    prepared.prepare.cache_clear()
    return tmp_path


def speed(stream, **parameters):
    """At a place where that of `CELL` is pi, in what is as good as a new process."""
    prepared.prepare.cache_clear()
    return om.channel(stream, parameters=parameters, closed=True).velocity([0.5, 0])[0]


def test_a_second_process_gives_the_same_and_loads_no_heavy_library(folder):
    def run():
        return json.loads(subprocess.check_output([sys.executable, "-c", FIRST_RESULTS]))

    loaded, *results = run()
    assert loaded == ["sympy"]
    assert run() == [[], *results]


def test_each_request_has_its_own_entry(folder):
    for _ in range(2):
        assert speed(f"a * {CELL} / b", a=6, b=2) == pytest.approx(3 * np.pi)
        assert speed(f"a * {CELL} / b", b=6, a=2) == pytest.approx(np.pi / 3)
        with pytest.raises(ValueError, match="unknown name 'b'"):
            speed(f"a * {CELL} / b", a=6)
    assert len(list(folder.iterdir())) == 2


def test_a_stored_formula_is_checked_anew_for_each_value(folder):
    mixer = om.channel("(t < b) * sin(k*pi*x) * sin(pi*y)", parameters={"b": 0.5, "k": 1})
    with pytest.raises(ValueError, match=r"switches at t = 1\.5,"):
        mixer.replace(b=1.5)
    with pytest.raises(ValueError, match="through the end"):
        mixer.replace(k=1.2)


@pytest.mark.parametrize("damage", ["empty", "cut", "digit", "bytes", "another's", "folder"])
def test_a_damaged_entry_is_not_used(damage, folder):
    speed(f"7 * {CELL}")
    (other,) = folder.iterdir()
    speed(f"31 * {CELL}")
    (entry,) = set(folder.iterdir()) - {other}

    whole = entry.read_bytes()
    contents = {
        "empty": b"",
        "cut": whole[:-9],
        "digit": whole.replace(b"31*", b"37*"),
        "bytes": b"\xff\n\xfe",
        "another's": other.read_bytes(),
    }
    entry.unlink()
    if damage == "folder":
        entry.mkdir()
    else:
        assert contents[damage] != whole
        entry.write_bytes(contents[damage])

    assert speed(f"31 * {CELL}") == pytest.approx(31 * np.pi)
    assert damage == "folder" or entry.read_bytes() == whole


def test_other_code_finds_no_entry_of_ours(folder, monkeypatch):
    def refuse(request):
        raise NotImplementedError

    speed(CELL)
    monkeypatch.setattr(algebra, "formulas", refuse)
    assert speed(CELL) == pytest.approx(np.pi)

    monkeypatch.setattr(prepared, "_VERSION", store.version_of(prepared.ALGEBRA[1:]))
    with pytest.raises(NotImplementedError):
        speed(CELL)


def test_the_keys_cover_every_module_that_uses_sympy(root):
    package = root / "openmix"
    paths = [path for folder in ("kernel", "flows") for path in (package / folder).rglob("*.py")]
    users = [path for path in paths if "\nimport sympy" in path.read_text("utf-8")]
    names = {path.relative_to(package).with_suffix("").as_posix() for path in users}
    assert "flows/algebra" in names
    assert names <= {*prepared.ALGEBRA, *cache.GENERATOR, "flows/recorded_formulas"}


def test_sympys_expressions_are_not_stored_and_survive_pickling(folder):
    stream = sp.sin(sp.pi * X) * sp.sin(sp.pi * Y)
    mixer = pickle.loads(pickle.dumps(om.channel(stream)))
    assert not list(folder.iterdir())

    assert mixer.stream == stream
    assert mixer.stirring == (stream.diff(Y), -stream.diff(X))
    assert mixer.evaluate(mixer.background * stream, [0.5, 0.5]) == pytest.approx(0.5)


def test_switches_follow_their_parameter():
    """The cell turns until t = b, and the steps must end there."""
    mixer = om.channel(f"a * (t < b) * {CELL}", parameters={"a": 0.3, "b": 0.5}, closed=True)
    always = mixer.replace(b=1)
    for b in (0.123, 0.777):
        np.testing.assert_allclose(mixer.replace(b=b).advect([0.3, 0.4]), always.advect([0.3, 0.4], 0, b), atol=1e-12)
