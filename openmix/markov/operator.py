"""What a chain and a passage have in common, so that a measure or a study is written once for both."""

import os
from typing import Protocol, runtime_checkable

import xarray as xr
from scipy import sparse

from ..core.types import Array, Attrs, Field
from .sources import Sites, Source


@runtime_checkable
class Operator(Protocol):
    """A linear map from what is fed at the inlet to what leaves by the outlet."""

    @property
    def matrix(self) -> sparse.csr_array:
        """The transition probabilities."""

    @property
    def attrs(self) -> Attrs:
        """A record of how it was made."""

    def inlet(self, source: Source, /, name: str | None = None) -> Field:
        """A source, or the feed of a field, on the inlet."""

    def outlet(self, source: Source, /, name: str | None = None) -> Field:
        """The steady pattern that a source gives on the outlet, or the outlet of a field."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as NetCDF, for `om.load`."""

    def inlet_sites(self) -> Sites:
        """The points at which a source is evaluated. It is an error if there is no inlet."""

    def outlet_from_sites(self, values: Array) -> Field:
        """The steady pattern on the outlet, for a concentration at each of those points."""

    def residence_times(self, source: Source, steps: int | None) -> xr.Dataset:
        """What `om.residence_distribution` returns."""

    def mean_time(self) -> float:
        """The mean residence time of all the inflow, in the flow's unit."""


def require_operator(name: str, given: object) -> None:
    """Raise an error unless the argument of this name is a chain or a passage."""
    if not isinstance(given, Operator):
        raise TypeError(f"{name} is a {type(given).__name__}. Pass a chain from om.ulam, or one from om.passage.")
