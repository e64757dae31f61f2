"""A network of well-mixed zones that stands for a mesh, as reactor models need it."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from ..core import checks
from ..core.types import Array, Indices
from ..markov.openings import Faces
from .cells import Polyhedra
from .readers.cells import components

if TYPE_CHECKING:
    from ..markov.chain import Chain

_MOST_ZONES = 1000  # the tables of exchange are dense
_MODES = 5  # of a closed flow, the constant one included
_MERGED_SHARE = 0.5  # of the mutually nearest pairs, the cheaper ones, in each round
_CURVE_POINTS = 400
_CURVE_END = 0.99  # the share that has left when the curves end


def compartments(chain: "Chain", cells: Polyhedra, state_of_cell: Indices, count: int) -> xr.Dataset:
    """What `Chain.compartments` returns."""
    partition = chain.partition
    most = min(_MOST_ZONES, partition.states)
    if count > most:
        raise ValueError(f"count is {count:,}. Ask for at most {most:,} zones; the chain itself is the finer model.")

    faces, behind, in_front = cells.contacts
    is_open = cells.geometry.area[faces] > 0
    faces, behind, in_front = faces[is_open], behind[is_open], in_front[is_open]
    volumes = partition.volumes * partition.unit_volume
    features, tracers = _features(chain)
    zone = _ward(features, volumes, state_of_cell[behind], state_of_cell[in_front], count)
    zone = _by_mean(zone, tracers[0], volumes)

    def between_zones(amounts: Array) -> Array:
        pairs = zone[state_of_cell[behind]], zone[state_of_cell[in_front]]
        return sparse.coo_array((amounts, pairs), (count, count)).toarray() * (1 - np.eye(count))

    flux = cells.flux[faces]
    exchange = between_zones(np.maximum(flux, 0)) + between_zones(np.maximum(-flux, 0)).T

    # Diffusion between two zones is the equal flow each way that carries as much of the tracers as diffusion does.
    conductances = _conductances(cells, faces, behind, in_front, chain.properties.molecular_diffusivity)
    carried, contrast = np.zeros((2, count, count))
    for tracer in tracers:
        in_zones = np.bincount(zone, volumes * tracer) / np.bincount(zone, volumes)
        difference = in_zones[:, None] - in_zones
        diffused = between_zones(conductances * (tracer[state_of_cell[behind]] - tracer[state_of_cell[in_front]]))
        carried += (diffused - diffused.T) * difference
        contrast += difference**2
    ceiling = between_zones(conductances)
    diffusive = (carried / np.maximum(contrast, 1e-300)).clip(0, ceiling + ceiling.T)

    # Well-mixed zones already diffuse as if half the flow between them went each way (the hybrid scheme).
    exchange += np.maximum(diffusive - (exchange + exchange.T) / 2, 0)

    per_second = partition.unit_volume / chain.properties.period
    inlet_flow = _by_opening(chain.openings.inlet, zone, count) * per_second
    outlet_flow = _outlet_flows(
        chain.openings.outlet, zone, inlet_flow.sum(axis=0) + exchange.sum(axis=0) - exchange.sum(axis=1)
    )
    numbers = np.arange(count)
    network = xr.Dataset(
        {
            "label": partition.field(zone, "zone").assign_attrs(sets=count),
            "volume": ("zone", np.bincount(zone, volumes)),
            "exchange": (("source", "target"), exchange),
            "inflow": ("zone", inlet_flow.sum(axis=0)),
            "outflow": ("zone", outlet_flow.sum(axis=0)),
            "inlet_flow": (("inlet", "zone"), inlet_flow),
            "outlet_flow": (("zone", "outlet"), outlet_flow.T),
        },
        {"zone": numbers, "source": numbers, "target": numbers},
    )
    network = network.assign_coords(inlet=list(chain.openings.inlet.names), outlet=list(chain.openings.outlet.names))
    return network.merge(_residence_times(chain, network)) if chain.openings.inlet else network


def _features(chain: "Chain") -> tuple[Array, Array]:
    """What the cells of a zone should share, as rows; and fields that the flow carries, to measure diffusion by."""
    if not chain.openings.inlet:
        modes = chain.modes(min(_MODES, chain.partition.states - 2)).left.values[1:]
        tracers = np.concatenate([modes.real, modes.imag])
        tracers /= np.sqrt((np.abs(modes) ** 2).mean(axis=1, keepdims=True)).repeat(2, axis=1).T.reshape(-1, 1)
        return tracers, tracers

    times = np.array([chain.age().values, chain.residence_time().values * chain.properties.period])
    times = np.minimum(times, 2 * times[np.isfinite(times)].max())  # a dead zone is older than all the rest
    return np.log(times + chain.mean_time() / 2), times[:1]


def _ward(features: Array, volumes: Array, first: Indices, second: Indices, count: int) -> Indices:
    """Merge neighbours until `count` zones are left, always those whose union adds least to the features' variance.

    Each round merges many pairs that are each other's best choice.
    """
    parts = components(len(volumes), first, second).max() + 1
    if parts > count:
        raise ValueError(f"count is {count}, but the fluid lies in {parts} separate parts. Ask for at least so many.")

    zone = np.arange(len(volumes))
    totals = features * volumes
    while len(volumes) > count:
        pairs = np.unique(np.minimum(first, second).astype(np.int64) * len(volumes) + np.maximum(first, second))
        first, second = np.divmod(pairs[pairs // len(volumes) != pairs % len(volumes)], len(volumes))
        means = totals / volumes
        distances = ((means[:, first] - means[:, second]) ** 2).sum(axis=0) + 1e-12
        order = np.argsort(distances / (1 / volumes[first] + 1 / volumes[second]), kind="stable")
        first, second = first[order], second[order]

        rank = np.arange(len(first))
        best = np.full(len(volumes), len(first))
        for ends in (first, second):
            np.minimum.at(best, ends, rank)
        mutual = np.flatnonzero((best[first] == rank) & (best[second] == rank))
        chosen = mutual[: max(1, int(_MERGED_SHARE * min(len(mutual), len(volumes) - count)))]

        merged = components(len(volumes), first[chosen], second[chosen])
        totals = np.array([np.bincount(merged, total) for total in totals])
        volumes = np.bincount(merged, volumes).astype(float)
        zone, first, second = merged[zone], merged[first], merged[second]
    return zone


def _by_mean(zone: Indices, values: Array, volumes: Array) -> Indices:
    """The zones, numbered in the order of their mean values."""
    means = np.bincount(zone, volumes * values) / np.bincount(zone, volumes)
    return np.argsort(np.argsort(means, kind="stable"))[zone]


def _conductances(cells: Polyhedra, faces: Indices, behind: Indices, in_front: Indices, molecular: float) -> Array:
    """For each face: diffusivity * area / distance, where each cell's centre is half its thickness from it."""
    geometry = cells.geometry
    eddy = cells.eddy_diffusivity
    diffusivity = molecular + ((eddy[behind] + eddy[in_front]) / 2 if len(eddy) else 0)
    to_face = np.abs(np.vecdot(geometry.face_centres[faces] - geometry.cell_centres[behind], geometry.areas[faces]))
    return np.asarray(diffusivity * geometry.area[faces] ** 2 / np.maximum(2 * to_face, 1e-300))


