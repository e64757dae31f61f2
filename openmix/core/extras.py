"""Importing a library that only an optional extra installs."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needed(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import in the block into an error that gives the install command.

    The block holds ordinary import statements, so editors and type checkers still see the library.

    Parameters
    ----------
    extra : str
        The name of the extra in `pyproject.toml`.
    purpose : str
        What the user asked for, as the subject of a sentence.

    >>> with needed("dask", "A sweep on a cluster"):
    ...     import json
    """
    try:
        yield
    except ImportError as error:
        # Double quotes work in every shell, Windows' cmd included.
        raise ImportError(
            f"{purpose} needs openmix's extra {extra!r} ({error}). "
            f'In your checkout of openmix, run: pip install ".[{extra}]"'
        ) from error
