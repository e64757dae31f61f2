"""What a release promises: its interface, some of its results, and the files that it stored.

Run with the released package installed, this writes `stored/`. Those files stand for what users have, so they are
never made anew by a later version. The tests call the same functions on today's package, and compare.
"""

import importlib
import inspect
import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import openmix as om

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).parent / "stored"

CLASSES = [
    "openmix.Chain",
    "openmix.flow.Flow",
    "openmix.mixer.Mixer",
    "openmix.data.gridded.Gridded",
    "openmix.saddle.Saddle",
    "openmix.inlets.BestInlet",
    "openmix.optimise.Optimum",
    "openmix.explore.Explorer",
]
FUNCTIONS = {
    "openmix.plot": ["classes", "evolution", "field", "manifolds", "streamlines"],
    "openmix.batch": ["flow", "mixer", "parsed", "read", "settings", "sweep"],
    "openmix.report": ["curves", "is_open", "measures", "pattern", "structure"],
}
BLINKING = "a * sin(pi*y) * (sin(pi*x) if t < 0.5 else sin(pi*x/2))"


def resolve(path):
    module, name = path.rsplit(".", 1)
    return getattr(importlib.import_module(module), name)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def signatures():
    paths = [f"openmix.{name}" for name in om.__all__ if inspect.isfunction(getattr(om, name))]
    paths += [f"{module}.{name}" for module, names in FUNCTIONS.items() for name in names]
    found = {path: signature(resolve(path)) for path in paths}

    for path in CLASSES:
        for name, member in inspect.getmembers(resolve(path), inspect.isfunction):
            if not name.startswith("_") and member.__module__.startswith("openmix"):
                found[f"{path}.{name}"] = signature(member)
    return found


def attributes():
    mixer = om.double_gyre()
    chain = om.ulam(mixer, 1 / 8)
    examples = {
        "mixer": mixer,
        "chain": chain,
        "saddle": chain.saddles()[0],
        "stripes": om.stripes(2),
        "best inlet": om.best_inlet(chain),
        "gridded": shear(),
        "map": om.from_map(lambda x: x / 2, [(0, 1)]),
    }
    found = {kind: [name for name in dir(value) if not name.startswith("_")] for kind, value in examples.items()}
    return {**found, "package": om.__all__, "attrs": list(chain.attrs)}


def notebook_parameters():
    found = {}
    for name in ("run", "sweep", "benchmark"):
        cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8"))["cells"]
        (cell,) = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        found[name] = {}
        exec("".join(cell["source"]), {}, found[name])
    return found


def shear():
    line = np.linspace(0, 1, 9)
    u = np.tile(1 + line, (9, 1))
    data = xr.Dataset({"u": (("x", "y"), u), "v": (("x", "y"), 0 * u)}, {"x": line, "y": line})
    return om.from_velocity(data, lag=0.1)


def chains():
    start = np.random.default_rng(0).uniform((-0.3, 0), (1, 1), (400, 2))
    parabolic = om.channel(BLINKING, background="3*y*(1 - y)", parameters={"a": 0.7})
    duct = om.channel(velocity=("0", "sin(pi*y)*cos(pi*z)/4", "-cos(pi*y)*sin(pi*z)/4"), length=1)
    return {
        "gyre": om.ulam(om.double_gyre(), 1 / 8),
        "cavity": om.ulam(om.lid_driven_cavity(), 1 / 4),
        "area": om.ulam(om.double_gyre(), 1 / 8, method="area"),
        "diffusive": om.ulam(om.double_gyre(), 1 / 8, diffusivity=0.01),
        "parabolic": om.ulam(parabolic, 1 / 8, method="sampling"),
        "duct": om.ulam(duct, 1 / 4, method="sampling"),
        "window": om.ulam(shear(), 1 / 8, method="sampling"),
        "tracks": om.from_trajectories(start, start + np.array([0.3, 0]), box_size=1 / 4, bounds=((0, 1), (0, 1))),
    }


def results(chain):
    dye = chain.invariant(om.stripes(2))
    outlet = chain.outlet(dye)
    return {
        "entries": chain.matrix.nnz,
        "variance": om.variance(outlet),
        "mix_norm": om.mix_norm(outlet, relative_to=chain.inlet(dye)),
        "longest stay": float(chain.residence_time().max()),
        "mean stay": om.residence_distribution(chain)["mean"].item(),
    }


def other_values():
    mixer = om.double_gyre()
    chain = om.ulam(mixer, 1 / 16)
    closed = om.ulam(om.double_gyre(closed=True), 1 / 8)
    return {
        "path": mixer.advect([0.3, 0.4]).tolist(),
        "energy": mixer.energy(),
        "eigenvalues": [saddle.eigenvalue for saddle in chain.saddles()],
        "length scale": om.length_scale(chain.outlet(chain.invariant(om.stripes(2)))),
        "E": om.residence_distribution(chain, steps=6).E.values.tolist(),
        "dead volume": om.dead_volume(chain, 1),
        "best inlet": om.best_inlet(chain).value,
        "spectrum": om.mixing_spectrum(chain).singular_value.values.tolist(),
        "ftle": float(om.ftle(mixer, box_size=1 / 8).mean()),
        "transient": om.transient(mixer, om.stripes(2), 6, box_size=1 / 8).mix_norm.values.tolist(),
        "second eigenvalue": closed.second_eigenvalue().real,
    }


def sweep(output, values=(0.2, 0.4)):
    return om.sweep(om.double_gyre(), {"epsilon": list(values)}, box_size=1 / 8, output=output)


def formula_sweep(output, background, **settings):
    mixer = om.channel(BLINKING, background=background, parameters={"a": 0.7})
    return om.sweep(mixer, {"a": [0.7]}, box_size=1 / 8, output=output, **settings)


def killed_sweep(output):
    """The points of several sweeps, in a folder that has no results."""
    formula_sweep(output, "1", method="sampling")
    formula_sweep(output, "1", method="area")
    formula_sweep(output, "1", method="area", diffusivity=0.01)
    formula_sweep(output, "3*y*(1 - y)", method="sampling")
    for path in output.glob("sweep.*"):
        path.unlink()


def main(commit):
    built = chains()
    for name, chain in built.items():
        chain.save(STORED / f"{name}-v1.nc")
    sweep(STORED / "sweep-v1")
    killed_sweep(STORED / "killed-sweep-v1")

    record = {
        "signatures": signatures(),
        "attributes": attributes(),
        "notebooks": notebook_parameters(),
        "results": {name: results(chain) for name, chain in built.items()},
        "values": other_values(),
    }
    sections = []
    for title, entries in record.items():
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        sections.append(f' "{title}": {{\n{lines}\n }}')
    (STORED / f"{commit}.json").write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
