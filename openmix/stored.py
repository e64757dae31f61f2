"""Open a stored chain or passage."""

import os

import xarray as xr

from .core.partition import Cells, Partition
from .markov import storage as chain_storage
from .markov.chain import Chain
from .passages import storage
from .passages.passage import Passage


def load(path: str | os.PathLike[str]) -> Chain | Passage:
    """The chain or the passage that its `save` wrote, in this or any earlier release.

    Parameters
    ----------
    path
        A NetCDF file. The book's page on formats describes both kinds.

    Returns
    -------
    Chain or Passage
        Whichever was stored.
    """
    if storage.holds_passage(path):
        return Passage(storage.read(path))
    return Chain.assemble(*chain_storage.read(path, _with_mesh))


def _with_mesh(data: xr.Dataset, cells: Cells) -> Partition:
    from .mesh.partition import from_variables  # which is slow to import

    return from_variables(data, cells)
