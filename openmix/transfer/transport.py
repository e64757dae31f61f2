"""What each way of building a matrix returns, and the mean of several such results."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy import sparse

from ..core.surfaces import Crossings, Surface
from ..core.types import Array
from .domains import BoxLayout
from .paths import Record


@dataclass(frozen=True)
class Transport:
    """The matrix P on the boxes of a `layout`, and a record of how it was built.

    Attributes
    ----------
    fates
        The particles that did not simply land in a state, counted by what happened to them.
    balancing
        The share of the fluid that balancing sent to another box.
    sampled_boxes
        The number of rows that came from particles.
    ports
        For a window, the share of each state that each opening renews or lets out, under the keys "inlet NAME" and
        "outlet NAME".
    crossings
        For a window whose inlet and outlet are surfaces, what crosses them.
    """

    matrix: sparse.csr_array
    layout: BoxLayout
    fates: dict[str, int] = field(default_factory=dict)
    balancing: float = 0.0
    sampled_boxes: int = 0
    keeps_volume: bool = True
    paths: Record = field(default_factory=Record)
    ports: dict[str, Array] = field(default_factory=dict)
    crossings: Crossings | None = None


def mean(transports: Iterable[Transport], count: int) -> Transport:
    """The mean over so many intervals, on one grid: the typical transport of a flow that is not periodic.

    Only one of their matrices is held at a time.
    """
    share = 1 / count
    matrix: sparse.csr_array | float = 0.0
    ports: dict[str, Array] = {}
    fates: Counter[str] = Counter()
    crossings = []
    balancing = 0.0
    keeps_volume = True
    paths = []

    for transport in transports:
        matrix = matrix + share * transport.matrix
        for name, shares in transport.ports.items():
            ports[name] = ports.get(name, 0) + share * shares
        if transport.crossings is not None:
            crossings.append(transport.crossings)
        fates.update(transport.fates)
        balancing += share * transport.balancing
        keeps_volume &= transport.keeps_volume
        paths.append(transport.paths)

    return Transport(
        matrix,
        transport.layout,
        dict(fates),
        balancing,
        transport.sampled_boxes,
        keeps_volume,
        Record.of(paths),
        ports,
        _side_by_side(crossings) if len(crossings) == count else None,
    )


def _side_by_side(parts: list[Crossings]) -> Crossings:
    """Each interval keeps its own cells, with its share of their flux."""
    return Crossings(
        inlet=_joined([part.inlet for part in parts]),
        outlet=_joined([part.outlet for part in parts]),
        entering=sparse.vstack([part.entering for part in parts], format="csr"),
        leaving=sparse.hstack([part.leaving for part in parts], format="csr") / len(parts),
        direct=sparse.block_diag([part.direct for part in parts], format="csr"),
    )


def _joined(surfaces: list[Surface]) -> Surface:
    names = [field.name for field in fields(Surface)]
    joined = Surface(*(np.hstack([getattr(surface, name) for surface in surfaces]) for name in names))
    return replace(joined, flux=joined.flux / len(surfaces))
