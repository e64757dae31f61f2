"""The operators of one flow at finer and finer resolution, for `om.convergence`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import checks
from ..core.types import Attrs
from ..flows.flow import Flow
from ..markov.chain import Chain
from ..passages.passage import Passage, passage
from ..passages.through import ThroughFlow
from ..transfer.through_cells import CellFlow
from .settings import chain_of

_FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class Levels:
    """From the coarsest to the finest. Each builder takes any settings to change, and `sizes` measure its error."""

    builders: Sequence[Callable[..., Chain | Passage]]
    sizes: Sequence[float]
    labels: Sequence[object]
    title: str = "box size"


def levels(
    flow: Flow | ThroughFlow | Passage, box_sizes: Sequence[float] | None, settings: Mapping[str, object]
) -> Levels:
    """The arguments are those of `om.convergence`."""
    if isinstance(flow, Passage) or settings.get("method") == "passage":
        return _of_passages(flow, box_sizes, {name: value for name, value in settings.items() if name != "method"})
    if isinstance(flow, CellFlow) and box_sizes is None:
        return _of_mesh(flow, settings)

    assert isinstance(flow, Flow | CellFlow)
    if box_sizes is None and isinstance(flow, Flow):
        box_sizes = [2 * flow.box_size, flow.box_size, flow.box_size / 2]
    sizes = _checked(box_sizes)
    return Levels([partial(chain_of, flow, settings, box_size=size) for size in sizes], sizes, sizes)


def _checked(box_sizes: Sequence[float] | None) -> list[float]:
    sizes = {checks.number("A size in box_sizes", size, above=0) for size in np.ravel(np.array(box_sizes, object))}
    if len(sizes) < 3:
        raise ValueError(f"box_sizes is {box_sizes!r}. An uncertainty needs three different sizes or more.")
    return sorted(sizes, reverse=True)


def _of_passages(flow: Flow | ThroughFlow | Passage, box_sizes: Sequence[float] | None, settings: Attrs) -> Levels:
    through = flow.flow if isinstance(flow, Passage) else flow
    if through is None:
        raise TypeError(
            "A passage that was stored or repeated cannot be built again. Pass its flow, with method='passage'."
        )
    if isinstance(flow, Passage):
        settings = {name: flow.attrs[name] for name in ("diffusivity", "seed")} | settings
    build = partial(passage, through, **settings)
    if box_sizes is not None:
        sizes = _checked(box_sizes)
        return Levels([partial(build, box_size=size) for size in sizes], sizes, sizes)

    finest = flow if isinstance(flow, Passage) and settings.items() <= flow.attrs.items() else build()
    sizes = [factor * finest.attrs["box_size"] for factor in (4, 2, 1)]
    return Levels([*(partial(build, box_size=size) for size in sizes[:2]), lambda: finest], sizes, sizes)


def _of_mesh(flow: CellFlow, settings: Mapping[str, object]) -> Levels:
    """Each level about halves the errors of the one before. The cells' own diffusion falls as the lag grows."""
    middle = chain_of(flow, settings)
    lag, step, samples = (middle.attrs[name] for name in ("lag", "step", "samples"))
    longer = math.sqrt(2) if middle.openings.is_steady else 1  # a pulsed flow's lag is a number of its periods
    coarse = {"lag": lag / longer, "step": step and 2 * step, "samples": max(samples // 4, _FEWEST_SAMPLES)}
    coarse["box_size"] = 2 * middle.partition.width
    fine = {"lag": lag * longer, "step": step and step / math.sqrt(2), "samples": 2 * samples}

    def build(level: Attrs, **changes: object) -> Chain:
        if not level and not changes:
            return middle
        with checks.collected():  # the default chain has issued those that bear on the result
            return chain_of(flow, settings, **level, **changes)

    labels = [
        f"{states}, lag {level['lag']:.3g}, {level['samples']} samples"
        for states, level in (("groups", coarse), ("cells", middle.attrs), ("cells", fine))
    ]
    return Levels([partial(build, level) for level in (coarse, {}, fine)], [2, 1, 0.5], labels, "resolution")
