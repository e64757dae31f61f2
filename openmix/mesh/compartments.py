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
# These two gave the least error in F on a turbulent tank, a laminar tee and an elbow.
_STAY_WEIGHT = 0.25  # of the logarithm of the whole stay, beside the share of it that has passed
_LEAST_IMPORTANCE = 0.02
_LEAST_EXCHANGE = 1e-3  # of what the faces allow, so that zones that touch stay connected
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
    importance = _importance(cells, state_of_cell) if chain.openings.inlet else 1
    zone = _ward(features, importance * volumes, state_of_cell[behind], state_of_cell[in_front], count)
    zone = _by_mean(zone, tracers[0], volumes)

    conductances = _conductances(cells, faces, behind, in_front, chain.properties.molecular_diffusivity)
    sides = state_of_cell[behind], state_of_cell[in_front]
    exchange = _exchange(zone, volumes, tracers, *sides, cells.flux[faces], conductances)

    per_second = partition.unit_volume / chain.properties.period
    inlet_flow = _by_opening(chain.openings.inlet, zone, count) * per_second
    surplus = inlet_flow.sum(axis=0) + exchange.sum(axis=0) - exchange.sum(axis=1)
    outlet_flow = _outlet_flows(chain.openings.outlet, zone, surplus)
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
        modes = modes / np.sqrt(np.average(np.abs(modes) ** 2, 1, chain.partition.volumes))[:, None]
        tracers = np.concatenate([modes.real, modes.imag])
        return tracers, tracers

    times = np.array([chain.age().values, chain.residence_time().values * chain.properties.period])
    times = np.minimum(times, 2 * times[np.isfinite(times)].max())  # a dead zone is older than all the rest
    age, whole_stay = times[0], times.sum(axis=0)
    return np.array([age / whole_stay, _STAY_WEIGHT * np.log(whole_stay)]), times[:1]


def _importance(cells: Polyhedra, state_of_cell: Indices) -> Array:
    """Each state's speed, relative to the mean. The main stream sets most residence times, so it gets more zones."""
    flux = np.abs(cells.flux)
    speed = cells.mesh.cell_sums(flux, flux) * cells.widths / np.abs(cells.geometry.volumes)
    return np.bincount(state_of_cell, speed / speed.mean() + _LEAST_IMPORTANCE) / np.bincount(state_of_cell)


def _exchange(
    zone: Indices, volumes: Array, tracers: Array, behind: Indices, in_front: Indices, flux: Array, conductances: Array
) -> Array:
    """The flow from each zone to each other: the net flux through their faces, and an equal flow each way.

    The latter stands for diffusion and eddies. It is fitted so that the network carries as much of the tracers from
    zone to zone as those faces do.
    """
    count = zone.max() + 1

    def between_zones(amounts: Array, sign: int) -> Array:
        table = sparse.coo_array((amounts, (zone[behind], zone[in_front])), (count, count)).toarray()
        return (table + sign * table.T) * (1 - np.eye(count))

    net = np.maximum(between_zones(flux, -1), 0)
    missing, contrast = np.zeros((2, count, count))
    for tracer in tracers:
        in_zones = np.bincount(zone, volumes * tracer) / np.bincount(zone, volumes)
        difference = in_zones[:, None] - in_zones
        advected = flux * (tracer[behind] + tracer[in_front]) / 2
        by_faces = between_zones(advected + conductances * (tracer[behind] - tracer[in_front]), -1)
        by_net_flow = net * in_zones[:, None] - net.T * in_zones
        missing += (by_faces - by_net_flow) * difference
        contrast += difference**2

    against_net_flow = (between_zones(np.abs(flux), 1) - net - net.T) / 2
    most = np.maximum(against_net_flow, 0) + between_zones(conductances, 1)
    return net + (missing / np.maximum(contrast, 1e-300)).clip(_LEAST_EXCHANGE * most, most)


def _ward(features: Array, volumes: Array, first: Indices, second: Indices, count: int) -> Indices:
    """Merge neighbours until `count` zones are left, always those whose union adds least to the features' variance.

    Each round merges many pairs that are each other's best choice.
    """
    parts = components(len(volumes), first, second).max() + 1
    if parts > count:
        raise ValueError(f"count is {count}, but the fluid lies in {parts} separate parts. Ask for at least so many.")

    zone: Indices = np.arange(len(volumes))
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
    """For each face: diffusivity * area / distance, where the cells' centres are taken as equally far from it."""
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
