"""Module paths that a release showed to its users, and where each lives now. They keep importing."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "openmix.batch": "openmix.notebook.parameters",
    "openmix.data.gridded": "openmix.flows.gridded",
    "openmix.explore": "openmix.notebook.explore",
    "openmix.flow": "openmix.flows.flow",
    "openmix.inlets": "openmix.studies.best_inlet",
    "openmix.mixer": "openmix.flows.mixer",
    "openmix.optimise": "openmix.studies.best_parameters",
    "openmix.report": "openmix.notebook.report",
    "openmix.saddle": "openmix.markov.saddle",
}


class _Redirect(MetaPathFinder, Loader):
    """Answers the import of an old path with the module itself, which is loaded only then."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.append(_Redirect())
    import_module("openmix.data.gridded")  # so that it is also an attribute of `openmix.data`
