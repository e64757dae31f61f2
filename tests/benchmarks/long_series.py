"""The memory that a chain takes from a series of files that is far larger."""

import math
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from openmix.gridded import from_velocity
from openmix.transfer.ulam import ulam

from .measuring import clocked, in_new_process, peak_megabytes
from .section import Result, Settings, at_most

X = np.linspace(0, 2, 2048)
Y = np.linspace(0, 1, 1024)
FILE_BYTES = 2 * 4 * X.size * Y.size  # u and v, in single precision
INTERVAL = 0.025  # seconds between the files
LAG = 4 * INTERVAL
WINDOW = ((0.5, 1.0), (0.25, 0.5))
BOXES_ACROSS = 32
SAMPLES = 16
STEP = LAG / 16  # the wave is smooth, and needs no step as short as a cell
PEAK = "process peak (MB)"


def measure(settings: Settings) -> Result:
    """Chains from `settings.gigabytes` of NetCDF files, each in a new process.

    The files hold a travelling wave in a channel, one snapshot of 2048 x 1024 nodes each. They are written to the
    temporary folder, and removed afterwards. One lag spans five snapshots, and the window is a sixteenth of the field.
    """
    count = max(math.ceil(settings.gigabytes * 1e9 / FILE_BYTES), 5)
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 1.1 * count * FILE_BYTES:
            raise OSError(f"{folder} has no room for {settings.gigabytes:g} GB. Set TMPDIR, or fewer gigabytes.")
        for number in range(count):
            snapshot(number * INTERVAL).to_netcdf(Path(folder, f"{number}.nc"))

        files = str(Path(folder, "*.nc"))
        every_lag = (count - 1) // 4
        rows = {
            "the window, one lag": in_new_process(one_chain, files, "window", 1),
            "the window, mean over all times": in_new_process(one_chain, files, "window", every_lag),
            "the whole field, one lag": in_new_process(one_chain, files, "whole", 1),
        }

    size = f"{count * FILE_BYTES / 1e9:.1f} GB"
    targets = [at_most(1000, f"{size} series, {name}: peak MB", row[PEAK]) for name, row in rows.items()]
    return Result({f"a series of {size} in {count} files": pd.DataFrame(rows).T}, targets)


def snapshot(time: float) -> xr.Dataset:
    """The velocity of the stream function y + 0.1 sin(2 pi (x - t)) sin(pi y)."""
    phase = 2 * np.pi * (X - time)
    u = 1 + 0.1 * np.pi * np.outer(np.cos(np.pi * Y), np.sin(phase))
    v = -0.2 * np.pi * np.outer(np.sin(np.pi * Y), np.cos(phase))

    speed = {"units": "m s-1"}
    return xr.Dataset(
        {"u": (("y", "x"), u.astype(np.float32), speed), "v": (("y", "x"), v.astype(np.float32), speed)},
        {"x": ("x", X, {"units": "m"}), "y": ("y", Y, {"units": "m"}), "time": ((), time, {"units": "s"})},
    )


def one_chain(files: str, region: str, lags: int) -> dict[str, float]:
    """The figures for the chain of the "window" or the "whole" field, averaged over so many lags in a row."""
    bounds = WINDOW if region == "window" else None
    opening, flow = clocked(lambda: from_velocity(files, lag=LAG, bounds=bounds))

    low, high = flow.bounds[1]
    starts = (LAG * np.arange(lags)).tolist()
    building, chain = clocked(lambda: ulam(flow, (high - low) / BOXES_ACROSS, SAMPLES, STEP, t0=starts))
    return {"boxes": chain.matrix.shape[0], "opening (s)": opening, "matrix (s)": building, PEAK: peak_megabytes()}
