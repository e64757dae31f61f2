"""Programs written against each release keep working, and what they stored opens."""

import json
import subprocess
import sys
from functools import cache, reduce
from operator import getitem

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import openmix as om

from . import cases, interface, record
from .compare import assert_matches

pytestmark = pytest.mark.filterwarnings("ignore::openmix.MixingWarning")  # the grids are far too coarse

RELEASES = record.releases()

# Arguments whose default gave wrong results, and now follows the input.
CORRECTED_DEFAULTS = {
    ("d543e01", "openmix.ulam", "method"),
    ("d543e01", "openmix.length_scale", "threshold"),
    ("d543e01", "openmix.semivariogram", "threshold"),
}

# This inlet faces along y, so that release laid its stripes along the flow and fed one colour.
for wrong in ("variance", "length scale"):
    del RELEASES["b658e43"]["results"]["cylinder"][wrong]

# Four standard deviations of the difference between two independent runs, in those of one run.
DEVIATIONS = 4 * 2**0.5


def each(section):
    """Run a test for each entry in this section of each release's record."""
    entries = [
        pytest.param(commit, name, recorded, id=f"{commit}-{name}")
        for commit, release in RELEASES.items()
        for name, recorded in release.get(section, {}).items()
    ]
    return pytest.mark.parametrize(("commit", "name", "recorded"), entries)


# The interface


@each("signatures")
def test_released_calls_still_fit(commit, name, recorded):
    current = interface.signature(interface.resolve(name))

    positional = [argument for argument, kind, _ in recorded if kind.startswith("POSITIONAL")]
    assert [argument for argument, *_ in current[: len(positional)]] == positional

    by_name = {argument: (kind, default) for argument, kind, default in current}
    for argument, kind, default in recorded:
        new_kind, new_default = by_name.pop(argument)
        assert new_kind == kind
        assert new_default == default or default is None or (commit, name, argument) in CORRECTED_DEFAULTS
    assert all(default is not None for _, default in by_name.values()), "a new argument needs a default"


@cache
def example(kind):
    make, _ = interface.EXAMPLES[kind]
    return make()


@each("attributes")
def test_released_attributes_exist(commit, name, recorded):
    modules = {"package": om, "plot": om.plot}
    owner = modules[name] if name in modules else example(name)
    assert [member for member in recorded if not hasattr(owner, member)] == []
    if name in modules:
        assert set(recorded) <= set(owner.__all__)


@each("classes")
def test_released_classes_are_those_of_the_results(commit, name, recorded):
    released = interface.resolve(name)
    assert [kind for kind in recorded if not isinstance(example(kind), released)] == []


# Importing a module makes it an attribute of its package, which would hide a fault. So this runs in a new process.
# The first release's paths answer at once, and later ones when the public names have been used.
ATTRIBUTE_CHECK = """
import json, sys
from operator import attrgetter
from pkgutil import resolve_name

import openmix as om

at_once, after_use = json.loads(sys.argv[1])
found = {path: attrgetter(path.removeprefix("openmix."))(om) for path in at_once}
from openmix import *
found |= {path: attrgetter(path.removeprefix("openmix."))(om) for path in after_use}

for path, value in found.items():
    assert value is resolve_name(":".join(path.rsplit(".", 1))), path
"""


def test_released_paths_are_attributes_of_the_package(root):
    at_once = [*RELEASES[record.FIRST]["classes"], "openmix.batch.read", "openmix.report.curves"]
    after_use = [path for release in RELEASES.values() for path in release["classes"]]
    command = [sys.executable, "-c", ATTRIBUTE_CHECK, json.dumps([at_once, after_use])]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@each("attrs")
def test_released_attrs_keep_their_keys(commit, name, recorded):
    assert set(recorded) <= set(cases.operator(name).attrs)


@each("labels")
def test_released_results_keep_their_labels(commit, name, recorded):
    current = record.labels(cases.LABELLED[name]())
    for kind, names in recorded.items():
        assert set(names) <= set(current[kind]), kind


@each("commands")
def test_released_commands_exist(commit, name, recorded, root):
    current = interface.make_targets(root) if name == "make" else interface.tasks(root)
    assert set(recorded) <= set(current)


@each("notebooks")
def test_notebooks_keep_their_parameters(commit, name, recorded, root):
    assert recorded.items() <= interface.notebook_parameters(root, name).items()


