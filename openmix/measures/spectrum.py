"""The outlet is linear in the source, so each squared measure is a quadratic form in the inlet's profile."""

from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array
from ..markov.chain import Chain
from .pattern import spectrum, weighted

_FORMS: WeakKeyDictionary[Chain, dict[str, Array]] = WeakKeyDictionary()


def flux(chain: Chain) -> Array:
    """The share of the inflow that enters by each row of boxes along y."""
    if not isinstance(chain, Chain) or chain.domain is None or chain.domain.inlet is None:
        raise ValueError("chain must have an inlet. Make it from an open flow with om.ulam.")
    rows = np.nansum(
        np.moveaxis(chain.domain.grid.scatter(chain.inflow(1)), 1, 0).reshape(chain.domain.grid.shape[1], -1), axis=1
    )
    return rows / rows.sum()


def form(chain: Chain, measure: str) -> Array:
    """Q, such that s Q s is the outlet's variance, or its squared mix-norm, for the profile s along y."""
    checks.choice("measure", measure, ("mix_norm", "variance"))
    rows = len(flux(chain))
    if chain not in _FORMS:
        assert chain.domain is not None
        grid, vectors = chain.domain.grid, {"mix_norm": [], "variance": []}  # type: ignore[var-annotated]
        with checks.summarised("inlet's rows"):
            for row in progress(np.eye(rows), "Feeding each row"):
                source = np.broadcast_to(row.reshape(rows, *[1] * (len(grid.shape) - 2)), grid.shape)
                values, weights = weighted(chain.outlet(chain.invariant(source)))
                anomaly = values - np.average(values, weights=weights)
                vectors["variance"].append(anomaly * np.sqrt(weights / (weights.sum() - 1)))
                vectors["mix_norm"].append(spectrum(values, weights))
        flat = {name: np.reshape(stacked, (rows, -1)) for name, stacked in vectors.items()}
        _FORMS[chain] = {name: (v @ v.conj().T).real for name, v in flat.items()}
    return _FORMS[chain][measure]


def mixing_spectrum(chain: Chain, count: int = 3, measure: str = "variance") -> xr.Dataset:
    """How much of the worst-mixed inlet profiles survives: a measure of mixing that needs no source.

    These are the leading singular values of the map from a profile along y, of zero mean and unit root mean square,
    to the outlet. No such profile leaves a standard deviation, or with `measure="mix_norm"` a mix-norm, above the
    first `singular_value`. Each `profile` attains its own, and in 2D can be fed as a source.

    >>> om.mixing_spectrum(om.ulam(om.double_gyre(alpha=0), box_size=1 / 32)).singular_value.values.round(2)
    array([1., 1., 1.])
    """
    count, matrix, shares = checks.count("count", count), form(chain, measure), flux(chain)
    fed = np.flatnonzero(shares)
    if count >= len(fed):
        raise ValueError(f"count is {count}, but the inlet has only {len(fed)} rows. Ask for fewer.")
    root = np.sqrt(shares[fed])
    basis = np.linalg.svd(root[None])[2][1:].T / root[:, None]  # orthonormal, and of zero mean, under the flux
    squares, vectors = np.linalg.eigh(basis.T @ matrix[np.ix_(fed, fed)] @ basis)
    profiles = np.zeros((count, len(shares)))
    profiles[:, fed] = (basis @ vectors[:, ::-1][:, :count]).T
    profiles *= np.sign(profiles[np.arange(count), np.abs(profiles).argmax(axis=1)])[:, None]
    values = np.sqrt(np.maximum(squares[::-1][:count], 0))
    assert chain.domain is not None
    coords = {"mode": np.arange(1, count + 1), "y": chain.domain.grid.centres[1]}
    return xr.Dataset({"singular_value": ("mode", values), "profile": (("mode", "y"), profiles)}, coords)
