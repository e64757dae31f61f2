"""Which of a case's solutions to read: the region, the time, and the undecomposed or the decomposed files."""

import re
from dataclasses import replace
from pathlib import Path

from ....core import checks
from ....core.types import Array
from ..mesh import Mesh
from ..request import Request
from ..times import choose_time, index_of_time
from .case import FoamCase
from .dictionary import Dictionary, section, words
from .file import DamagedCaseError
from .frames import is_moving
from .settings import declared_regions, is_steady_solver, turbulence_model
from .snapshot import default_velocity_name, flux_name, read_snapshot
from .storage import Storage, storages, whole_case

_DEFAULT_REGION = "region0"  # OpenFOAM's name for the mesh in constant/polyMesh
_PERIODIC_FUNCTION = re.compile("sine|cosine|square|oscillating.*|repeat")


def read_foam(folder: Path, request: Request) -> Mesh:
    """The mesh, velocity and fluxes of the case in this folder."""
    cases, name = open_cases(folder, request)
    candidates = [(case, time) for case in cases for time in case.times(name)]
    times = sorted({time for _, time in candidates})
    wanted = times[-2:] if request.time is None else [times[index_of_time(times, request.time, str(folder))]]

    # The latest time may be half written, and then the one before it serves, unless that is the initial condition.
    candidates = [(case, time) for case, time in candidates if time in wanted and (time != 0 or time == wanted[-1])]
    candidates.sort(key=lambda candidate: _preference(candidate[0], candidate[1], name), reverse=True)
    errors: list[Exception] = []
    for case, time in candidates:
        try:
            with checks.collected() as messages:
                mesh = _read(case, time, name, request)
        except (DamagedCaseError, FileNotFoundError) as error:
            errors.append(error)
            continue

        if request.time is None:
            _warn_of_later_times(cases, time, name, errors)
        for message in messages:
            checks.warn(message)
        return mesh
    raise errors[0]


def open_cases(folder: Path, request: Request) -> tuple[list[FoamCase], str]:
    """The fluid's region, undecomposed and in each decomposition; and the name of its velocity."""
    folder = whole_case(folder)
    stored = storages(folder)
    given_name = request.names.get("velocity", request.names.get("u"))
    region = _region(stored, given_name, request.region)
    cases = [FoamCase(storage, region) for storage in stored]

    name = _velocity_name(cases, given_name)
    if not any(case.times(name) for case in cases):
        fields = sorted({field for case in cases for time in case.storage.time_names for field in case.fields(time)})
        remedy = "Run the solver, or pass names={'velocity': ...}." if fields else "Run the solver first."
        raise ValueError(f"{folder} has no velocity: no time folder holds {name!r}, only {fields}. {remedy}")
    return cases, name


def _velocity_name(cases: list[FoamCase], given: str | None) -> str:
    return given or ("Urel" if "Urel" in map(default_velocity_name, cases) else "U")


def _region(stored: list[Storage], velocity_name: str | None, asked: str | None) -> str:
    """The region that was asked for, or else the one fluid. The default region is an empty string."""
    folder = stored[0].case
    named = {name for storage in stored for name in storage.entries("constant")}
    regions = [
        region
        for region in ["", *sorted(named)]
        if any("polyMesh" in storage.entries(f"constant/{region}") for storage in stored)
    ]
    solids = declared_regions(folder, "solid")
    if asked is not None:
        names = [region or _DEFAULT_REGION for region in regions]
        if asked not in names or asked in solids:
            fluids = [name for name in names if name not in solids]
            problem = "is a solid in" if asked in solids else "is no region of"
            raise ValueError(f"region is {asked!r}, which {problem} {folder}. Pass one of {fluids}, or leave it out.")
        return regions[names.index(asked)]

    # A velocity may be left in the initial conditions of a solid, or of the mesh before it was split into regions.
    latest = {}
    for region in set(regions) - set(solids):
        cases = [FoamCase(storage, region) for storage in stored]
        times = [time for case in cases for time in case.times(_velocity_name(cases, velocity_name))]
        latest[region] = max(times, default=-float("inf"))
    fluids = sorted(region for region, time in latest.items() if time == max(latest.values()))
    fluids = [region for region in fluids if region in declared_regions(folder, "fluid")] or fluids

    if len(fluids) > 1 and latest[fluids[0]] > -float("inf"):
        names = [region or _DEFAULT_REGION for region in fluids]
        raise ValueError(f"{folder} has the fluid regions {names}. Choose one, as with region={names[0]!r}.")
    return fluids[0] if fluids else ""


