"""The concentrations on the faces of a chain's openings, for a field of its states.

Faces that are states have the field's own values. Faces on the boundary have none, so a field lists them in the
attribute `inlet_values`, and a reacting species also in `outlet_values`. xarray copies attributes to the results of
arithmetic, so `checksums` says which field they belong to.
"""

import zlib

import numpy as np

from ..core import checks
from ..core.partition import Partition
from ..core.types import Array, Field
from .openings import Openings

ATTRS = ("inlet_values", "outlet_values", "checksums")

_NOTABLE_SHARE = 0.01  # of the inflow, that reaches the outlet without ever being in a state


def attached(field: Field, partition: Partition, inlet: Array | None, outlet: Array | None = None) -> Field:
    """The field, with the values on the inlet's faces and the outlet's, where these are given."""
    given = {name: values for name, values in zip(ATTRS, (inlet, outlet), strict=False) if values is not None}
    if not given:
        return field
    return field.assign_attrs(given, checksums=_checksums(partition.gather(field.values)))


def at_inlet(field: Field, partition: Partition, openings: Openings) -> Array:
    """The feed of a field, with a last axis of faces."""
    values = partition.gather(field.values).astype(float)
    beside = values[..., openings.inlet.state]
    if not _lists(field, "inlet_values", values, len(openings.inlet)):
        return beside
    return np.broadcast_to(field.attrs["inlet_values"], beside.shape)


def at_outlet(field: Field, partition: Partition, openings: Openings) -> Array:
    """What leaves in the next period, with a last axis of faces."""
    values = partition.gather(field.values).astype(float)
    inlet, outlet = openings.inlet, openings.outlet

    if _lists(field, "outlet_values", values, len(outlet)):
        return np.atleast_1d(field.attrs["outlet_values"])
    if "outlet_values" in field.attrs:
        checks.warn(
            "This field no longer records its outlet, so the result lacks what reacts in the fluid's last period. "
            "Take the outlet of each species first, and compute with that."
        )
    if not openings.lie_on_boundary:
        return values[..., outlet.state]

    through = (inlet.flux @ openings.direct).sum() / inlet.flux.sum()
    if through > _NOTABLE_SHARE and not _lists(field, "inlet_values", values, len(inlet)):
        checks.warn(
            f"{through:.0%} of the inflow leaves within one period, and this field no longer records its feed, "
            "so that part is read from the boxes beside the inlet. Take the outlet first, and compute with that."
        )

    mass = (values * partition.volumes).reshape(-1, partition.states)
    inflow = (at_inlet(field, partition, openings) * inlet.flux).reshape(-1, len(inlet))
    leaving = openings.outflow(mass, inflow) / np.where(outlet.flux > 0, outlet.flux, np.inf)
    return leaving.reshape(*values.shape[:-1], -1)


def _lists(field: Field, name: str, values: Array, faces: int) -> bool:
    """Whether the field has this attribute, and its values have not been changed since."""
    if name not in field.attrs or np.size(field.attrs[name]) != faces:
        return False
    return bool(np.isin(_checksums(values), field.attrs.get("checksums", [])).all())


def _checksums(values: Array) -> list[int]:
    """One for each frame. Adding 0 turns -0.0 into 0.0."""
    return [zlib.crc32((frame + 0.0).tobytes()) for frame in values.reshape(-1, values.shape[-1])]
