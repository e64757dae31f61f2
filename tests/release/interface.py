"""The names that a user's programs and notebooks rely on."""

import importlib
import inspect
import json
import re
import runpy

import openmix as om

from . import cases

# A flow has further members, which only the package calls.
FLOW = ["advect", "bounds", "box_size", "dim", "period", "periodic"]
MIXER = [*FLOW, "background", "closed", "energy", "fluid", "name", "parameters", "replace", "stirring", "stream"]
MESH = ["boundary", "cells", "correction", "flux", "imbalance", "inlets", "outlets", "volume"]
DOCUMENTED = {
    "Flow": FLOW,
    "Mixer": [*MIXER, "velocity"],
    "Gridded": [*FLOW, "correction", "divergence", "reading"],
    "MeshFlow": MESH,
    "Explorer": ["show", "sliders"],
}
UNDOCUMENTED = {"domain", "partition", "openings", "properties", "observations", "route", "solver", "label"}

# The modules that the notebooks import, and what they call there. `openmix.bench` says that it is not public.
NOTEBOOK_FUNCTIONS = {
    "openmix.batch": ["flow", "passage", "read", "settings", "sweep"],
    "openmix.report": ["curves", "measures", "overview", "pattern", "structure"],
    "openmix.notebook.passage_report": ["feed", "measures", "pattern", "residence"],
}


def explorer():
    return resolve("openmix.explore.Explorer")()


# An object of each kind, and the path of its class if a release showed one.
EXAMPLES = {
    "mixer": (om.double_gyre, "openmix.flows.mixer.Mixer"),
    "chain": (lambda: cases.operator("gyre"), "openmix.Chain"),
    "saddle": (lambda: cases.operator("gyre").saddles()[0], "openmix.markov.saddle.Saddle"),
    "stripes": (lambda: om.stripes(2), None),
    "best inlet": (lambda: om.best_inlet(cases.operator("gyre")), "openmix.studies.best_inlet.BestInlet"),
    "gridded": (cases.shear, "openmix.flows.gridded.Gridded"),
    "map": (lambda: om.from_map(lambda x: x / 2, [(0, 1)]), "openmix.flows.flow.Flow"),
    "function": (cases.junction, "openmix.flows.flow.Flow"),
    "passage": (lambda: cases.operator("passage"), "openmix.Passage"),
    "mesh": (cases.mesh, "openmix.flows.mesh.MeshFlow"),
    "best spot": (cases.spot, "openmix.studies.injection.BestSpot"),
    "optimum": (cases.optimum, "openmix.studies.best_parameters.Optimum"),
    "explorer": (explorer, "openmix.explore.Explorer"),
}


def resolve(path):
    """What `from module import name` gives; or, for a path that goes on, that class's member."""
    module, name, member = re.fullmatch(r"([a-z_.]+)\.(\w+)(?:\.(\w+))?", path).groups()
    found = getattr(importlib.import_module(module), name)
    return getattr(found, member) if member else found


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def classes(root):
    """The classes on the API page, and the one that a notebook imports."""
    page = "".join(path.read_text("utf-8") for path in sorted(root.glob("book/api*.md")))
    return [*re.findall(r"autoclass:: ([\w.]+)", page), "openmix.explore.Explorer"]


def public_members(owner, kind):
    """The public names of an object or a class. `kind` is the class that documents them."""
    if kind.__name__ in DOCUMENTED:
        return sorted(name for name in DOCUMENTED[kind.__name__] if hasattr(owner, name))

    names = [name for name in dir(owner) if not name.startswith("_") and name not in UNDOCUMENTED]
    return [name for name in names if ":meta private:" not in (getattr(kind, name, None).__doc__ or "")]


def signatures(root):
    paths = [f"openmix.{name}" for name in om.__all__ if inspect.isfunction(getattr(om, name))]
    paths += [f"openmix.plot.{name}" for name in om.plot.__all__]
    paths += [f"{module}.{name}" for module, names in NOTEBOOK_FUNCTIONS.items() for name in names]
    paths += ["openmix.Chain", "openmix.explore.Explorer"]  # the classes that a user constructs

    for path in classes(root):
        kind = resolve(path)
        paths += [f"{path}.{name}" for name in public_members(kind, kind) if inspect.isfunction(getattr(kind, name))]
    return {path: signature(resolve(path)) for path in paths}


def attributes():
    found = {"package": om.__all__, "plot": om.plot.__all__}
    for kind, (make, path) in EXAMPLES.items():
        example = make()
        found[kind] = public_members(example, resolve(path) if path else type(example))
    return found


def notebook_cells(root, name):
    """The source of a notebook's parameters, and that of each later cell of code."""
    cells = json.loads((root / "notebooks" / f"{name}.ipynb").read_text("utf-8"))["cells"]
    parameters, *others = [cell for cell in cells if cell["cell_type"] == "code"]
    assert "parameters" in parameters["metadata"]["tags"]
    return ["".join(cell["source"]) for cell in (parameters, *others)]


def notebook_parameters(root, name):
    found = {}
    exec(notebook_cells(root, name)[0], {}, found)
    return found


def tasks(root):
    return list(runpy.run_path(str(root / "tasks.py"))["TASKS"])


def make_targets(root):
    rules = re.findall(r"^([a-z][a-z -]*):", (root / "Makefile").read_text("utf-8"), re.MULTILINE)
    return " ".join(rules).split()