def _preference(case: FoamCase, time: float, name: str) -> tuple[float, bool, int, int]:
    """The latest time; then the files with the solver's fluxes, with more times to compare, and in fewer parts."""
    return time, case.has(flux_name(name), time), len(set(case.times(name)) - {0}), -case.storage.subdomains


def _read(case: FoamCase, time: float, name: str, request: Request) -> Mesh:
    where = str(case.folder)
    if request.time is None:
        _check_solved(case, time, name)

    def velocity_at(index: int) -> Array | None:
        try:
            return case.cell_field(name, times[index]).cells
        except ValueError:
            return None

    times = [earlier for earlier in case.times(name) if earlier == time or (earlier < time and earlier != 0)]
    # A moving mesh has no mean field that fits its geometry, and gets a warning of its own.
    is_steady = "Mean" in name or is_steady_solver(case.folder, case.region) or is_moving(case, time)
    has_mean = not request.names and case.has(f"{name}Mean", time)
    choice = choose_time(times, request.time, where, velocity_at, has_mean=has_mean, steady_solver=is_steady)
    if len(times) == 1 and request.time is None and not is_steady and not choice.use_mean:
        _warn_of_unsteady_setup(case, time, name)

    mesh = read_snapshot(case, time, f"{name}Mean" if choice.use_mean else name)
    parts = case.storage.subdomains
    description = choice.description + (f"; from {parts} processors" if parts > 1 else "")
    stored = tuple(stored for stored in case.times(name) if stored != 0)
    return replace(mesh, provenance=replace(mesh.provenance, time=description), stored_times=stored)


def _check_solved(case: FoamCase, time: float, name: str) -> None:
    """Refuse a velocity that is plainly the initial condition, and warn of one that may be."""
    if time != 0 and case.has(flux_name(name), time):
        return
    is_uniform = case.cell_field(name, time).is_uniform
    if time == 0 and is_uniform:
        raise ValueError(
            f"{case.folder} holds only the initial velocity, which is uniform. Run the solver first. "
            "If it ran in parallel, copy all the folders processor* with the case."
        )
    if time == 0 or is_uniform:
        checks.warn(
            f"The latest {name} in {case.folder}, at time {time:g}, is an initial condition (such as potentialFoam's) "
            f"unless a solution was copied there. Run the solver, or pass time={time:g} to accept it."
        )


def _warn_of_later_times(cases: list[FoamCase], time: float, name: str, errors: list[Exception]) -> None:
    later = [other for case in cases for other in case.storage.time_names if other > time and case.fields(other)]
    if later:
        reason = str(errors[0]) if errors else f"{name} is missing there, in the case or in one of its processors."
        checks.warn(
            f"{cases[0].folder} is read at time {time:g}, since the later time {max(later):g} is incomplete: {reason} "
            f"Pass time={time:g} to accept that."
        )


def _warn_of_unsteady_setup(case: FoamCase, time: float, name: str) -> None:
    """With one stored time, only the boundary conditions or the turbulence model can show that a flow is unsteady."""
    conditions = case.cell_field(name, time).conditions
    signs = [
        f"the velocity on {patch!r} is periodic in time" for patch in conditions if _is_periodic(conditions[patch])
    ]
    if "(LES)" in turbulence_model(case.folder, case.region):
        signs.append("it is a large-eddy simulation")
    if signs:
        checks.warn(
            f"{case.folder} is unsteady: {signs[0]}. Its one snapshot is taken as a steady flow. "
            f"Store a time-averaged velocity (UMean), or pass time={time:g} to accept the snapshot."
        )


def _is_periodic(condition: Dictionary) -> bool:
    return any(
        any(map(_PERIODIC_FUNCTION.fullmatch, words(condition, keyword))) or _is_periodic(section(condition, keyword))
        for keyword in condition
    )
