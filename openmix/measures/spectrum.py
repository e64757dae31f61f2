"""The outlet is linear in the source, so each squared measure is a quadratic form in the inlet's profile."""

from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from ..core import checks
from ..core.grid import Domain, Grid
from ..core.parallel import progress
from ..core.types import Array
from ..markov.chain import Chain
from .pattern import damped_coefficients
from .weights import weighted

_FORMS: WeakKeyDictionary[Chain, dict[str, Array]] = WeakKeyDictionary()


def _domain(chain: Chain) -> Domain:
    if not isinstance(chain, Chain) or chain.domain is None or chain.domain.inlet is None:
        raise ValueError("chain must have an inlet. Make it from an open flow with om.ulam.")
    if len(chain.domain.grid.shape) < 2:
        raise ValueError("chain has one dimension, so its inlet has no profile along y. Use a flow in two or three.")
    return chain.domain


def flux(chain: Chain) -> Array:
    """The share of the inflow that enters by each row of boxes along y."""
    domain = _domain(chain)
    inflow = domain.grid.scatter(domain.intake)
    other_axes = tuple(axis for axis in range(inflow.ndim) if axis != 1)
    by_row = np.nansum(inflow, axis=other_axes)
    return by_row / by_row.sum()


def form(chain: Chain, measure: str) -> Array:
    """Q, such that s Q s is the outlet's variance, or its squared mix-norm, for the profile s along y."""
    checks.choice("measure", measure, ("mix_norm", "variance"))
    grid = _domain(chain).grid
    if chain not in _FORMS:
        _FORMS[chain] = _forms(chain, grid)
    return _FORMS[chain][measure]


def _forms(chain: Chain, grid: Grid) -> dict[str, Array]:
    """Feed one row at a time. Each measure is the length of a vector, and Q holds those vectors' inner products."""
    rows = grid.shape[1]
    vectors: dict[str, list[np.ndarray]] = {"mix_norm": [], "variance": []}

    with checks.summarised("inlet's rows"):
        for row in progress(range(rows), "Feeding each row"):
            source = np.zeros(grid.shape)
            source[:, row] = 1
            outlet = weighted(chain.outlet(chain.invariant(source)))
            vectors["variance"].append(outlet.anomaly * np.sqrt(outlet.weights / outlet.divisor))
            vectors["mix_norm"].append(damped_coefficients(outlet))

    forms = {}
    for measure, of_each_row in vectors.items():
        stacked = np.reshape(of_each_row, (rows, -1))
        forms[measure] = (stacked @ stacked.conj().T).real
    return forms


def mixing_spectrum(chain: Chain, count: int = 3, measure: str = "variance") -> xr.Dataset:
    r"""How much of the worst-mixed inlet profiles survives: a measure of mixing that needs no source.

    .. math:: \sigma_1 = \max_s \, \| \text{outlet}(s) \|

    The maximum is over profiles s along y of zero mean and unit root mean square, both weighted by flux. So no such
    profile leaves more than the first `singular_value`. Each `profile` attains its own, is orthogonal to those before
    it, and in 2D can be fed as a source.

    Parameters
    ----------
    chain
        A chain with an inlet.
    count
        How many singular values to return, largest first. They have no unit.
    measure
        The outlet's size: "variance" for its standard deviation, or "mix_norm".

    Examples
    --------
    >>> unstirred = om.ulam(om.double_gyre(alpha=0), box_size=1 / 32)
    >>> om.mixing_spectrum(unstirred).singular_value.values.round(2)
    array([1., 1., 1.])
    """
    count = checks.count("count", count)
    shares = flux(chain)
    fed = np.flatnonzero(shares)
    if count >= len(fed):
        raise ValueError(f"count is {count}, but the inlet has only {len(fed)} rows. Ask for fewer.")

    basis = _zero_mean_basis(shares[fed])
    of_fed_rows = form(chain, measure)[np.ix_(fed, fed)]
    squares, vectors = np.linalg.eigh(basis.T @ of_fed_rows @ basis)
    largest = np.arange(-1, -count - 1, -1)  # eigh puts them last

    profiles = np.zeros((count, len(shares)))
    profiles[:, fed] = (basis @ vectors[:, largest]).T
    for profile in profiles:  # the sign is free, so make the largest entry positive
        profile *= np.sign(profile[np.abs(profile).argmax()])

    return xr.Dataset(
        {
            "singular_value": ("mode", np.sqrt(np.maximum(squares[largest], 0))),
            "profile": (("mode", "y"), profiles),
        },
        {"mode": np.arange(1, count + 1), "y": _domain(chain).grid.centres[1]},
    )


def _zero_mean_basis(shares: Array) -> Array:
    """Profiles, as columns, that are orthonormal and of zero mean when each row counts by its share."""
    from scipy.linalg import null_space

    root = np.sqrt(shares)
    return null_space(root[None]) / root[:, None]
