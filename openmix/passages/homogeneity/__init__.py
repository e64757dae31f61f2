"""`om.homogeneity`: the coefficient of variation against distance, without a grid's numerical diffusion.

- `series` traces walks through copies of a flow in a row, and notes where they cross its sections.
- `pairs` turns a sample of such walks into an estimate of the variance at each section.
- `estimate` enlarges the sample until the mixing length is known well enough.
- `structure` measures stretching along the paths.
"""

from .estimate import homogeneity

__all__ = ["homogeneity"]
