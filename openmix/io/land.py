"""Land that a file gives as zero vectors."""

from collections.abc import Iterable

import numpy as np

from ..core.types import Array, Mask

CHOICES = ("auto", "land", "fluid")


def still_places(snapshots: Iterable[Array], zeros: str) -> Mask:
    """The nodes that count as land because their vector is exactly zero in all these snapshots, or invalid.

    With `zeros` "auto", a line of such nodes is a wall with fluid beside it. Only a patch, at least two nodes thick, is
    land, together with the zeros that touch it.
    """
    from scipy import ndimage

    never_moves: Mask = np.array(True)
    is_ever_valid: Mask = np.array(False)
    for snapshot in snapshots:
        is_valid = ~np.isnan(snapshot[..., 0])
        never_moves = never_moves & ((snapshot == 0).all(axis=-1) | ~is_valid)
        is_ever_valid = is_ever_valid | is_valid
        if not never_moves.any():
            return never_moves

    is_zero = never_moves & is_ever_valid
    if zeros == "land" or not is_zero.any():
        return is_zero
    patches = ndimage.binary_opening(is_zero, np.ones([2] * is_zero.ndim))
    return ndimage.binary_propagation(patches, mask=is_zero)
