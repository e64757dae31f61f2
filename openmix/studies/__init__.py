"""Run many chains."""

from functools import partial

from ..aliases import submodule

__getattr__ = partial(submodule, __name__)  # `om.studies.injection` is a released path
