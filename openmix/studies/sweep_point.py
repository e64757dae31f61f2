"""One point of a sweep: its name, and its computation."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TypeAlias

import xarray as xr

from ..core import checks
from ..core.types import Attrs
from ..flows.mixer import Mixer
from ..markov.sources import Stripes
from ..measures import summary
from .code_digest import code_digest
from .settings import chain_of

LIBRARIES = ("numpy", "scipy", "numba", "sympy")

Outcome: TypeAlias = xr.Dataset | str
"""A point's results, or the reason why it failed."""


@cache
def versions() -> dict[str, str]:
    """The versions of openmix and its libraries, and a digest of our code that can change a point's results."""
    installed = {name: version(name) for name in ("openmix", *LIBRARIES)}
    return {**installed, "code": code_digest(Path(__file__).parents[1])}


@dataclass(frozen=True)
class Point:
    """The `mixer` with these `parameters` changed, and `settings` for every argument of `om.ulam`."""

    mixer: Mixer
    parameters: Attrs
    settings: Attrs
    source: Stripes
    versions: dict[str, str]

    @property
    def key(self) -> str:
        """The name under which the point is stored. A new release alone, with the same code, does not change it."""
        that_matter = {name: text for name, text in self.versions.items() if name != "openmix"}
        return self.key_with(self.settings, that_matter)

    def key_with(self, settings: Attrs, made_by: Mapping[str, str]) -> str:
        """The name for these settings and versions. Stored points depend on every detail of it."""
        flow = {**self.mixer.describe(), "parameters": {**self.mixer.parameters, **self.parameters}}
        facts = [flow, self.mixer.box_size, settings, asdict(self.source), made_by]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]


def compute(point: Point) -> Outcome:
    """The point's measures and outlet. Nothing is raised or issued, so that the other points go on."""
    try:
        if point.versions != versions():
            raise RuntimeError(f"The worker has {versions()}, not {point.versions}. Install the same there.")
        with checks.collected() as warnings:
            chain = chain_of(point.mixer.replace(**point.parameters), point.settings)
            measures, outlet = summary.of_chain(chain, point.source)
    except Exception as error:
        return reason(error)

    attrs = {"settings": json.dumps(chain.attrs), "warning": " ".join(warnings)}
    return xr.Dataset({**measures, "outlet": outlet}, attrs=attrs)


def reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
