"""A small known field, and ways to write it down."""

import ast
import re

import numpy as np
import pandas as pd
import xarray as xr

X = np.array([1, 2.5, 3.5, 5.25, 6])
Y = np.array([-1, 0.5, 2, 3])
U = X[:, None] + 10 * Y + 0.125
V = X[:, None] * Y - 4
HOLES = np.zeros(U.shape, bool)
HOLES[[1, 3], [1, 2]] = True


def dataset(x="x", y="y", u="u", v="v"):
    return xr.Dataset({u: ((x, y), U.copy()), v: ((x, y), V.copy())}, {x: X, y: Y})


def in_metres():
    data = dataset()
    for name, unit in {"x": "m", "y": "m", "u": "m s-1", "v": "m s-1"}.items():
        data[name].attrs["units"] = unit
    return data


def series(factors, times, **attrs):
    """The field times each factor, at these times."""
    data = xr.concat([in_metres() * factor for factor in factors], "time")
    for name in "uv":
        data[name].attrs["units"] = "m/s"
    return data.assign_coords(time=("time", times, attrs))


def frame(factor=1):
    """One row for each node, with x running fastest."""
    x, y = np.meshgrid(X, Y)
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "u": factor * U.T.ravel(), "v": factor * V.T.ravel()})


def rows(form, factor=1):
    """A line for each node, from a form such as "{x} {y} {u} {v}"; `n` counts the nodes, and `hole` is 0 or 1."""
    table = frame(factor).assign(hole=HOLES.T.ravel().astype(int))
    return "".join(form.format(n=n + 1, **row) + "\n" for n, row in enumerate(table.to_dict("records")))


def factors(data):
    """What multiple of the field each snapshot is."""
    return (data.u.values[:, 0, 0] / U[0, 0]).round(6).tolist()


def assert_field(data, length=1.0, speed=1.0, holes=False):
    assert data.u.dims == ("x", "y")
    np.testing.assert_allclose(data.x, X * length, rtol=1e-6)
    np.testing.assert_allclose(data.y, Y * length, rtol=1e-6)
    np.testing.assert_allclose(data.u, np.where(HOLES & holes, np.nan, U * speed), rtol=1e-6)
    np.testing.assert_allclose(data.v, np.where(HOLES & holes, np.nan, V * speed), rtol=1e-6)


def written(folder, text, name="field.txt"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def advice(error):
    """The arguments that an error or a warning advises first, as in "Pass names={'u': 'Vx'}"."""
    name, value = re.search(r"(names|units)=(\{.*?\})", str(error)).groups()
    return {name: ast.literal_eval(value)}
