"""Ulam's method: from a flow to a chain."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..core import checks
from ..core.grid import Domain
from ..core.parallel import progress
from ..flows.flow import Flow
from ..flows.mixer import Mixer
from ..flows.stepping import batch
from ..flows.window import Window
from ..markov.chain import Chain
from . import openings
from .area import faithful_step, overlap_matrix
from .balance import balanced, nonnegative
from .diffusion import walker
from .domains import domain_of
from .sampling import LAYOUTS, Sampler, offsets

_BITS = {"double": 64, "single": 32}
OPTIONS = {"method": ("sampling", "area"), "layout": LAYOUTS, "precision": tuple(_BITS)}


def ulam(
    flow: Flow,
    box_size: float | None = None,
    samples: int | None = None,
    step: float | None = None,
    *,
    method: str = "sampling",
    diffusivity: float = 0,
    layout: str = "paper",
    seed: int = 0,
    precision: str = "double",
    t0: float | Sequence[float] | None = None,
) -> Chain:
    """The chain in which P[i, j] is the share of box i that one period, from `t0`, carries into box j.

    Defaults are the paper's: 128 boxes across the channel, 100 `samples` (test particles) in each, and a
    hundred RK4 steps. In 3D they are 32 boxes across and 64 samples. Boxes are stretched a little along x if
    that makes the inlet a whole number of them long.

    `method="sampling"` counts particles, as the paper does. `layout` places them in a box: "paper" at
    fractions k / (m + 1) of its sides, "midpoint" at (k - 1/2) / m, or "quasirandom" on a Halton sequence
    scrambled by `seed`. `precision="single"` is for exploration. `attrs["lost"]` counts the particles that
    left, by where they went.

    `method="area"`, for a 2D formula, measures overlaps instead. It conserves mass and keeps concentrations
    within the source's range. `samples` is then its budget of points per box. Boxes too stretched for that
    budget are sampled and the matrix is balanced; `attrs["sampled_boxes"]` counts them. `step` is halved if
    it is too coarse to keep area.

    `diffusivity` adds molecular diffusion, as a random walk chosen by `seed`. With it, the area method is
    balanced sampling throughout.

    `t0` defaults to 0, or to the first time of aperiodic data. A list gives the mean of those intervals' matrices:
    the typical transport of a flow that is not periodic.

    >>> om.ulam(om.double_gyre(), box_size=1 / 16).matrix.shape
    (768, 768)
    """
    if not isinstance(flow, Flow):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.double_gyre().")
    chosen: dict[str, Any] = {"method": method, "layout": layout, "precision": precision}
    t0 = flow.start_time if t0 is None else t0
    if np.ndim(t0):
        starts = [checks.number("t0", start) for start in np.ravel(t0)]
        if not starts:
            raise ValueError("t0 is an empty list. Give the start of at least one interval.")
        flow.require_span(min(starts), max(starts) + flow.period)
        return _mean(partial(ulam, flow, box_size, samples, step, diffusivity=diffusivity, seed=seed, **chosen), starts)
    size = None if box_size is None else checks.number("box_size", box_size, above=0)
    samples = checks.count("samples", (64 if flow.dim == 3 else 100) if samples is None else samples)
    step, seed, t0 = flow.step_size(step), checks.count("seed", seed, at_least=0), checks.number("t0", t0)
    diffusivity = checks.number("diffusivity", diffusivity, at_least=0)
    for name, value in chosen.items():
        checks.choice(name, value, OPTIONS[name])
    if (area := method == "area") and not (isinstance(flow, Mixer) and flow.dim == 2 and precision == "double"):
        raise ValueError("method='area' needs a 2D flow from a formula, in double precision. Use method='sampling'.")

    domain = domain_of(flow, size)
    step = faithful_step(flow, domain.grid, t0, step) if area else step
    within = offsets("midpoint" if area and layout == "paper" else layout, samples, flow.dim, seed)
    mover = partial(flow.mover, step=step, locate=area, bits=_BITS[precision])
    move = walker(flow, domain, mover, t0, diffusivity, within, seed) if diffusivity else mover(t0, t0 + flow.period)
    sampler = Sampler(domain.grid, within, flow.marking(move), batch(flow.period / step))
    attrs: dict[str, Any] = {**flow.describe(), "box_sides": domain.grid.sides.tolist(), "samples": samples}
    attrs |= {"step": step, "t0": t0, "diffusivity": diffusivity, "seed": seed, **chosen}
    if area:
        matrix, attrs["sampled_boxes"] = _by_area(domain, sampler, walk=diffusivity > 0)
    else:
        matrix, attrs["lost"] = sampler.matrix()
        _report(attrs["lost"], domain, samples)
    if isinstance(flow, Window):
        return Chain.assemble(matrix, openings.of_window(flow, domain, sampler, matrix, t0, step), attrs)
    return Chain.assemble(matrix, openings.of_channel(domain, matrix), attrs)


def _mean(build: Callable[..., Chain], starts: list[float]) -> Chain:
    matrix, ports, lost, share = 0, dict[str, Any](), Counter[str](), 1 / len(starts)
    with checks.summarised("intervals"):
        for start in progress(starts, "Averaging"):
            chain = build(t0=start)
            assert chain.domain is not None
            matrix, domain = matrix + share * chain.matrix, chain.domain
            ports |= {name: ports.get(name, 0) + share * part for name, part in domain.ports.items()}
            lost.update(chain.attrs.get("lost", {}))
    attrs = {**chain.attrs, "t0": starts, "lost": dict(lost)}
    return Chain.assemble(matrix, domain.with_ports(ports) if ports else domain, attrs)


def _by_area(domain: Domain, sampler: Sampler, walk: bool) -> tuple[sparse.csr_array, int]:
    """The balanced matrix, and the number of its rows that were sampled."""
    if walk:
        return balanced(sampler.matrix()[0], domain), domain.grid.states
    matrix, missing = overlap_matrix(domain, sampler.move, sampler.batch, sampler.within.shape[1])
    if not len(missing):
        return balanced(nonnegative(matrix), domain), 0
    # A regular grid of particles would line up along a thin filament, and leave holes in it.
    samples = min(1024, sampler.within.shape[1] * domain.grid.states // len(missing))
    sampler = replace(sampler, within=offsets("quasirandom", samples, 2, 0))
    place = sparse.csr_array((np.ones(len(missing)), (missing, range(len(missing)))), (matrix.shape[0], len(missing)))
    return balanced((matrix.maximum(0) + place @ sampler.matrix(missing)[0]).tocsr(), domain), len(missing)


def _report(lost: dict[str, int], domain: Domain, samples: int) -> None:
    total = domain.grid.states * samples
    walls = lost["wall"] + (0 if domain.ends else lost["downstream"])
    if domain.walled and (walls or lost["upstream"]):
        checks.warn(
            f"Of {total:,} particles, {walls:,} left through a wall and {lost['upstream']:,} upstream. "
            "The chain counts them as gone. Use a smaller step."
        )
    if lost["stranded"]:
        checks.warn(
            f"Of {total:,} particles, {lost['stranded']:,} were stranded where there is no fluid. "
            "The chain counts them as gone. Fill the gaps in the data, or use a smaller step."
        )