@pytest.mark.parametrize("commit", [commit for commit, release in RELEASES.items() if "cells" in release])
@pytest.mark.parametrize(
    ("notebook", "given"),
    [("run", {}), ("run", {"stream": "0", "method": "passage"}), ("sweep", {"vary": {"epsilon": [0.2, 0.4]}})],
    ids=["chain", "passage", "sweep"],
)
def test_copies_of_released_notebooks_run(commit, notebook, given, tmp_path):
    parameters, *cells = RELEASES[commit]["cells"][notebook]
    given = {**given, "box_size": "1/8", "samples": 16, "output": str(tmp_path)}
    injected = "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in given.items())  # as papermill does

    namespace = {"In": [""]}  # IPython's record of the cells that have run
    try:
        for cell in [parameters, injected, *cells]:
            namespace["In"].append(cell)
            exec(cell, namespace)
    finally:
        plt.close("all")
    assert list(tmp_path.glob("*.csv"))


# Values that are computed anew


@each("values")
def test_released_values(commit, name, recorded):
    assert_matches(cases.VALUES[name](), recorded, rel=1e-6, absolute=cases.CLUSTERED.get(name, 0))


def noise(name):
    """The standard deviation of each average of a random walk, by its path in the record."""
    return next(release["noise"][name] for release in RELEASES.values() if name in release.get("noise", {}))


def assert_results(operator, recorded, rel):
    functions = cases.results_of(operator)
    for result, value in recorded.items():
        assert_matches(functions[result](operator), value, rel, where=result)


@each("results")
def test_chains_and_passages_are_built_as_released(commit, name, recorded):
    operator = cases.operator(name)
    if name in cases.RANDOM_WALKS:
        functions = cases.results_of(operator)
        for path, deviation in noise(name).items():
            result, *keys = path.split("/")
            if result in recorded:
                value, expected = (
                    reduce(getitem, keys, part) for part in (functions[result](operator), recorded[result])
                )
                assert_matches(value, expected, rel=1e-6, absolute=DEVIATIONS * deviation, where=path)
    elif (commit, name) == ("d543e01", "area"):  # that release's own error; see the next test
        assert {result: cases.CHAIN_RESULTS[result](operator) for result in recorded} == pytest.approx(recorded, 2e-3)
    elif operator.attrs.get("method") in ("area", "conservative") or isinstance(operator, om.Passage):
        # Balancing stops at a tolerance, and rounding decides whether the smallest overlaps are entries.
        assert_results(operator, {result: recorded[result] for result in recorded if result != "entries"}, rel=1e-6)
    else:
        assert_results(operator, recorded, rel=1e-7)


def test_the_area_method_measures_mixing_nearer_its_limit_than_the_first_release():
    released = RELEASES["d543e01"]["results"]["area"]
    chains = [om.ulam(om.double_gyre(), 1 / 8, samples, method="area") for samples in (100, 10**5)]
    ours, limit = ({name: cases.CHAIN_RESULTS[name](chain) for name in released} for chain in chains)
    assert ours == pytest.approx(limit, rel=2e-4)
    for name in ("variance", "mix_norm"):
        assert abs(ours[name] - limit[name]) < abs(released[name] - limit[name]), name


# Stored files


@cache
def loaded(commit, name):
    return om.load(record.stored_file(commit, name))


@pytest.mark.parametrize(
    ("commit", "name", "result"),
    [
        (commit, name, result)
        for commit, release in RELEASES.items()
        for name, results in release["results"].items()
        for result in results
    ],
)
def test_stored_files_give_the_released_results(commit, name, result):
    assert_results(loaded(commit, name), {result: RELEASES[commit]["results"][name][result]}, rel=1e-9)


@each("results")
def test_stored_files_keep_their_settings(commit, name, recorded):
    operator = loaded(commit, name)
    settings = json.loads(xr.load_dataset(record.stored_file(commit, name)).attrs["settings"])
    totals = ("volume", "flux", "unit") if isinstance(operator, om.Passage) else ()
    assert {key: value for key, value in operator.attrs.items() if key not in totals} == settings


@each("results")
def test_stored_files_can_be_saved_again(commit, name, recorded, tmp_path):
    loaded(commit, name).save(tmp_path / "again.nc")
    again = om.load(tmp_path / "again.nc")
    assert (again.matrix != loaded(commit, name).matrix).nnz == 0
    assert_results(again, recorded, rel=1e-9)


def test_a_stored_window_keeps_its_named_openings():
    table = loaded("d543e01", "window").connectivity()
    assert table.loc["left", "right"] == pytest.approx(0.9979123173)
