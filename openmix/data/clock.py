"""Times as seconds, and spans of time as users write them."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core import checks
from .names import unit


def decoded(values: Any, units: str, calendar: Any = None) -> tuple[Any, str]:
    """Dates, or floats with their kind of unit: "s" or ""."""
    values = np.asarray(values)
    if values.dtype.kind == "M":
        return values.astype("M8[ns]"), "s"
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), "s"
    if values.dtype.kind not in "iuf":
        raise ValueError(
            "The times are neither numbers nor NumPy dates. Convert them, or open with decode_times=False."
        )
    step, since, _ = units.partition(" since ")
    if since and calendar in (None, "standard", "gregorian", "proleptic_gregorian"):
        try:
            dates = xr.decode_cf(xr.Dataset({"t": ("n", values.ravel(), {"units": units})})).t.values
        except (ValueError, OverflowError):
            dates = values
        if dates.dtype.kind == "M":
            return dates.reshape(values.shape).astype("M8[ns]"), "s"
    kind, size = unit(step, "t")
    if kind not in ("s", ""):
        raise ValueError(f"The unit of t is {units!r}, which is no time. Pass units={{'t': 's'}}.")
    return values.astype(float) * size, kind


def seconds(times: Any) -> Any:
    """Floats as they are, and dates as seconds since the earliest; NaN where there is none."""
    return (times - np.nanmin(times)) / np.timedelta64(1, "s") if times.dtype.kind == "M" else times


def span(name: str, value: Any) -> float:
    """A number as it is; a timedelta, or text such as "2 days", in seconds."""
    if isinstance(value, str | datetime.timedelta | np.timedelta64):
        try:
            if isinstance(value, str) and not any(c.isalpha() for c in value):
                raise ValueError
            value = pd.Timedelta(value).total_seconds()  # type: ignore[arg-type]
        except ValueError:
            raise ValueError(f"{name} is {value!r}. Pass a number, or a time such as '2 days'.") from None
    return checks.number(name, value, above=0)
