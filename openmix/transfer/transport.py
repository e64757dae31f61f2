"""What each way of building a matrix returns, and the mean of several such results."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from scipy import sparse

from ..core.partition import Partition
from ..markov.openings import Openings, side_by_side
from .paths import Record


@dataclass(frozen=True)
class Transport:
    """The matrix P with its partition and openings, and a record of how it was built.

    Attributes
    ----------
    fates
        The particles that did not simply land in a state, counted by what happened to them.
    balancing
        The share of the fluid that balancing sent to another box.
    sampled_boxes
        The number of rows that came from particles.
    """

    matrix: sparse.csr_array
    partition: Partition
    openings: Openings
    fates: dict[str, int] = field(default_factory=dict)
    balancing: float = 0.0
    sampled_boxes: int = 0
    keeps_volume: bool = True
    paths: Record = field(default_factory=Record)


def mean(transports: Iterable[Transport], count: int) -> Transport:
    """The mean over so many intervals, on one grid: the typical transport of a flow that is not periodic.

    Only one of their matrices is held at a time.
    """
    share = 1 / count
    matrix: sparse.csr_array | float = 0.0
    fates: Counter[str] = Counter()
    openings = []
    balancing = 0.0
    keeps_volume = True
    paths = []

    for transport in transports:
        matrix = matrix + share * transport.matrix
        openings.append(transport.openings)
        fates.update(transport.fates)
        balancing += share * transport.balancing
        keeps_volume &= transport.keeps_volume
        paths.append(transport.paths)

    # A channel's ends are the same in every interval.
    mean_openings = side_by_side(openings) if transport.openings.inside.all() else transport.openings
    record = dict(fates), balancing, transport.sampled_boxes, keeps_volume, Record.of(paths)
    return Transport(matrix, transport.partition, mean_openings, *record)
