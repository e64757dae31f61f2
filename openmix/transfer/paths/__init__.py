"""Interpolate the flow map: integrate the paths from a few nodes, and interpolate the end points of all the others.

Integration is nearly all the cost of a transfer matrix, and the flow map is mostly smooth over many boxes. For the
double gyre, interpolation needs a hundredth of the paths and a tenth of the time. Its rows are also 15 times more
accurate than the paper's, since so few paths can be integrated more carefully (see the book's page on performance).

A `job` describes the map. A `trial` measures the error of direct integration on a random sample. If it would be faster
and more accurate, `choose` builds a `flow_map_interpolant` of `chebyshev` polynomials by `adaptive_tiling`. Otherwise
it falls back to direct integration. In both cases, `paths` gives the end points.
"""

from .choose import choose
from .job import Follow, Job
from .paths import Paths, Record

__all__ = ["Follow", "Job", "Paths", "Record", "choose"]
