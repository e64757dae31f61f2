"""The sections of `notebooks/report.ipynb`. Each shows itself, or nothing if it does not apply to the case."""

import html
import math
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import HTML, display

from .. import plot
from ..core import checks
from ..markov.sources import Source
from ..measures import summary
from ..measures.pattern import MIXED, mean
from ..mesh import drawing
from ..mesh.partition import MeshCells
from ..passages.passage import Passage
from .case import DEAD_AGE, Case

_CONTRAST = 4  # the top of the colour scale, over the mixed concentration
_LONGEST_DRAWN = 4  # nominal residence times


def _say(title: str, *paragraphs: str, table: Mapping[str, str] | None = None) -> None:
    """All text is escaped, since patches and files have the user's names."""
    parts = [f"<h2>{html.escape(title)}</h2>", *(f"<p>{html.escape(text)}</p>" for text in paragraphs)]
    if table:
        rows = (f"<tr><th>{html.escape(name)}</th><td>{html.escape(fact)}</td></tr>" for name, fact in table.items())
        parts.append(f"<table>{''.join(rows)}</table>")
    display(HTML("\n".join(parts)))


def _amount(value: float | None, unit: str) -> str:
    return f"{value:.3g} {unit}" if value is not None and math.isfinite(value) else "not reached"


def verdict(case: Case) -> None:
    """The answer, with its uncertainty."""
    results = case.results
    if not case.flow.inlets:
        _say(
            "Verdict",
            f"Blend time: {_amount(results['blend_time'], 's')}. By then the dye's coefficient of variation (its "
            f"standard deviation over its mean) is {MIXED}. Every place is within 5% of the mean after: "
            f"{_amount(results['t95'], 's')}.",
            f"With other particles and twice the step, the blend time changes by {_amount(results['error'], 's')}.",
        )
        return

    variation, error = results["coefficient_of_variation"], results["error"]
    assert variation is not None and error is not None
    state = "Mixed" if variation + 2 * error < MIXED else "Not mixed" if variation - 2 * error > MIXED else "Borderline"
    meaning = "one standard deviation" if case.along is not None else "the change with other particles and steps"
    paragraphs = [
        f"{state}. At the outlet, the coefficient of variation is {variation:.3g} ± {error:.2g} ({meaning}). That is "
        f"the dye's standard deviation over its mean; {MIXED} counts as mixed."
    ]
    if case.along is not None:
        paragraphs.append(_mixing_length(case))
    if case.flow.pressure_drop is not None:
        unit = case.flow.pressure_unit
        drop = f"The pressure drop is {_amount(case.flow.pressure_drop, unit)} from inlet to outlet"
        if math.isfinite(results.get("mixing_pressure_drop") or math.inf):
            drop += f", and {_amount(results['mixing_pressure_drop'], unit)} over the mixing length"
        paragraphs.append(f"{drop}." if unit == "Pa" else f"{drop}. Multiply by the density for pascals.")
    _say("Verdict", *paragraphs)


def _mixing_length(case: Case) -> str:
    assert case.along is not None
    length, shortest, longest = (case.along[name].item() for name in ("mixing_length", "shortest", "longest"))
    own = case.results["length"] or math.nan
    if math.isinf(length):
        return f"The fluid is not mixed within {case.along.distance[-1].item():.3g} m."
    bounds = f"between {shortest:.3g} and {longest:.3g}" if longest < math.inf else f"at least {shortest:.3g}"
    return (
        f"The mixing length is {length:.3g} m ({bounds} m, 19 times in 20). That is {length / own:.2g} times the "
        f"{own:.3g} m of this case."
    )


def geometry(case: Case) -> None:
    """The walls, and the openings with their names."""
    flow = case.flow
    openings = {"inlet": flow.inlets, "outlet": flow.outlets}
    table = {f"{role}: {each.name}": f"{each.flux:.3g} m³/s" for role, group in openings.items() for each in group}
    _say("Geometry", f"{flow.cells:,} cells hold {flow.volume:.3g} m³ of fluid.", table=table)
    assert isinstance(case.chain.partition, MeshCells)
    drawing.geometry(case.chain.partition.cells, flow.inlets, flow.outlets)


