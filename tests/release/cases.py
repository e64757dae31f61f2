"""Small computations across the features, through the public interface alone.

A record names the cases that its release ran, and the tests run those again. So add cases freely, but never change
or remove one.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import openmix as om

BLINKING = "a * sin(pi*y) * (sin(pi*x) if t < 0.5 else sin(pi*x/2))"
SQUARE = ((0, 1), (0, 1))


# Flows


def upper(x, y, *_):
    return 1.0 * (y > 0.5)


def ramp(x, y, *_):
    return 1 + y + x / 4


def blinking(background):
    return om.channel(BLINKING, background=background, parameters={"a": 0.7})


def duct():
    return om.channel(velocity=("0", "sin(pi*y)*cos(pi*z)/4", "-cos(pi*y)*sin(pi*z)/4"), length=1)


def obstacle():
    """The stream function, with the background's y, is constant on the walls and on a circle."""
    radius_squared = "((x - 1)^2 + (y - 0.5)^2)"
    stream = f"-(y - 0.5) * (Max(0, 0.25 - {radius_squared}) / 0.21)^2"
    return om.channel(stream, background="1", fluid=f"{radius_squared} > 0.04")


def shear_data():
    line = np.linspace(0, 1, 9)
    u = np.tile(1 + line, (9, 1))
    return xr.Dataset({"u": (("x", "y"), u), "v": (("x", "y"), 0 * u)}, {"x": line, "y": line})


def shear():
    return om.from_velocity(shear_data(), lag=0.1)


def island():
    """Gridded data with land, and a divergence to remove."""
    data = shear_data()
    is_land = (abs(data.x - 0.5) < 0.2) & (abs(data.y - 0.5) < 0.2)
    return om.from_velocity(data.where(~is_land), lag=0.25, incompressible=True)


def ocean():
    lon, lat = np.linspace(10, 14, 9), np.linspace(40, 44, 9)
    u = np.tile(0.5 + (lat - 40) / 8, (9, 1))
    speed = {"units": "m/s"}
    variables = {"u": (("lon", "lat"), u, speed), "v": (("lon", "lat"), 0 * u, speed)}
    coords = {"lon": ("lon", lon, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})}
    return om.from_velocity(xr.Dataset(variables, coords), lag="1 day")


def junction():
    def velocity(x, y, t):
        return 0.5 + 0.3 * y, 0.2 + 0.1 * np.sin(2 * np.pi * t) + 0 * x

    inlets = {"main": "left", "dose": "bottom"}
    return om.from_function(velocity, SQUARE, inlets=inlets, outlets={"drain": "right", "spill": "top"})


def conveyor():
    def mapping(x, y):
        return x + 0.25 + 0.3 * y, y

    return om.from_map(mapping, SQUARE, inlets={"feed": ((0, 0.25), (0, 1))})


def wrapped(wrap):
    def velocity(x, y, t):
        return 0.3 + 0.2 * np.sin(2 * np.pi * y), 0.35 + 0 * x

    return om.from_function(velocity, SQUARE, wrap=wrap)


def steps(**settings):
    start = np.random.default_rng(0).uniform((-0.3, 0), (1, 1), (400, 2))
    return om.from_trajectories(start, start + np.array([0.3, 0]), box_size=1 / 4, bounds=SQUARE, **settings)


def drifters():
    """A table of 200 tracks, each with 6 fixes."""
    moves = np.random.default_rng(0).normal((0.25, 0), 0.05, (200, 6, 2))
    moves[:, 0] = np.random.default_rng(1).uniform((-0.5, 0), (0.5, 1), (200, 2))
    x, y = moves.cumsum(axis=1).reshape(-1, 2).T
    track, time = np.indices((200, 6)).reshape(2, -1)
    table = pd.DataFrame({"id": track, "t": time, "x": x, "y": y.clip(0.01, 0.99)})
    return om.from_trajectories(table, box_size=1 / 4, bounds=SQUARE, lag=1)


def steady():
    return om.channel("0.1 * sin(pi*x)^2 * sin(pi*y)", length=1, background="0.5 + y")


@cache
def mesh():
    import pyvista

    grid = pyvista.ImageData(dimensions=(4, 5, 5), spacing=(0.5, 0.25, 0.25))
    _, y, z = grid.points.T
    grid["U"] = np.outer(36 * y * (1 - y) * z * (1 - z), [1, 0, 0])
    return om.from_mesh(grid)


