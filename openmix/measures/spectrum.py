"""The outlet is linear in the source, so each squared measure is a quadratic form in the inlet's profile."""

from collections import defaultdict
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array
from ..markov.operator import Operator, require_operator
from .pattern import damped_coefficients
from .raster import has_grid, on_grid
from .weights import weighted

_MOST_ROWS = 128  # of an inlet that is not a grid: each costs one solve


@dataclass(frozen=True)
class Bands:
    """The inlet in equal rows along an axis: their `centres`, and their `shares` of the flux.

    For the concentrations s in the rows, s Q s is the outlet's variance or squared mix-norm. `forms` has each Q.
    """

    centres: Array
    shares: Array
    forms: dict[str, Array]


_BANDS: WeakKeyDictionary[Operator, dict[str, Bands]] = WeakKeyDictionary()


def inlet_axes(operator: Operator) -> str:
    """The axes along which the inlet can have a profile."""
    require_operator("chain", operator)
    across = operator.inlet_sites().across
    if not across:
        raise ValueError("chain has one dimension, so its inlet has no profile. Use a flow in two or three.")
    return across


def bands(operator: Operator, axis: str, measure: str) -> Bands:
    """The bands along this axis, which must have a form for this measure."""
    checks.choice("measure", measure, ("mix_norm", "variance"))
    known = _BANDS.setdefault(operator, {})
    if axis not in known:
        known[axis] = _bands(operator, axis)
    if measure not in known[axis].forms:
        on_grid(operator.outlet(1), "measure='mix_norm'")
    return known[axis]


def _bands(operator: Operator, axis: str) -> Bands:
    """Feed one row at a time. Each measure is the length of a vector, and Q holds those vectors' inner products."""
    sites = operator.inlet_sites()
    if not sites.in_boxes:
        sites = replace(sites, rows=tuple(min(count, _MOST_ROWS) for count in sites.rows))
    rows = sites.rows["xyz".index(axis)]
    row = sites.row(axis)
    vectors: dict[str, list[np.ndarray]] = defaultdict(list)

    with checks.summarised("inlet's rows"):
        for number in progress(range(rows), "Feeding each row"):
            field = operator.outlet_from_sites(1.0 * (row == number))
            outlet = weighted(field)
            vectors["variance"].append(outlet.anomaly * np.sqrt(outlet.weights / outlet.divisor))
            if has_grid(field):
                vectors["mix_norm"].append(damped_coefficients(weighted(on_grid(field, "The mix-norm"))))

    forms = {}
    for measure, of_each_row in vectors.items():
        stacked = np.reshape(of_each_row, (rows, -1))
        forms[measure] = (stacked @ stacked.conj().T).real

    low, high = sites.bounds["xyz".index(axis)]
    centres = low + (np.arange(rows) + 0.5) * ((high - low) / rows)
    return Bands(centres, np.bincount(row, sites.weights, rows) / sites.weights.sum(), forms)


def mixing_spectrum(chain: Operator, count: int = 3, measure: str = "variance") -> xr.Dataset:
    r"""How much of the worst-mixed inlet profiles survives: a measure of mixing that needs no source.

    .. math:: \sigma_1 = \max_s \, \| \text{outlet}(s) \|

    The maximum is over profiles s across the inlet (along y, if that is across it) of zero mean and unit root mean
    square, both weighted by flux. So no such profile leaves more than the first `singular_value`. Each `profile`
    attains its own, is orthogonal to those before it, and in 2D can be fed as a source.

    Parameters
    ----------
    chain
        A chain with an inlet, or a passage.
    count
        How many singular values to return, largest first. They have no unit.
    measure
        The outlet's size: "variance" for its standard deviation, or "mix_norm".

    Returns
    -------
    xarray.Dataset
        `singular_value` and `profile`, along `mode`.

    Examples
    --------
    >>> unstirred = om.ulam(om.double_gyre(alpha=0), box_size=1 / 32)
    >>> om.mixing_spectrum(unstirred).singular_value.values.round(2)
    array([1., 1., 1.])
    """
    count = checks.count("count", count)
    inlet_axes(chain)
    axis = chain.inlet_sites().stripe_axis
    rows = bands(chain, axis, measure)
    shares = rows.shares
    fed = np.flatnonzero(shares)
    if count >= len(fed):
        raise ValueError(f"count is {count}, but the inlet has only {len(fed)} rows. Ask for fewer.")

    basis = _zero_mean_basis(shares[fed])
    of_fed_rows = rows.forms[measure][np.ix_(fed, fed)]
    squares, vectors = np.linalg.eigh(basis.T @ of_fed_rows @ basis)
    largest = np.arange(-1, -count - 1, -1)  # eigh puts them last

    profiles = np.zeros((count, len(shares)))
    profiles[:, fed] = (basis @ vectors[:, largest]).T
    for profile in profiles:  # the sign is free, so make the largest entry positive
        profile *= np.sign(profile[np.abs(profile).argmax()])

    return xr.Dataset(
        {
            "singular_value": ("mode", np.sqrt(np.maximum(squares[largest], 0))),
            "profile": (("mode", axis), profiles),
        },
        {"mode": np.arange(1, count + 1), axis: rows.centres},
    )


def _zero_mean_basis(shares: Array) -> Array:
    """Profiles, as columns, that are orthonormal and of zero mean when each row counts by its share."""
    from scipy.linalg import null_space

    root = np.sqrt(shares)
    return null_space(root[None]) / root[:, None]
