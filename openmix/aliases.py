"""The module paths that earlier releases showed to their users, and where those modules are now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

MOVED = {
    "openmix.batch": "openmix.notebook.parameters",
    "openmix.data": "openmix.io",
    "openmix.data.gridded": "openmix.gridded",
    "openmix.explore": "openmix.notebook.explore",
    "openmix.flow": "openmix.flows.flow",
    "openmix.flows.gridded": "openmix.gridded",
    "openmix.flows.mesh": "openmix.mesh",
    "openmix.inlets": "openmix.studies.best_inlet",
    "openmix.mixer": "openmix.flows.mixer",
    "openmix.optimise": "openmix.studies.best_parameters",
    "openmix.report": "openmix.notebook.report",
    "openmix.saddle": "openmix.markov.saddle",
    "openmix.studies.injection": "openmix.studies.best_spot",
}


class Redirect(MetaPathFinder, Loader):
    """An import hook that answers an old path with the moved module, which is loaded only then."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def submodule(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`: it imports a module on first use, so that `om.flows.mesh` needs no import."""
    path = f"{package}.{name}"
    if not name.isidentifier() or name.startswith("_") or find_spec(path) is None:
        raise AttributeError(f"module {package!r} has no attribute {name!r}", name=name, obj=sys.modules[package])
    return import_module(path)
