"""A mesh's chain against OpenFOAM's scalarTransportFoam, on the same case and at about the same error."""

import gzip
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import openmix as om
from openmix.core import checks

from .measuring import clocked, timed
from .section import NotRunError, Result, Settings, at_least

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "data" / "cfd"

HEADER = "FoamFile {{ version 2.0; format ascii; class {}; object {}; }}\n"
SCHEMES = """ddtSchemes {{ default {time}; }} gradSchemes {{ default Gauss linear; }}
divSchemes {{ default Gauss {convection}; }} laplacianSchemes {{ default Gauss linear corrected; }}
interpolationSchemes {{ default linear; }} snGradSchemes {{ default corrected; }}"""
SOLUTION = """solvers { T { solver PBiCGStab; preconditioner DILU; tolerance 1e-7; relTol 0; } }
SIMPLE { nNonOrthogonalCorrectors 0; }"""
CONTROL = """application scalarTransportFoam; startFrom startTime; startTime 0; stopAt endTime; endTime {end};
deltaT {step}; writeControl runTime; writeInterval {every}; writeFormat ascii;"""


def measure(settings: Settings) -> Result:
    """The solver has central differences on the case's own mesh, and one process. Its time includes its start.

    The references are finite volumes on refined meshes. The first answer of openmix includes reading the case and
    building the chain; the next is another dye on that chain. `tee` and `kenics` run where their folders are at hand.
    On `kenics`, at a liquid's diffusivity, the solver has second-order upwinding; the reference is om.homogeneity.
    """
    if not shutil.which("scalarTransportFoam"):
        raise NotRunError("OpenFOAM's scalarTransportFoam is not on PATH.")
    rows = {"cavity: blend time": _cavity(settings)}
    tables = {}
    if SHARED.is_dir():
        rows["tee: variation"] = _tee(settings)
        tables["OpenFOAM's scalar in the Kenics mixer"] = _kenics()
    table = pd.DataFrame(rows).T
    table["first answer, times sooner"] = table["solver (s)"] / table["first answer (s)"]
    table["next answer, times sooner"] = table["solver (s)"] / table["next answer (s)"]
    targets = [at_least(20, f"{name}: next answer", ratio) for name, ratio in table.iloc[:, -1].items()]
    return Result({"against OpenFOAM": table.T, **tables}, targets)


def _cavity(settings: Settings) -> dict[str, float]:
    case = ROOT / "book" / "cases" / "cavity"

    def answer(chain: om.Chain) -> float:
        return om.blend_time(chain, lambda x, y: x < 0.05).blend_time.item()

    chain, ours = _ours(case, 1e-6, answer, 292.82, settings)
    start = _listed(chain.partition.positions[0] < 0.05)
    timing = {"time": "backward", "end": 520, "step": 2, "every": 20}
    seconds, fields = _solved(case, 1e-6, start, "sides { type empty; }", "linear", **timing)
    variations = [np.std(field) / np.mean(field) for field in fields.values()]
    blend_time = np.interp(-np.log(0.05), -np.log(variations), list(fields))
    return {"solver (s)": seconds, "solver's error": blend_time / 292.82 - 1, **ours}


def _tee(settings: Settings) -> dict[str, float]:
    def answer(chain: om.Chain) -> float:
        return om.coefficient_of_variation(chain.outlet({"inlet_b": 1}))

    chain, ours = _ours(SHARED / "tee", 2e-6, answer, 0.4599, settings)
    inlets = "inlet_a { type fixedValue; value uniform 0; } inlet_b { type fixedValue; value uniform 1; }"
    seconds, fields = _solved(SHARED / "tee", 2e-6, "uniform 0", inlets, "linear")
    variation = om.coefficient_of_variation(chain.section(fields[1], z=0.06))
    return {"solver (s)": seconds, "solver's error": variation / 0.4599 - 1, **ours}


def _kenics() -> pd.DataFrame:
    import pyvista

    case = SHARED / "kenics"
    reader = pyvista.POpenFOAMReader(case / "case.foam")
    reader.set_active_time_value(reader.time_values[-1])
    blocks = reader.read()
    inlet, outlet = blocks["boundary"]["inlet"], blocks["boundary"]["outlet"]
    feed = f"inlet {{ type fixedValue; value {_listed(inlet.cell_centers().points[:, 0] > 0)}; }}"
    _, fields = _solved(case, 1e-9, "uniform 0", feed, "linearUpwind grad(T)", end=20, every=20)

    beside = blocks["internalMesh"].find_closest_cell(outlet.cell_centers().points)
    flux = outlet.compute_cell_sizes()["Area"] * outlet.cell_data["U"][:, 2]
    values = fields[20][beside]
    theirs = np.sqrt(np.cov(values, aweights=flux.clip(0), ddof=0)) / np.average(values, weights=flux)
    with checks.collected():  # that one mixer does not suffice
        ours = om.homogeneity(om.from_mesh(case), lambda x, y, z: x > 0, 1e-9).isel(distance=-1)
    rows = {"solver": theirs, "om.homogeneity": ours.coefficient_of_variation.item(), "its error": ours.error.item()}
    return pd.DataFrame({"coefficient of variation": rows})


def _ours(case, diffusivity, answer, truth, settings):
    om.ulam(om.from_mesh(case), samples=8, diffusivity=diffusivity)  # loads the compiled code
    built, chain = clocked(lambda: om.ulam(om.from_mesh(case), diffusivity=diffusivity))
    solved, value = clocked(lambda: answer(chain))
    again, _ = timed({"next": lambda: answer(chain)}, settings.repeats)
    return chain, {"first answer (s)": built + solved, "next answer (s)": again["next"], "our error": value / truth - 1}


def _listed(values):
    return f"nonuniform List<scalar> {len(values)} ({' '.join(str(float(value)) for value in values)})"


def _solved(case, diffusivity, start, patches, convection, time="steadyState", end=1, step=1, every=1):
    """The solver's seconds, and its field at each time that it wrote."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copytree(case / "constant" / "polyMesh", folder / "constant" / "polyMesh")
        (folder / "system").mkdir()
        (folder / "0").mkdir()
        (solution,) = case.glob("[0-9]*")
        for name in ("U", "phi"):
            (folder / "0" / name).write_bytes(gzip.decompress((solution / f"{name}.gz").read_bytes()))
        files = {
            "system/fvSchemes": SCHEMES.format(time=time, convection=convection),
            "system/fvSolution": SOLUTION,
            "system/controlDict": CONTROL.format(end=end, step=step, every=every),
            "constant/transportProperties": f"DT DT [0 2 -1 0 0 0 0] {diffusivity};",
            "0/T": f"dimensions [0 0 0 0 0 0 0]; internalField {start};\n"
            f'boundaryField {{ ".*" {{ type zeroGradient; }} {patches} }}',
        }
        for name, text in files.items():
            kind = "volScalarField" if name == "0/T" else "dictionary"
            (folder / name).write_text(HEADER.format(kind, Path(name).name) + text, "utf-8")

        environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}  # where Debian puts it
        command = ["scalarTransportFoam", "-case", scratch]
        seconds, _ = clocked(lambda: subprocess.run(command, env=environment, capture_output=True, check=True))
        fields = {}
        for written in range(every, end + 1, every):
            text = (folder / str(written) / "T").read_text("utf-8")
            fields[written] = np.array(re.search(r"internalField[^(]*\(([^)]*)", text)[1].split(), float)
    return seconds, fields
