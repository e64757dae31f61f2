"""`python -m openmix.book` builds the book. A spawned process cannot import this file, so it defines nothing."""

import sys

from .builder import main

if __name__ == "__main__":
    sys.exit(main())