def pattern(case: Case) -> None:
    """Where the dye goes."""
    if not case.flow.inlets:
        steps = case.times.sizes["time"] - 1
        _say("The dye", f"At first the dye is {case.feed}, and 0 elsewhere. A 3D case is sliced through its middle.")
        lag = case.chain.properties.period
        counts = sorted({0, steps // 10, steps // 4, steps // 2})
        plot.panels({f"{n * lag:.3g} s": summary.after_blending(case.chain, case.dye, n)[1] for n in counts})
    elif case.along is None:
        _say("The dye", f"The feed is {case.feed}. First the dye as a period starts, then the outlet over a period.")
        plot.field(case.dye)
        plot.field(case.chain.outlet(case.dye))
    else:
        _say(
            "The dye",
            f"The feed is {case.feed}, and 0 elsewhere. The curve comes from random walks, with no grid; its band is "
            "two standard deviations. The pictures under it come from a grid, which blurs the thinnest striations.",
        )
        plot.decay(case.along)
        if case.passage is None:
            plot.field(case.dye, vmax=min(float(case.dye.max()), _CONTRAST * mean(case.chain.outlet(case.dye))))
        else:
            _sections(case.passage, case.source)


def _sections(passage: Passage, source: Source) -> None:
    """Each on its own scale, since a small dose is soon diluted."""
    sections = passage.route.sections
    _, axes = plt.subplots(2, 2, figsize=(7.5, 5.6), layout="constrained")
    with checks.collected():  # the text has just said that the grid blurs
        for ax, number in zip(axes.flat, np.linspace(0, len(sections) - 1, axes.size).round().astype(int), strict=True):
            field = passage.section(source, sections[number].distance)
            plot.field(field, ax, vmin=float(field.min()), vmax=float(field.max()) + 1e-12)
            ax.set_title(f"after {sections[number].distance:.3g} m")


def times(case: Case) -> None:
    """The residence times, or the decay of a closed case's dye."""
    curve = case.times
    _, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    ax.set_xlabel("time (s)")
    if not case.flow.inlets:
        _say("Blending", "Both curves are relative to the mean concentration. The dotted line is 5%.")
        ax.semilogy(curve.time, curve.coefficient_of_variation, label="coefficient of variation")
        ax.semilogy(curve.time, curve.largest_deviation, label="largest deviation")
        ax.axhline(MIXED, color="0.4", linewidth=0.8, linestyle=":")
        ax.set_ylabel("unevenness")
    else:
        nominal = curve.nominal_time.item()
        table = {f"t{share}: {share}% has left": _amount(case.results[f"t{share}"], "s") for share in (10, 50, 90)}
        _say("Residence times", table=table | {"volume / flux": _amount(nominal, "s")})
        ax.plot(curve.time, curve.F)
        ax.axvline(nominal, color="0.4", linewidth=0.8, linestyle=":", label="volume / flux")
        ax.set(xlim=(0, _LONGEST_DRAWN * nominal), ylabel="share that has left")
    ax.legend()


def dead_zones(case: Case) -> None:
    """Where the fluid is old."""
    if not case.flow.inlets:
        return
    limit = DEAD_AGE * case.times.nominal_time.item()
    _say(
        "Dead zones",
        f"In {case.results['dead_volume']:.1%} of the volume, the fluid's mean age is over {limit:.3g} s, which is "
        f"{DEAD_AGE} times the volume over the flux. A 3D case is sliced through its middle.",
    )
    plot.field(case.chain.age().assign_attrs(units="s"), vmin=0, vmax=2 * limit)


def assumptions(case: Case) -> None:
    """What was read, and what was taken for granted."""
    flow, attrs = case.flow, case.chain.attrs
    table = {name: str(fact) for name, fact in flow.describe().items() if name not in ("flow", "unit", "cells")}
    table["feed"] = case.feed
    table["molecular diffusivity"] = f"{attrs['diffusivity']:.3g} m²/s"
    if flow.eddy_diffusivity:
        table["median eddy diffusivity"] = f"{flow.eddy_diffusivity:.3g} m²/s"
    if flow.period is not None:
        table["period"] = _amount(flow.period, "s")
    table["fluxes changed by balancing"] = f"{flow.correction:.1%}"
    table["time step of the fields"] = _amount(attrs["lag"], "s")
    _say(
        "What was assumed",
        "The fluid is incompressible, and the dye does not change the flow or stick to walls. The uncertainty does not "
        "include the errors of the CFD solution.",
        table=table,
    )
