"""Open a stored chain or passage."""

import os

from .markov import chain
from .passages import storage
from .passages.passage import Passage


def load(path: str | os.PathLike[str]) -> chain.Chain | Passage:
    """The chain or the passage that its `save` wrote, in this or any earlier release.

    Parameters
    ----------
    path
        A NetCDF file. The book's page on formats describes both kinds.
    """
    if storage.holds_passage(path):
        return Passage(storage.read(path))
    return chain.load(path)
