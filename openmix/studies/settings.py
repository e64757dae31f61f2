"""The arguments that a study passes on to `om.ulam`."""

import inspect
from collections.abc import Mapping

from ..core import checks
from ..flows.flow import Flow
from ..markov.chain import Chain
from ..transfer.ulam import ulam

DEFAULTS = {name: given.default for name, given in inspect.signature(ulam).parameters.items() if name != "flow"}


def chain_of(flow: Flow, settings: Mapping[str, object], **overrides: object) -> Chain:
    """`om.ulam` with a user's settings, whose values it checks itself."""
    arguments = dict(DEFAULTS)
    for name, value in {**settings, **overrides}.items():
        if name not in DEFAULTS:
            raise TypeError(f"om.ulam has no setting {name!r}. {checks.suggestion(name, DEFAULTS)}")
        arguments[name] = value
    return ulam(flow, **arguments)
