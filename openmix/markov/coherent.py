"""Finite-time coherent sets: parts of the fluid that move, but stay together.

The *flux* diag(volumes) P holds the fluid that goes from each box to each box. Its leading singular vectors, once it is
normalised, are nearly constant on such parts (Froyland, Santitissadeekorn and Monahan, Chaos 20, 043116, 2010).
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from ..core import checks
from ..core.grid import Grid
from ..core.partition import Partition
from ..core.types import Array, Indices, Mask
from .linear import kmeans, singular

NO_SET = -1

_NEGLIGIBLE_FLUX = 1e-9  # of a box. Less than this is rounding.
_FRAGMENT = 0.01  # of an equal share of the fluid. A smaller component that meets no other is an artefact of the grid.
_BLUR = 1 / 12  # of a box's fluid goes to each neighbour: as much as the boxes blur a typical shift
_VANISHING = 1e-6  # a singular value that is zero, apart from rounding
_THIN = 0.05  # of a set. The blur takes more than this from a strip of up to three boxes.


@dataclass(frozen=True)
class _Sets:
    initial: Indices
    final: Indices
    singular_values: Array
    retention: Array
    is_blurred: bool


def coherent_sets(matrix: sparse.csr_array, partition: Partition, count: int) -> xr.Dataset:
    """What `Chain.coherent_sets` returns."""
    volumes = partition.volumes
    flux = sparse.diags_array(volumes) @ matrix
    flux.data[flux.data < _NEGLIGIBLE_FLUX * volumes.repeat(np.diff(flux.indptr))] = 0
    flux.eliminate_zeros()

    _require_enough_boxes(flux, count)

    if isinstance(partition, Grid):
        sets = _split_on_grid(flux, partition, count)
    else:
        sets = _split(flux, flux, count, drop_fragments=False)
    variables = {
        "initial": partition.field(sets.initial, "initial").assign_attrs(sets=count),
        "final": partition.field(sets.final, "final").assign_attrs(sets=count),
        "singular_value": ("mode", sets.singular_values),
    }
    attrs = {"retention": sets.retention.tolist(), "blurred": int(sets.is_blurred)}  # NetCDF has no True
    return xr.Dataset(variables, attrs=attrs)


def _split_on_grid(flux: sparse.csr_array, grid: Grid, count: int) -> _Sets:
    """The method needs the boxes' blur to tell a short boundary from a long one.

    Still water, a shift by whole boxes and a box with a single track have none. Where that shows, we add some.
    """
    blur = _blur(grid, flux.sum(axis=0))
    if not _is_fragmented(flux, count):
        sets = _split(flux, flux, count, drop_fragments=True)
        if not _has_thin_set(sets, flux, blur):
            return sets
    return _split(flux, flux @ blur, count, drop_fragments=True)


def _split(flux: sparse.csr_array, blurred: sparse.csr_array, count: int, drop_fragments: bool) -> _Sets:
    """The sets of `blurred`, which may be the flux itself, and where the flux takes them."""
    states = flux.shape[0]
    needed = 130.0 * blurred.nnz + 150.0 * states * (count + 2)
    checks.memory(
        needed, f"Finding {count:,} sets among {states:,} states", "Use a smaller count or a larger box_size."
    )

    staying = flux.sum(axis=1)
    components = _largest(_components(blurred), staying, count, drop_fragments)
    used = components != NO_SET
    part = _without_empty_columns(blurred[used])
    _require_enough_boxes(part, count)

    values, vectors = singular.leading(part, components[used], count)
    if values[-1] < _VANISHING:
        found = np.count_nonzero(values >= _VANISHING)
        raise ValueError(
            f"count is {count}, and one period mixes the fluid so well that just {found} can be told apart. "
            "Ask for fewer, or use a shorter period."
        )

    initial = np.full(states, NO_SET)
    initial[used] = _in_order_of_appearance(_clusters(vectors, staying[used]))

    # A box ends in the set that it gets most of its fluid from.
    arriving = flux.T @ _members(initial, count)
    final = np.where(arriving.any(axis=1), arriving.argmax(axis=1), NO_SET)
    retention = (arriving * _members(final, count)).sum(axis=0) / arriving.sum(axis=0)
    return _Sets(initial, final, values, retention, is_blurred=blurred is not flux)


def _members(labels: Indices, count: int) -> Array:
    """A column for each set, with 1 in its boxes."""
    return (labels[:, None] == np.arange(count)).astype(float)


def _require_enough_boxes(flux: sparse.csr_array, count: int) -> None:
    boxes = min(np.count_nonzero(flux.sum(axis=1)), np.count_nonzero(flux.sum(axis=0)))
    if not boxes:
        raise ValueError("All the fluid leaves within a period, so none stays together. Use a shorter period or lag.")
    if count > boxes:
        raise ValueError(
            f"count is {count:,}, and the fluid that stays for a period fills {boxes:,} boxes. Ask for fewer."
        )


def _without_empty_columns(flux: sparse.csr_array) -> sparse.csr_array:
    return flux[:, np.flatnonzero(flux.sum(axis=0))]


def _components(flux: sparse.csr_array) -> Indices:
    """A number for each row. Rows share it if their fluid meets in some box, directly or by way of other rows."""
    states = flux.shape[0]
    pointers = np.concatenate([flux.indptr, np.full(states, flux.nnz, flux.indptr.dtype)])
    starts_to_ends = sparse.csr_array((flux.data, flux.indices + states, pointers), (2 * states, 2 * states))
    _, labels = csgraph.connected_components(starts_to_ends, directed=False)
    return labels[:states]


def _fragments(sizes: Array, count: int) -> Mask:
    return (sizes > 0) & (sizes < _FRAGMENT * sizes.sum() / count)


def _is_fragmented(flux: sparse.csr_array, count: int) -> bool:
    """Whether there are more components than sets, or tiny ones."""
    sizes = np.bincount(_components(flux), flux.sum(axis=1)).astype(float)
    return bool(np.count_nonzero(sizes) > count or _fragments(sizes, count).any())


def _has_thin_set(sets: _Sets, flux: sparse.csr_array, blur: sparse.csr_array) -> bool:
    """Whether some set is a few boxes thin, and leaks less than the blur of its long boundary would make it."""
    members = _members(sets.final, len(sets.retention))
    fluid = flux.sum(axis=0)
    sizes = fluid @ members
    blurred_away = sizes - fluid @ (members * (blur @ members))
    return bool((blurred_away > np.maximum(_THIN, 1 - sets.retention) * sizes).any())


def _blur(grid: Grid, fluid: Array) -> sparse.csr_array:
    """One step of a random walk between neighbouring boxes, which leaves this fluid in each as it is."""
    here = np.flatnonzero(fluid)
    places = grid.index(here)

    exchanged = sparse.csr_array((grid.states, grid.states))
    for step in np.eye(len(grid.shape), dtype=int):
        there = grid.state_with(places + step[:, None])
        first, second = np.array([here, there], np.int32)[:, there >= 0]  # short indices save a third of the memory
        amounts = _BLUR * np.minimum(fluid[first], fluid[second])
        exchanged += sparse.csr_array((amounts, (first, second)), exchanged.shape)

    moving = sparse.diags_array(1 / np.where(fluid > 0, fluid, 1)) @ (exchanged + exchanged.T)
    return (moving + sparse.diags_array(1 - moving.sum(axis=1))).tocsr()


def _largest(components: Indices, fluid: Array, count: int, drop_fragments: bool) -> Indices:
    """The components, numbered largest first. Those past `count` join the last, and those without fluid are NO_SET."""
    sizes = np.bincount(components, fluid).astype(float)
    is_kept = sizes > 0

    fragments = _fragments(sizes, count)
    if drop_fragments and fragments.any() and sizes[fragments].sum() < sizes.sum() / 2:
        is_kept &= ~fragments
        checks.warn(
            f"{fragments[components].sum():,} boxes lie in small patches that touch no other fluid. They are in no "
            f"set, and have the label {NO_SET}. For tracks, a larger box_size joins them up."
        )
    if is_kept.sum() > count:
        checks.warn(
            f"The fluid falls into {is_kept.sum():,} parts that never meet, so any grouping of them is coherent. "
            "The smallest share a set. Raise count to tell them apart."
        )

    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(is_kept, np.minimum(ranks, count - 1), NO_SET)[components]


def _clusters(points: Array, weights: Array) -> Indices:
    """Weighted k-means, with as many clusters as coordinates. The singular vectors' signs do not affect it."""
    return kmeans.kmeans(points, weights, [kmeans.pivoted_start(points)])


def _in_order_of_appearance(labels: Indices) -> Indices:
    _, firsts = np.unique(labels, return_index=True)
    return np.argsort(np.argsort(firsts))[labels]
