"""Say where a point goes. A flow builds no grid and no matrix."""

from functools import partial

from ..aliases import submodule

__getattr__ = partial(submodule, __name__)  # `om.flows.mesh` and `om.flows.gridded` are released paths
