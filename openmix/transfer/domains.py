"""Lay boxes over a flow."""

from ..core.grid import Domain
from ..flows.flow import Flow


def domain_of(flow: Flow, box_size: float | None = None) -> Domain:
    """The boxes for Ulam's method. `box_size` defaults to the flow's own."""
    return flow._domain(box_size)