# Chains and passages


OPERATORS = {
    # Inlets that are whole slabs.
    "gyre": lambda: om.ulam(om.double_gyre(), 1 / 8),
    "cavity": lambda: om.ulam(om.lid_driven_cavity(), 1 / 4),
    "area": lambda: om.ulam(om.double_gyre(), 1 / 8, method="area"),
    "diffusive": lambda seed=0: om.ulam(om.double_gyre(), 1 / 8, diffusivity=0.01, seed=seed),
    "duct": lambda: om.ulam(duct(), 1 / 4, method="sampling"),
    "sampled-obstacle": lambda: om.ulam(obstacle(), 1 / 4, method="sampling"),
    # Partial slabs.
    "parabolic": lambda: om.ulam(blinking("3*y*(1 - y)"), 1 / 8, method="sampling"),
    # End planes.
    "conservative": lambda: om.ulam(blinking("3*y*(1 - y)"), 1 / 4),
    "conservative-duct": lambda: om.ulam(duct(), 1 / 3),
    "conservative-diffusive": lambda seed=0: om.ulam(blinking("1"), 1 / 4, 400, diffusivity=0.01, seed=seed),
    "obstacle": lambda: om.ulam(obstacle(), 1 / 8),
    "overhang": lambda: om.ulam(blinking("0.7"), 1 / 4),  # the mixer ends inside a column of boxes
    # Patches of boxes.
    "window": lambda: om.ulam(shear(), 1 / 8, method="sampling"),
    "tracks": steps,
    "drifters": drifters,
    "map": lambda: om.ulam(conveyor(), 1 / 4),
    "sampled-junction": lambda: om.ulam(junction(), 1 / 4, method="sampling"),
    # The boundary of a window.
    "junction": lambda: om.ulam(junction(), 1 / 4),
    "gridded": lambda: om.ulam(shear(), 1 / 4),
    "masked": lambda: om.ulam(island(), 1 / 8),
    "spherical": lambda: om.ulam(ocean(), 1),
    "cylinder": lambda: om.ulam(wrapped("x"), 1 / 4),
    # No inlet.
    "torus": lambda: om.ulam(wrapped("xy"), 1 / 4),
    "closed": lambda: om.ulam(om.double_gyre(closed=True), 1 / 4),
    "matrix": lambda: om.Chain([[0.5, 0.25, 0], [0.1, 0.5, 0.3], [0, 0.2, 0.6]]),
    # Passages.
    "passage": lambda: om.passage(steady(), 1 / 8, 16, stations=2),
    "passage-diffusive": lambda seed=0: om.passage(steady(), 1 / 8, 32, 0.01, seed, stations=2),
    "passage-repeated": lambda: operator("passage").repeated(3),
    "passage-mesh": lambda: om.passage(mesh(), 1 / 4, 8, stations=2),
}
RANDOM_WALKS = ["diffusive", "conservative-diffusive", "passage-diffusive"]


@cache
def operator(name):
    return OPERATORS[name]()


def settled(chain):
    return chain.invariant(om.stripes(2))


def outlet(chain):
    return chain.outlet(chain.invariant(ramp))


def by_inlet(chain):
    """Each named inlet feeds its own concentration."""
    feed = {name: number + 1 for number, name in enumerate(sorted(chain.connectivity().index))}
    return chain.outlet(chain.invariant(feed))


def reacted(chain):
    result = om.react(chain, {"A": ramp, "B": 1}, {"A + B -> C": 0.2})
    return {"C": result["C"], "outlet": chain.outlet(result["C"]), "totals": result[["outflow", "conversion"]]}


def measures(field):
    functions = [om.mean, om.variance, om.mix_norm, om.coefficient_of_variation]
    return {function.__name__: function(field) for function in functions}


def passage_measures(passage):
    return measures(passage.outlet(upper))


