"""openmix against VTK's stream tracer, on the Kenics mixer; and how the set-up grows with the mesh."""

import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import psutil
from scipy.spatial import KDTree

from openmix.core import extras
from openmix.core.types import Array, Points
from openmix.mesh import MeshFlow, from_mesh
from openmix.passages.passage import passage
from openmix.passages.through import LOST, Opening, Seeds

from .measuring import in_new_process, peak_megabytes
from .section import Result, Settings, at_least, at_most

if TYPE_CHECKING:
    from pyvista import UnstructuredGrid

KENICS = Path(__file__).parents[2] / "book" / "kenics" / "kenics.vtm"
NOMINAL_TIME = 11.9886  # the solver's volume over its flux, in s
OUTLET_Z = 0.12
NEARLY_THERE = 0.003  # VTK's lines stop up to a step short of the outlet. One that gets this close has arrived.

SEEDS = 2000
DRAWS = 5
DUCTS = ((40, 70), (100, 112))  # cells across and along: 112,000 and ten times that


def measure(settings: Settings) -> Result:
    """Both tracers follow the same five draws of 2,000 paths, each path with the same flux, on one thread.

    VTK has its default steps and tolerance, on velocities that are averaged to the points and are zero on the walls.
    Neither is charged for its set-up there. The whole job, from file to outlet pattern, is timed in a new process,
    and so is the set-up on a swirling duct of two sizes.
    """
    tracers = _compare_tracers()
    lead = tracers["paths per CPU second"]["openmix"] / tracers["paths per CPU second"]["VTK"]

    whole = in_new_process(file_to_outlet)

    with tempfile.TemporaryDirectory() as folder:
        rows = {}
        for across, along in DUCTS:
            path = Path(folder) / "duct.vtu"
            _swirling_duct(across, along).save(path)
            rows[across * across * along] = in_new_process(set_up, str(path))
    sizes = pd.DataFrame(rows).T.rename_axis("cells")
    growth = sizes.iloc[1] / sizes.iloc[0]

    return Result(
        {"mesh tracers": tracers, "mesh to outlet": pd.DataFrame([whole], ["Kenics"]), "mesh set-up": sizes},
        [
            at_least(10, "mesh: paths per CPU second, against VTK", lead),
            at_most(0.001, "mesh: share of the flux lost", tracers["share lost"]["openmix"]),
            at_most(60, "mesh: seconds from file to outlet", whole["seconds"]),
            at_most(2000, "mesh: megabytes from file to outlet", whole["megabytes"]),
            at_most(12, "mesh: set-up time for ten times the cells", growth["CPU seconds"]),
            at_most(12, "mesh: set-up memory for ten times the cells", growth["megabytes"]),
        ],
    )


def file_to_outlet() -> dict[str, float]:
    start = time.perf_counter()
    passage(from_mesh(KENICS)).outlet(lambda x, y, z: y > 0)
    return {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}


def set_up(path: str) -> dict[str, float]:
    """The cost of `from_mesh`, beyond that of loading the libraries and the compiled code."""
    from_mesh(_swirling_duct(10, 10))
    held = psutil.Process().memory_info().rss / 1e6

    start = time.process_time()
    from_mesh(path)
    return {"CPU seconds": time.process_time() - start, "megabytes": peak_megabytes() - held}


def _compare_tracers() -> pd.DataFrame:
    flow = from_mesh(KENICS)
    grid = _point_velocities()
    random = np.random.default_rng(0)
    draws = [_equal_flux_seeds(flow.inlets[0], random) for _ in range(DRAWS)]

    tracers = {"openmix": lambda seeds: _our_times(flow, seeds), "VTK": lambda seeds: _vtk_times(grid, seeds.points)}
    rows = {}
    for name, arrival_times in tracers.items():
        arrival_times(Seeds(draws[0].opening, draws[0].facets[:10], draws[0].points[:, :10]))  # to warm up

        start = time.process_time()
        times = np.concatenate([arrival_times(seeds) for seeds in draws])
        rows[name] = {
            "paths per CPU second": SEEDS * DRAWS / (time.process_time() - start),
            "share lost": 1 - len(times) / (SEEDS * DRAWS),
            "mean time over V/Q": times.mean() / NOMINAL_TIME,
            "median time over V/Q": np.median(times) / NOMINAL_TIME,
        }
    return pd.DataFrame(rows).T


def _equal_flux_seeds(inlet: Opening, random: np.random.Generator) -> Seeds:
    flux = inlet.areas * inlet.speeds.mean(axis=1)
    facets = random.choice(len(flux), SEEDS, p=flux / flux.sum())
    weights = random.dirichlet([1, 1, 1], SEEDS)
    return Seeds(inlet, facets, np.einsum("nc,ncd->dn", weights, inlet.corners[facets]))


def _our_times(flow: MeshFlow, seeds: Seeds) -> Array:
    arrivals = flow.trace(seeds, [], backward=False, diffusivity=0, longest=1000 * NOMINAL_TIME, seed=0)
    return arrivals.times[arrivals.opening != LOST]


def _point_velocities() -> "UnstructuredGrid":
    with extras.needed("mesh", "The comparison with VTK"):
        import pyvista

    blocks = pyvista.MultiBlock(KENICS)
    grid = pyvista.UnstructuredGrid(blocks["fluid"]).cell_data_to_point_data()
    tree = KDTree(grid.points)
    for patch in ("walls", "blades"):
        grid["U"][tree.query(pyvista.PolyData(blocks[patch]).points)[1]] = 0
    return grid


def _vtk_times(grid: "UnstructuredGrid", points: Points) -> Array:
    """The residence times of the lines that arrive. The last stretch is added at a line's last speed."""
    import pyvista

    just_inside = np.array([0, 0, 1e-7])
    lines = grid.streamlines_from_source(
        pyvista.PolyData(points.T + just_inside),
        "U",
        integration_direction="forward",
        max_steps=100_000,
        max_length=100 * OUTLET_Z,
        compute_vorticity=False,
    )

    # The lines' points are stored one line after another, and each line's time starts at 0.
    clock = lines["IntegrationTime"]
    last = np.flatnonzero(np.append(clock[1:] == 0, True))
    gap = OUTLET_Z - lines.points[last, 2]
    arrived = last[gap < NEARLY_THERE]
    return np.asarray(clock[arrived] + gap[gap < NEARLY_THERE] / lines["U"][arrived, 2])


def _swirling_duct(across: int, along: int) -> "UnstructuredGrid":
    """Hexahedra in a square duct, with a velocity in each. It has no fluxes, so the set-up must balance them."""
    with extras.needed("mesh", "The benchmark of meshes"):
        import pyvista

    spacing = (1 / across, 1 / across, 2 / along)
    image = pyvista.ImageData(dimensions=(across + 1, across + 1, along + 1), spacing=spacing)
    grid = image.cast_to_structured_grid().cast_to_unstructured_grid()

    x, y, z = image.cell_centers().points.T
    in_x = x * (1 - x)
    in_y = y * (1 - y)
    swirl = 2 * np.sin(np.pi * z / 2)
    velocity = np.column_stack([swirl * in_x * (1 - 2 * y), -swirl * in_y * (1 - 2 * x), np.ones_like(z)])
    grid.cell_data["U"] = velocity * (in_x * in_y)[:, None]
    return grid