def _by_opening(faces: Faces, zone: Indices, count: int) -> Array:
    return sparse.coo_array((faces.flux, (faces.opening, zone[faces.state])), (len(faces.names), count)).toarray()


def _outlet_flows(outlet: Faces, zone: Indices, surplus: Array) -> Array:
    """What each zone passes on to the outlets. The chain's sampled fluxes say only how that is shared among them."""
    sampled = _by_opening(outlet, zone, len(surplus))
    return np.asarray(sampled * np.maximum(surplus, 0) / np.maximum(sampled.sum(axis=0), 1e-300))


def _residence_times(chain: "Chain", network: xr.Dataset) -> xr.Dataset:
    """F(t) is the outlet's response to a step in the feed. In the network, V dc/dt = inflow + exchange in - all out."""
    with checks.collected():  # finding the ages has issued them
        curve = chain.residence_times(1, None)
    end = curve.time.values[min(np.searchsorted(curve.F.values, _CURVE_END), curve.time.size - 1)]
    times = np.linspace(0, end, _CURVE_POINTS + 1)

    exchange, outflow = network.exchange.values, network.outflow.values
    rates = (exchange.T - np.diag(exchange.sum(axis=1) + outflow)) / network.volume.values[:, None]
    step = linalg.expm(rates * times[1])
    old_fluid = np.ones(len(outflow))
    gone = []
    for _ in times:
        gone.append(1 - old_fluid @ outflow / outflow.sum())
        old_fluid = step @ old_fluid

    of_chain = np.interp(times, curve.time, curve.F)
    curves = {"F_network": ("time", gone), "F_chain": ("time", of_chain), "F_error": np.abs(gone - of_chain).max()}
    return xr.Dataset(curves, {"time": times})