CHAIN_RESULTS = {
    "entries": lambda chain: chain.matrix.nnz,
    "variance": lambda chain: om.variance(chain.outlet(settled(chain))),
    "mix_norm": lambda chain: om.mix_norm(chain.outlet(settled(chain)), relative_to=chain.inlet(settled(chain))),
    "longest stay": lambda chain: float(chain.residence_time().max()),
    "mean stay": lambda chain: om.residence_distribution(chain)["mean"].item(),
    "measures": lambda chain: measures(outlet(chain)),
    "length scale": lambda chain: om.length_scale(chain.outlet(settled(chain))),
    "invariant": lambda chain: chain.invariant(ramp),
    "invariant of one": lambda chain: chain.invariant(1).sum(),
    "invariant of an array": lambda chain: chain.invariant([1, 0, 2]),  # for the bare matrix
    "evolved": lambda chain: chain.evolve(steps=2, start=ramp).isel(step=-1),
    "inlet": lambda chain: chain.inlet(chain.invariant(ramp)),
    "outlet": outlet,
    "outlet by inlet": by_inlet,
    "residence time": lambda chain: chain.residence_time(),
    "mean age": lambda chain: chain.residence_time(backward=True).mean(),
    "residence distribution": lambda chain: om.residence_distribution(chain, steps=3),
    "connectivity": lambda chain: chain.connectivity(),
    "react": reacted,
    "stationary": lambda chain: chain.stationary(),
    "second eigenvalue": lambda chain: abs(chain.second_eigenvalue()),
}
PASSAGE_RESULTS = {
    "matrix": lambda passage: passage.matrix.toarray(),
    "totals": lambda passage: {name: getattr(passage, name) for name in ("lost", "balancing", "length")},
    "measures": passage_measures,
    "inlet": lambda passage: passage.inlet(ramp),
    "outlet": lambda passage: passage.outlet(ramp),
    "section": lambda passage: passage.section(ramp, passage.length / 2),
    "along": lambda passage: passage.along(upper),
    "mean stay": lambda passage: om.residence_distribution(passage)["mean"].item(),
    "residence distribution": lambda passage: thinned(om.residence_distribution(passage)),
    "repeated": lambda passage: passage.repeated(2).outlet(ramp),
}

# Of a chain or passage with a random walk, only these averages can be had again, to within sampling noise.
AVERAGES = ["variance", "mix_norm", "longest stay", "mean stay", "mean age", "measures"]


