"""The arguments that a study passes on to `om.ulam`."""

import inspect
from collections.abc import Callable, Mapping

from ..core import checks
from ..core.types import Attrs
from ..flows.flow import Flow
from ..markov.chain import Chain
from ..transfer.through_cells import CellFlow
from ..transfer.ulam import ulam

PERIODS = 10  # for which a closed flow stirs its dye before that is measured


def defaults_of(function: Callable[..., object]) -> Attrs:
    """Its optional arguments, with their defaults."""
    parameters = inspect.signature(function).parameters
    return {name: given.default for name, given in parameters.items() if given.default is not given.empty}


DEFAULTS = defaults_of(ulam)


def chain_of(flow: Flow | CellFlow, settings: Mapping[str, object], **overrides: object) -> Chain:
    """`om.ulam` with a user's settings, whose values it checks itself."""
    arguments = dict(DEFAULTS)
    for name, value in {**settings, **overrides}.items():
        if name not in DEFAULTS:
            raise TypeError(f"om.ulam has no setting {name!r}. {checks.suggestion(name, DEFAULTS)}")
        arguments[name] = value
    return ulam(flow, **arguments)
