"""`python -m openmix.book` builds the book. A spawned process cannot import this file, so it defines nothing."""

import sys

from ..core import extras

if __name__ == "__main__":
    try:
        with extras.needed("book", "Building the book"):
            # Other processes use these two, and would fail only once the build is under way.
            import jupyter_book  # noqa: F401
            import papermill  # noqa: F401

            from .builder import main
    except ImportError as error:
        sys.exit(str(error))
    sys.exit(main())
