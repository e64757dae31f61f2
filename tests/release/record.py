"""What a release promises: its interface, some of its results, and the files that it stored.

In a checkout of a new release, `python -m tests.release.record` writes `stored/COMMIT.json` and `stored/COMMIT/`, and
the tests find them. Those files stand for what users have, so they are never made anew by a later version.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import openmix as om

from . import cases, interface

STORED = Path(__file__).parent / "stored"
FIRST = "d543e01"  # its record has fewer sections, and its files lie directly in `stored/`
SEEDS = 24  # enough to know a standard deviation to 15%

# Notes that a field carries for the package's own use.
INTERNAL_ATTRS = {"ends", "feed", "surface", "wrap"}

sweep = cases.paper_sweep


def formula_sweep(output, background, **settings):
    """A point of `killed-sweep-v1`, the first release's folder that has points and no results."""
    return om.sweep(cases.blinking(background), {"a": [0.7]}, box_size=1 / 8, output=output, **settings)


def releases():
    """Each release's record, by its commit."""
    records = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(STORED.glob("*.json"))}

    first = records[FIRST]
    first["attrs"] = {"gyre": first["attributes"].pop("attrs")}
    first["commands"] = {"make": ["book", "draft", "test", "lint", "lab", "bench", "clean"]}
    first["classes"] = {
        "openmix.flow.Flow": ["mixer", "gridded"],
        "openmix.mixer.Mixer": ["mixer"],
        "openmix.data.gridded.Gridded": ["gridded"],
        "openmix.saddle.Saddle": ["saddle"],
        "openmix.inlets.BestInlet": ["best inlet"],
        "openmix.optimise.Optimum": ["optimum"],
    }
    return records


def stored_file(commit, name):
    return STORED / f"{name}-v1.nc" if commit == FIRST else STORED / commit / f"{name}.nc"


def stored_sweep(commit, name):
    return STORED / commit / f"sweep-{name}"


def plain(result):
    """A result as JSON's types, with floats to 13 digits."""
    if isinstance(result, xr.Dataset):
        variables = {name: variable.values for name, variable in result.variables.items()}
        return plain(variables)
    if isinstance(result, xr.DataArray):
        coords = {name: coord.values for name, coord in result.coords.items()}
        return plain({"dims": result.dims, "values": result.values, "coords": coords})
    if isinstance(result, pd.DataFrame):
        return plain(result.to_dict("index"))
    if isinstance(result, np.ndarray | np.generic):
        return plain(result.tolist())
    if isinstance(result, dict):
        return {str(name): plain(value) for name, value in result.items()}
    if isinstance(result, list | tuple):
        return [plain(value) for value in result]
    return float(f"{result:.13g}") if isinstance(result, float) else result


def labels(result):
    """The names by which a program picks the parts of a result."""
    if isinstance(result, dict):
        return {"keys": list(result)}
    if isinstance(result, pd.DataFrame):
        axes = {"rows": result.index, "columns": result.columns}
        return {axis: [name for name in names if isinstance(name, str)] for axis, names in axes.items()}

    variables = result.variables if isinstance(result, xr.Dataset) else result.coords
    return {"variables": list(variables), "attrs": [name for name in result.attrs if name not in INTERNAL_ATTRS]}


def results(operator):
    """Every result that this chain or passage gives. It refuses some, as a closed chain does `outlet`."""
    found = {}
    for name, function in cases.results_of(operator).items():
        try:
            found[name] = plain(function(operator))
        except (ValueError, TypeError, om.ConvergenceError) as error:
            print(f"  no {name}: {error}"[:120])
    return found


def noise(name):
    """The standard deviation of a random walk's averages, from one seed to another."""
    rows = []
    for seed in range(SEEDS):
        operator = cases.OPERATORS[name](seed)
        functions = cases.results_of(operator)
        rows.append({average: functions[average](operator) for average in cases.AVERAGES if average in functions})
    return plain(pd.json_normalize(rows, sep="/").std().to_dict())


def store_operators(commit):
    """Save each chain and passage, and return the results that its file gives."""
    found = {}
    for name in cases.OPERATORS:
        print(name)
        cases.operator(name).save(stored_file(commit, name))
        found[name] = results(om.load(stored_file(commit, name)))
    return found


def store_sweeps(commit):
    """Run each sweep into a folder, and return its numbers."""
    found = {}
    for name, run in cases.SWEEPS.items():
        result = run(stored_sweep(commit, name))
        found[name] = plain(result[[name for name, array in result.items() if array.dtype.kind == "f"]])
    return found


def classes(root):
    """The path of each class, and the examples that are of it."""
    examples = {kind: make() for kind, (make, _) in interface.EXAMPLES.items()}
    return {
        path: [kind for kind, example in examples.items() if isinstance(example, interface.resolve(path))]
        for path in interface.classes(root)
    }


def main():
    root = Path(om.__file__).parents[1]
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], cwd=root, text=True).strip()
    path = STORED / f"{commit}.json"
    if path.exists():
        sys.exit(f"Release {commit} is recorded already, and a record is never made anew.")
    (STORED / commit).mkdir(exist_ok=True)
    warnings.simplefilter("ignore", om.MixingWarning)  # the grids are far too coarse

    record = {
        "signatures": interface.signatures(root),
        "attributes": interface.attributes(),
        "classes": classes(root),
        "attrs": {name: list(cases.operator(name).attrs) for name in cases.OPERATORS},
        "labels": {name: labels(make()) for name, make in cases.LABELLED.items()},
        "notebooks": {name: interface.notebook_parameters(root, name) for name in ("run", "sweep", "benchmark")},
        "cells": {name: interface.notebook_cells(root, name) for name in ("run", "sweep")},
        "commands": {"make": interface.make_targets(root), "tasks.py": interface.tasks(root)},
        "values": {name: plain(compute()) for name, compute in cases.VALUES.items()},
        "results": store_operators(commit),
        "noise": {name: noise(name) for name in cases.RANDOM_WALKS},
        "sweeps": store_sweeps(commit),
    }
    sections = []
    for title, entries in record.items():
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        sections.append(f' "{title}": {{\n{lines}\n }}')
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