def thinned(curves):
    return curves.isel(time=slice(None, None, max(1, curves.sizes["time"] // 8)))


def results_of(operator):
    """The functions that may apply to a chain or passage, by name."""
    return PASSAGE_RESULTS if isinstance(operator, om.Passage) else CHAIN_RESULTS


# Other values


@cache
def gyre():
    return om.ulam(om.double_gyre(), 1 / 16)


@cache
def closed():
    return om.ulam(om.double_gyre(closed=True), 1 / 8)


@cache
def optimum():
    return om.best_parameters(om.double_gyre(), {"alpha": (0, 0.5)}, evaluations=5, coarse=1 / 4, box_size=1 / 8)


@cache
def spot():
    return om.best_inlet(operator("passage-mesh"), share=0.2, spot=True)


@cache
def transient():
    return om.transient(om.double_gyre(), om.stripes(2), 6, box_size=1 / 8)


@cache
def coherent_sets():
    return closed().coherent_sets(2)


def members(result, *names):
    return {name: getattr(result, name) for name in names}


def split(labels, retention):
    """What does not depend on the order of the labels."""
    return {"shares": sorted(float((labels == label).mean()) for label in (0, 1)), "retention": sorted(retention)}


def almost_invariant_sets():
    sets = closed().almost_invariant_sets(2)
    return split(sets, sets.retention)


def baker(x, y):
    is_upper = y > 0.5
    return (x + 2 * is_upper) / 3, 3 * y - 2 * is_upper


def consecutive_reactions():
    result = om.react(operator("conservative"), {"A": 1}, {"A -> B": 0.5, "2 B -> C": 0.3})
    return result[["inflow", "outflow", "conversion", "selectivity"]]


VALUES = {
    "path": lambda: om.double_gyre().advect([0.3, 0.4]),
    "energy": lambda: om.double_gyre().energy(),
    "eigenvalues": lambda: [saddle.eigenvalue for saddle in gyre().saddles()],
    "length scale": lambda: om.length_scale(gyre().outlet(settled(gyre()))),
    "E": lambda: om.residence_distribution(gyre(), steps=6).E.values,
    "dead volume": lambda: om.dead_volume(gyre(), 1),
    "best inlet": lambda: om.best_inlet(gyre()).value,
    "spectrum": lambda: om.mixing_spectrum(gyre()).singular_value.values,
    "ftle": lambda: float(om.ftle(om.double_gyre(), box_size=1 / 8).mean()),
    "transient": lambda: transient().mix_norm.values,
    "second eigenvalue": lambda: closed().second_eigenvalue().real,
    "velocity": lambda: blinking("1").replace(a=0.3).velocity([[0.3, 0.4]]),
    "escape rate": lambda: gyre().escape_rate(),
    "saddle": lambda: members(gyre().saddles()[0], "size", "escape_rate", "maximal", "maximal_backward"),
    "fundamental row": lambda: operator("matrix").fundamental_row(0),
    "fundamental column": lambda: operator("matrix").fundamental_column(0),
    "gridded path": lambda: island().advect([[0.1, 0.2]]),
    "gridded quality": lambda: members(island(), "period", "divergence", "correction"),
    "wrapped path": lambda: wrapped("xy").advect([[0.9, 0.8]]),
    "mesh": lambda: members(mesh(), "cells", "volume", "flux", "imbalance", "correction"),
    "mesh boundary": lambda: mesh().boundary,
    "mesh openings": lambda: {opening.name: opening.flux for opening in [*mesh().inlets, *mesh().outlets]},
    "consecutive reactions": consecutive_reactions,
    "singular values": lambda: coherent_sets().singular_value.values,
    "coherent sets": lambda: split(coherent_sets().initial, coherent_sets().retention),
    "almost-invariant sets": almost_invariant_sets,
    "paths through a window": lambda: operator("junction").transition_paths("dose", "drain"),
    "paths through a channel": lambda: operator("conservative").transition_paths({"inlet": upper}, "outlet"),
    "paths between sets": lambda: operator("closed").transition_paths(lambda x, y: x < 0.5, lambda x, y: x > 1.5),
    "best bands of a passage": lambda: members(om.best_inlet(operator("passage")), "value", "even", "interfaces"),
    "best spot": lambda: members(spot(), "radius", "value"),
    "best parameters": lambda: members(optimum(), "value", "coarse_value"),
    "bootstrap": lambda: om.bootstrap(operator("drifters"), lambda chain: chain.matrix.sum(), 20)["value"],
}

# K-means may settle on a split that differs by a few boxes: here, by 4 of the 128.
CLUSTERED = {"coherent sets": 4 / 128, "almost-invariant sets": 4 / 128}

# Results of which only the names are recorded: of variables, coordinates, columns and attributes.
LABELLED = {
    "transient": transient,
    "coherent_sets": coherent_sets,
    "almost_invariant_sets": lambda: closed().almost_invariant_sets(),
    "transition_paths": VALUES["paths through a window"],
    "residence_time": lambda: operator("conservative").residence_time(),
    "residence_distribution": lambda: om.residence_distribution(operator("conservative")),
    "residence_distribution of a passage": lambda: om.residence_distribution(operator("passage")),
    "along": lambda: operator("passage").along(upper),
    "react": lambda: om.react(operator("conservative"), {"A": 1}, {"A -> B": 0.5}),
    "mixing_spectrum": lambda: om.mixing_spectrum(gyre()),
    "semivariogram": lambda: om.semivariogram(gyre().outlet(settled(gyre()))),
    "bootstrap": lambda: om.bootstrap(operator("drifters"), lambda chain: chain.matrix.sum(), 20),
    "read_velocity": lambda: om.read_velocity(shear_data()),
    "manifold_dimension": lambda: om.manifold_dimension(om.from_map(baker, SQUARE), 6, 100_000),
    "convergence": lambda: om.convergence(om.double_gyre(), [1 / 4, 1 / 8, 1 / 16]),
    "trials": lambda: optimum().trials,
    "sweep": lambda: paper_sweep(None),
}


# Sweeps


def paper_sweep(output, values=(0.2, 0.4)):
    return om.sweep(om.double_gyre(), {"epsilon": list(values)}, box_size=1 / 8, output=output)


def typed_sweep(output, values=(0.5, 0.7)):
    return om.sweep(blinking("3*y*(1 - y)"), {"a": list(values)}, box_size=1 / 4, output=output)


def function_sweep(output, values=(0.4, 0.6)):
    def stream(speed):
        return om.from_function(lambda x, y, t: (speed + 0.3 * y, 0 * x), SQUARE)

    return om.sweep(stream, {"speed": list(values)}, box_size=1 / 4, output=output)


SWEEPS = {"paper": paper_sweep, "formula": typed_sweep, "function": function_sweep}
