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
    given: Attrs = {**settings, **overrides}
    require_known(given, DEFAULTS)
    return ulam(flow, **DEFAULTS | given)


def require_known(settings: Mapping[str, object], known: Mapping[str, object]) -> None:
    """Refuse a misspelt setting as Python refuses an unknown keyword, but with a suggestion."""
    for name in settings:
        if name not in known:
            raise TypeError(f"om.ulam has no setting {name!r}. {checks.suggestion(name, known)}")
