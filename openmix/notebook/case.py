"""The analysis of one CFD case, for `notebooks/report.ipynb`. `case_report` puts it in words and pictures."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ..core import checks
from ..core.files import atomic
from ..core.types import Attrs, Field
from ..markov.chain import Chain
from ..markov.sources import Source
from ..measures import summary
from ..measures.blending import blend_time
from ..measures.pattern import MIXED, coefficient_of_variation, is_uniform
from ..measures.residence import dead_volume, residence_distribution
from ..mesh.flow import MeshFlow
from ..passages.homogeneity import homogeneity
from ..passages.passage import Passage, passage
from ..transfer.ulam import ulam
from .feeds import given_feed

DEAD_AGE = 2  # nominal residence times
_MOST_COPIES = 12  # that are tried unasked
_PILOT_TOLERANCE = 0.5  # of a first run, which only says how many copies are needed
_COPIES_MARGIN = 1.2  # over what the first copy's decay suggests


@dataclass(frozen=True)
class Case:
    """`results` has the numbers, in metres and seconds. What does not apply to the case is None."""

    flow: MeshFlow
    chain: Chain
    source: Source
    feed: str  # the source in words
    dye: Field
    results: dict[str, float | None]
    times: xr.Dataset  # of residence, or in a closed case of blending
    along: xr.Dataset | None = None
    passage: Passage | None = None


def analyse(flow: MeshFlow, given: Attrs) -> Case:
    """A steady through-flow gets `om.homogeneity`. A pulsed or closed one is judged by its chain."""
    source, feed = given_feed(given) or _default_feed(flow)
    diffusivity = given["diffusivity"]
    is_through_flow = bool(flow.inlets) and flow.period is None
    if "copies" in given and not is_through_flow:
        raise ValueError("copies needs a steady flow from an inlet to an outlet. Leave it out.")
    along = _along(flow, source, diffusivity, given.get("copies")) if is_through_flow else None

    chain = ulam(flow, diffusivity=diffusivity)
    names = ("coefficient_of_variation", "error", "mixing_length", "t10", "t50", "t90")
    results: dict[str, float | None] = {**dict.fromkeys(names), "pressure_drop": flow.pressure_drop}
    if not flow.inlets:
        start, _ = summary.after_blending(chain, source, 0)
        if is_uniform(start):
            raise ValueError(f"The dye ({feed}) is in all of the fluid or in none. Check its place, in metres.")
        times = blend_time(chain, start)
        results |= {name: times[name].item() for name in ("blend_time", "t95")}
        results["error"] = abs(blend_time(_repeated(flow, chain), start).blend_time.item() - times.blend_time.item())
        return Case(flow, chain, source, feed, start, results, times)

    dye = chain.invariant(source)
    times = residence_distribution(chain)
    results |= {name: times[name].item() for name in ("t10", "t50", "t90", "mean_time")}
    results["dead_volume"] = dead_volume(chain, DEAD_AGE)
    if along is None:
        if is_uniform(chain.inlet(dye)):
            raise ValueError(f"The feed ({feed}) is the same all over the inlets. Check its place, in metres.")
        first, second = (coefficient_of_variation(each.outlet(source)) for each in (chain, _repeated(flow, chain)))
        results |= {"coefficient_of_variation": first, "error": abs(second - first)}
        return Case(flow, chain, source, feed, dye, results, times)

    outlet = along.isel(distance=(along.sizes["distance"] - 1) // along.attrs["copies"])
    results |= {str(name): value.item() for name, value in outlet.data_vars.items() if not value.ndim}
    results["length"] = outlet.distance.item()
    is_flat = flow.inlets[0].depth is not None  # then one picture shows the whole field
    sections = None if is_flat else passage(flow, diffusivity=diffusivity)
    return Case(flow, chain, source, feed, dye, results, times, along, sections)


def _default_feed(flow: MeshFlow) -> tuple[Source, str]:
    if len(flow.inlets) > 1:
        name = min(flow.inlets, key=lambda inlet: inlet.flux).name
        return {name: 1}, f"1 at {name}, the smallest inlet"
    corners = flow.inlets[0].corners.reshape(-1, 3) if flow.inlets else flow.nodes
    extents = np.ptp(corners, axis=0)
    if flow.inlets:
        extents *= np.abs(flow.inlets[0].plane.axes).max(axis=0) > 0.5
    axis = int(np.argmax(extents > 0.9 * extents.max()))
    middle = round(float(corners[:, axis].min() + extents[axis] / 2), 9) + 0.0
    return (lambda *position: position[axis] > middle), f"1 where {'xyz'[axis]} > {middle:.6g}"


def _along(flow: MeshFlow, source: Source, diffusivity: float, copies: int | None) -> xr.Dataset:
    """If one mixer does not suffice and `copies` is not given, as many in a row as should."""
    if copies is not None or len(flow.inlets) > 1 or len(flow.outlets) > 1:
        return homogeneity(flow, source, diffusivity, copies=copies or 1)

    with checks.collected():  # the final run repeats any warning that still holds
        pilot = homogeneity(flow, source, diffusivity, tolerance=_PILOT_TOLERANCE)
    first, last = pilot.coefficient_of_variation.values[[0, -1]]
    if math.isinf(pilot.mixing_length) and last < first:
        needed = math.ceil(_COPIES_MARGIN * math.log(first / MIXED) / math.log(first / last))
        with suppress(ValueError):  # its outlet does not fit its inlet
            if needed <= _MOST_COPIES:
                return homogeneity(flow, source, diffusivity, copies=needed)
    return homogeneity(flow, source, diffusivity)


def _repeated(flow: MeshFlow, chain: Chain) -> Chain:
    """With other particles and a longer step, so that the difference shows the size of those errors."""
    step = chain.attrs["step"]
    with checks.collected():  # the first chain has issued them
        return ulam(
            flow, None, None, step and 2 * step, diffusivity=chain.attrs["diffusivity"], seed=1, lag=chain.attrs["lag"]
        )


def store(case: Case, output: str) -> None:
    """Write `results.json`, and the fields and paths for ParaView. JSON has no infinity, so that is null."""
    folder = Path(output).expanduser()
    numbers = {
        name: value if value is not None and math.isfinite(value) else None for name, value in case.results.items()
    }
    record = {"case": case.flow.name, "feed": case.feed, "diffusivity": case.chain.attrs["diffusivity"]}
    with atomic(folder / "results.json") as scratch:
        scratch.write_text(json.dumps(numbers | record | {"pressure_unit": case.flow.pressure_unit}, indent=2), "utf-8")

    fields = {"dye": case.dye, "age": case.chain.age()} if case.flow.inlets else {"dye": case.dye}
    case.chain.to_vtk(folder / "fields.vtu", **fields)
    if case.passage is not None:
        case.passage.to_vtk(folder, case.source)
