"""The outcomes of a sweep's points, as one Dataset."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..core import checks
from ..core.types import Array, Field
from ..measures import summary
from .sweep_point import MEASURES, NEWER_MEASURES, OPTIONAL_MEASURES, Outcome

_OUTLET_DIMS = ("column", "row", "layer")
RESULT_NAMES = (*MEASURES, "outlet", "warning", "error", "point_settings", *_OUTLET_DIMS)

# Columns keep the places that they have in release 0.1.0.
_COLUMNS = (*summary.MEASURES, "warning", "error", *NEWER_MEASURES)


def assembled(labels: Mapping[str, list[object]], outcomes: list[Outcome]) -> xr.Dataset:
    """One Dataset, with a dimension for each varied name."""
    shape = tuple(len(values) for values in labels.values())
    rows = [_row(outcome) for outcome in outcomes]
    names = [*_row(""), *(name for name in OPTIONAL_MEASURES if any(name in row for row in rows))]
    columns = {name: np.array([row.get(name, math.nan) for row in rows]).reshape(shape) for name in names}
    columns = {name: column for name, column in columns.items() if name not in labels}  # a varied name comes first
    result = xr.Dataset({name: (tuple(labels), column) for name, column in columns.items()}, labels)

    finished = {place: outcome for place, outcome in enumerate(outcomes) if isinstance(outcome, xr.Dataset)}
    outlets = {place: outcome.outlet for place, outcome in finished.items() if "outlet" in outcome}
    patterns = _stacked({place: outlet.values for place, outlet in outlets.items()}, shape, padding=np.nan)
    dims = (*labels, *_OUTLET_DIMS[: patterns.ndim - len(labels)])
    result["outlet"] = dims, patterns

    # With these two, the measures of a stored outlet are those of the point.
    if outlets and all(outlet.attrs.get("surface") for outlet in outlets.values()):
        result["outlet"].attrs["surface"] = 1
    if any("weight" in outlet.coords for outlet in outlets.values()) and "weight" not in labels:
        weights = {place: _weights(outlet) for place, outlet in outlets.items()}
        result.coords["weight"] = dims, _stacked(weights, shape, padding=0)
    return result


def table_of(result: xr.Dataset, varied: list[str]) -> pd.DataFrame:
    """A row for each point, without its outlet."""
    columns = [*_COLUMNS, *(name for name in OPTIONAL_MEASURES if name in result.data_vars)]
    return result[columns].to_dataframe(varied)[columns]


def _row(outcome: Outcome) -> dict[str, float | str]:
    if isinstance(outcome, str):
        return {**dict.fromkeys(MEASURES, math.nan), "warning": "", "point_settings": "", "error": outcome}

    measures = {name: float(outcome.attrs[name]) for name in (*MEASURES, *OPTIONAL_MEASURES) if name in outcome.attrs}
    return {**measures, "warning": outcome.attrs["warning"], "point_settings": outcome.attrs["settings"], "error": ""}


def _weights(outlet: Field) -> Array:
    return (xr.ones_like(outlet) * outlet.coords.get("weight", 1)).values


def _stacked(outlets: dict[int, Array], shape: tuple[int, ...], padding: float) -> Array:
    """The outlets at their places in a sweep of this shape, each padded to the size of the largest.

    Stacked with a chain's outlet, a passage's is one column, as it has no extent along the flow.
    """
    axes = max((outlet.ndim for outlet in outlets.values()), default=2)
    outlets = {place: np.array(outlet, ndmin=axes) for place, outlet in outlets.items()}
    sizes = [outlet.shape for outlet in outlets.values()]
    largest = np.max(sizes, axis=0) if sizes else (1, 1)

    stacked = np.full((math.prod(shape), *largest), float(padding))
    for place, outlet in outlets.items():
        corner = tuple(slice(count) for count in outlet.shape)
        stacked[place][corner] = outlet
    return stacked.reshape(*shape, *largest)


def report(result: xr.Dataset, table: pd.DataFrame) -> None:
    """One warning for all the points that have one, and one error for all that failed."""
    warnings = table.warning[table.warning != ""]
    if len(warnings):
        checks.warn(f"{len(warnings)} of {len(table)} points have a `warning`. At {_first(warnings)}")

    errors = table.error[table.error != ""]
    if len(errors):
        failure = RuntimeError(
            f"{len(errors)} of {len(table)} points failed, each with an `error`. At {_first(errors)}"
        )
        vars(failure)["result"] = result
        raise failure


def _first(messages: pd.Series) -> str:
    """The first message, after the values at its point."""
    row = messages.reset_index().iloc[0]
    place = ", ".join(f"{name}={value}" for name, value in row.iloc[:-1].items())
    return f"{place}: {row.iloc[-1]}"
