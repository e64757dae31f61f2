"""Ulam's method: from a flow to a chain."""

from typing import Any

from . import checks
from .chain import Chain
from .flow import Flow, batch
from .grid import Domain
from .particles import LAYOUTS, Sampler, offsets

_BITS = {"double": 64, "single": 32}
OPTIONS = {"layout": LAYOUTS, "precision": tuple(_BITS)}


def ulam(
    flow: Flow,
    box_size: float | None = None,
    samples: int | None = None,
    step: float | None = None,
    *,
    layout: str = "paper",
    seed: int = 0,
    precision: str = "double",
) -> Chain:
    """The chain in which P[i, j] is the share of box i that one period of the flow carries into box j.

    Defaults are the paper's: 128 boxes across the channel, 100 `samples` (test particles) in each, and
    a hundred RK4 steps. Boxes are stretched a little along x if that makes the inlet whole boxes long.

    `layout` places the particles in a box: "paper" at fractions k / (m + 1) of its sides, "midpoint"
    at (k - 1/2) / m, or "quasirandom" on a Halton sequence scrambled by `seed`. `precision="single"`
    is for exploration. `attrs["lost"]` counts the particles that left, by where they went.

    >>> om.ulam(om.double_gyre(), box_size=1 / 16).matrix.shape
    (768, 768)
    """
    if not isinstance(flow, Flow):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.double_gyre().")
    size = None if box_size is None else checks.number("box_size", box_size, above=0)
    samples = checks.count("samples", 100 if samples is None else samples)
    step, seed = flow._step(step), checks.count("seed", seed, at_least=0)
    chosen = {"layout": layout, "precision": precision}
    for name, value in chosen.items():
        checks.choice(name, value, OPTIONS[name])
    domain = flow._domain(size)
    within = offsets(layout, samples, flow.dim, seed)
    move = flow._mover(0, flow.period, step, bits=_BITS[precision])
    matrix, lost = Sampler(domain.grid, within, lambda p, _: move(p), batch(flow.period / step)).matrix()
    _report(lost, domain, samples)
    attrs: dict[str, Any] = {**flow._attrs(), "box_sides": domain.grid.sides.tolist(), "method": "sampling"}
    attrs |= {"samples": samples, "step": step, "seed": seed, **chosen, "lost": lost}
    return Chain._on(matrix, domain, attrs)


def _report(lost: dict[str, int], domain: Domain, samples: int) -> None:
    total = domain.grid.states * samples
    walls = lost["wall"] + (lost["downstream"] if domain.inlet is None else 0)
    if domain.channel and (walls or lost["upstream"]):
        checks.warn(
            f"Of {total:,} particles, {walls:,} left through a wall and {lost['upstream']:,} upstream. "
            "The chain counts them as gone. Use a smaller step."
        )
