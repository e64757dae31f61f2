"""A solution at one or several times, as PyVista objects; and the choice of one of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...core import checks
from ...core.types import Array
from .datasets import Dataset, datasets_in, interior, velocities
from .request import Request
from .times import TimeChoice, choose_time
from .variables import Names

if TYPE_CHECKING:
    from pyvista import DataObject

# COMSOL writes an array for each solution, and appends its parameters to the name: "u (m/s) @ t=5, Re=10".
_PARAMETERS = re.compile(r"[\s_]*@[\s_]*(.*)")
_TIME_PARAMETER = re.compile(
    r"(?<![a-z0-9])(?<![a-z0-9]_)(?:t|time)[\s_]*=[\s_]*(-?[\d.]+(?:e[-+]?\d+)?)", re.IGNORECASE
)
_SOLUTION_NUMBER = re.compile(r"^\d+:[\s_]*")


@dataclass(frozen=True)
class StoredSolutions:
    """The times that a file stores, and how to read each."""

    times: Sequence[float]  # empty if the file holds one solution, and does not give its time
    read: Callable[[int], list[Dataset]]  # by the index of a time
    length_unit: str = ""  # as the file states it
    steady_solver: bool = False  # the times count iterations


def single(content: "DataObject") -> StoredSolutions:
    """An object as it stands. OpenFOAM's exports give its time in the field `TimeValue`."""
    stamp = content.field_data.get("TimeValue")
    times = [] if stamp is None else [float(np.ravel(stamp)[0])]
    return StoredSolutions(times, lambda _: list(datasets_in(content)))


def chosen_snapshot(
    snapshots: StoredSolutions, request: Request, where: str
) -> tuple[list[Dataset], Names, TimeChoice]:
    """The datasets at the requested time, the names of the velocity among their arrays, and how the time was chosen."""
    names = request.names
    if request.time is not None and len(snapshots.times) > 1:
        time = choose_time(snapshots.times, request.time, where, lambda _: None)
        return snapshots.read(time.index), names, time

    latest_index = int(np.argsort(snapshots.times, kind="stable")[-1]) if len(snapshots.times) else 0
    latest = snapshots.read(latest_index)
    if len(snapshots.times) <= 1 and _parameter_labels(latest):
        plain_names = {role: _PARAMETERS.sub("", name) for role, name in names.items()}
        return chosen_snapshot(_by_parameters(latest, request, where), replace(request, names=plain_names), where)

    def read(index: int) -> list[Dataset]:
        return latest if index == latest_index else snapshots.read(index)

    mean = None if names else velocity_of(latest, request, where, mean=True)
    has_mean = mean is not None and bool(mean.any())
    if has_mean and velocity_of(latest, request, where) is None:
        time = choose_time(snapshots.times, request.time, where, lambda _: None, has_mean=True)
        return latest, names, replace(time, use_mean=True)

    time = choose_time(
        snapshots.times,
        request.time,
        where,
        lambda index: velocity_of(read(index), request, where),
        has_mean=has_mean,
        steady_solver=snapshots.steady_solver,
    )
    return read(time.index), names, time


def velocity_of(datasets: list[Dataset], request: Request, where: str, *, mean: bool = False) -> Array | None:
    """The fluid's velocity in one snapshot, block after block, as the file has it; or None."""
    pairs = [velocities(dataset, request.names, mean) for dataset in interior(datasets, request.region, where)]
    found = [in_cells or at_points for in_cells, at_points in pairs]
    parts = [velocity.values for velocity in found if velocity is not None]
    return np.concatenate(parts) if parts else None


def _parameter_labels(datasets: list[Dataset]) -> list[str]:
    """What follows the @ in the arrays' names, in the file's order."""
    names = [name for dataset in datasets for name in (*dataset.grid.point_data, *dataset.grid.cell_data)]
    return list(dict.fromkeys(found[1] for found in map(_PARAMETERS.search, names) if found))


def _by_parameters(datasets: list[Dataset], request: Request, where: str) -> StoredSolutions:
    """The solutions that differ only in time. Of any other parameter, the named value is taken, or else the last."""
    labels = _parameter_labels(datasets)
    named = list(dict.fromkeys(found[1] for found in map(_PARAMETERS.search, request.names.values()) if found))
    if len(named) > 1 or not set(named) <= set(labels):
        raise ValueError(f"names has arrays at {named}, but {where} has the solutions {labels}. Name one of them.")

    def others(label: str) -> str:
        return _TIME_PARAMETER.sub("", _SOLUTION_NUMBER.sub("", label)).strip(",;_ ")

    chosen = named or [label for label in labels if others(label) == others(labels[-1])]
    if not named and len(chosen) < len(labels):
        velocity = velocities(_at_parameters(datasets, chosen[-1])[0], request.names)
        stem = next((found.arrays[0] for found in velocity if found), None) or "..."
        example = next((name for name in datasets[0].grid.array_names if name.startswith(stem) and "@" in name), stem)
        checks.warn(
            f"{where} holds solutions for the parameters {list(dict.fromkeys(map(others, labels)))}, and the last is "
            f"read. To choose, name an array in full, as with names={{'u': {example!r}}}."
        )

    stamps = [found for found in map(_TIME_PARAMETER.search, chosen) if found]
    if len(stamps) < len(chosen):
        return StoredSolutions([], lambda _: _at_parameters(datasets, chosen[-1]))
    return StoredSolutions([float(found[1]) for found in stamps], lambda index: _at_parameters(datasets, chosen[index]))


def _at_parameters(datasets: list[Dataset], label: str) -> list[Dataset]:
    """With only the arrays of one solution, under their names without its parameters; and those common to all."""
    selected = []
    for dataset in datasets:
        grid = dataset.grid.copy(deep=False)
        for attributes in (grid.cell_data, grid.point_data):
            for name in attributes.keys():  # noqa: SIM118 (a list of the names, which is safe to remove from)
                found = _PARAMETERS.search(name)
                if found:
                    values = attributes[name]
                    attributes.remove(name)
                    if found[1] == label:
                        attributes[name[: found.start()]] = np.array(values)
        selected.append(replace(dataset, grid=grid))
    return selected
