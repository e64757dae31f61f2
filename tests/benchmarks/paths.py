"""Interpolated paths against direct ones."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from openmix.core.types import Array
from openmix.flows.channel import channel
from openmix.flows.examples import double_gyre, lid_driven_cavity
from openmix.flows.flow import Flow
from openmix.flows.function import from_function
from openmix.markov.chain import Chain
from openmix.passages.passage import Passage, passage
from openmix.transfer.counting import count
from openmix.transfer.domains import box_sampler, layout_of, offsets
from openmix.transfer.ulam import ulam

from .boxes import some_boxes
from .duct import ROLLS
from .measuring import clocked, timed
from .section import Result, Settings, at_least, at_most

KINDS = ("direct", "interpolated")
TRIAL_BOXES = 1000
EDDY = ("0", "0.6*sin(pi*y)*cos(pi*z)*sin(pi*x/2)^2", "-0.6*cos(pi*y)*sin(pi*z)*sin(pi*x/2)^2")
SWIRL = ("0", "-z*(1 - y^2 - z^2)", "y*(1 - y^2 - z^2)")


def measure(settings: Settings) -> Result:
    """The whole matrix by each kind of paths, at the default sizes.

    By the paper's method, the row error is the mean L1 distance from the rows of the same particles, moved with a tenth
    of the step and with the ends located, over 1,000 boxes. The estimate is the chain's own, in boxes. Direct paths
    that take over ten seconds are timed once.
    """
    by_sampling = {  # with the least gain that we aim at
        "double gyre": (double_gyre(), 6),
        "cavity": (lid_driven_cavity(), 6),
        "double gyre, alpha = 2": (double_gyre(alpha=2), 2.5),
        "closed gyre as a NumPy function": (_numpy_gyre(stream=0), 15),
    }
    rows = {}
    targets = []
    for name, (flow, goal) in by_sampling.items():
        rows[name], chains = _compare(partial(ulam, flow, method="sampling"), settings.repeats)
        errors = _row_errors(flow, chains)
        rows[name] |= {f"row error, {kind}": error for kind, error in errors.items()}

        targets.append(at_least(goal, f"{name}: interpolated against direct", rows[name]["times faster"]))
        targets.append(at_most(errors["direct"], f"{name}: row error, interpolated", errors["interpolated"]))

    duct = channel(velocity=ROLLS, length=4, background="18*y*(1 - y)*z*(1 - z)")
    pipe = channel(velocity=SWIRL, length=8, background="2*(1 - y^2 - z^2)", walls=[(-1, 1)] * 2, fluid="y^2 + z^2 < 1")
    others: dict[str, Callable[..., Chain | Passage]] = {
        "open gyre as a NumPy function": partial(ulam, _numpy_gyre(stream=0.5)),
        "3D duct": partial(ulam, duct),
        "passage, walls that slip": partial(passage, channel(velocity=EDDY, length=4, background=1)),
        "passage, no-slip pipe": partial(passage, pipe),
    }
    conservative = {name: _compare(build, 1)[0] for name, build in others.items()}
    return Result({"by sampling": pd.DataFrame(rows).T, "conservative": pd.DataFrame(conservative).T}, targets)


def _numpy_gyre(stream: float) -> Flow:
    def velocity(x: Array, y: Array, t: float) -> tuple[Array, Array]:
        sway = 0.4 * np.sin(2 * np.pi * t)
        phase = np.pi * (sway * x + 1 - 2 * sway) * x
        u = stream - np.pi / 2 * np.sin(phase) * np.cos(np.pi * y)
        v = np.pi / 2 * np.cos(phase) * np.sin(np.pi * y) * (2 * sway * (x - 1) + 1)
        return u, v

    return from_function(velocity, ((0, 2), (0, 1)))


def _compare(
    build: Callable[..., Chain | Passage], repeats: int
) -> tuple[dict[str, float], dict[str, Chain | Passage]]:
    jobs = {kind: partial(build, paths=kind) for kind in KINDS}
    jobs["interpolated"]()  # compiles all that both need
    first = {kind: clocked(job) for kind, job in jobs.items()}
    seconds = pd.Series({kind: taken for kind, (taken, _) in first.items()})
    results = {kind: result for kind, (_, result) in first.items()}
    if repeats > 1 and seconds["direct"] < 10:
        seconds, _ = timed(jobs, repeats)

    direct, interpolated = (results[kind].attrs for kind in KINDS)
    figures = {
        **{f"{kind} (s)": seconds[kind] for kind in KINDS},
        "times faster": seconds["direct"] / seconds["interpolated"],
        "times fewer paths": direct["path_count"] / interpolated["path_count"],
        "estimate": interpolated["path_error"],
    }
    return figures, results


def _row_errors(flow: Flow, chains: dict[str, Chain | Passage]) -> dict[str, float]:
    grid = layout_of(flow, flow.box_size).grid
    boxes = some_boxes(grid, TRIAL_BOXES)
    accurate = flow.mover(0, flow.period, flow.period / 1000, locate=True)
    truth = count(box_sampler(flow, grid, offsets("paper", 100, 2, 0), accurate, 2**13), boxes).matrix
    return {kind: abs(chain.matrix[boxes] - truth).sum() / len(boxes) for kind, chain in chains.items()}
