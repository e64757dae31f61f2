"""Ulam's method: from a flow to a chain."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from ..core import checks
from ..core.parallel import progress
from ..core.types import Attrs
from ..flows.flow import Flow
from ..flows.function import Map
from ..markov.chain import Chain
from . import averaging, on_slabs
from .conservative import conservative, has_areas
from .domains import domain_of
from .sampling import FATES
from .settings import OPTIONS, Settings, method_for, paths_for
from .transport import Transport
from .trials import faithful_step


def ulam(
    flow: Flow,
    box_size: float | None = None,
    samples: int | None = None,
    step: float | None = None,
    *,
    method: str | None = None,
    diffusivity: float = 0,
    layout: str = "paper",
    seed: int = 0,
    precision: str = "double",
    t0: float | Sequence[float] | None = None,
    paths: str | None = None,
) -> Chain:
    r"""The chain of one period of a flow. With T the flow map, and B the boxes,

    .. math:: P_{ij} = \frac{\text{volume}(B_i \cap T^{-1} B_j)}{\text{volume}(B_i)}.

    Parameters
    ----------
    flow
        A mixer, or a window on a function, a map or data.
    box_size
        The side of a box, in the flow's unit of length. By default 128 fit across the flow, or 32 in 3D. Boxes are
        stretched a little if that makes them fit.
    samples
        The particles in each box: by default 100, or 64 in 3D. For the area method, its budget of points per box:
        a larger one also tightens its tolerance.
    step
        The step of RK4, in the flow's unit of time. By default it is a hundredth of the period. The area method
        halves it until paths are accurate, and the conservative one does so unless you give it.
    method
        "conservative" keeps mass, keeps a uniform feed uniform, and keeps every concentration within the feed's range.
        It is the default, but for the paper's two mixers. Its inlet and outlet are surfaces. It uses the area method
        where that applies, and otherwise quasi-random particles whose counts are then balanced against the true
        volumes; `attrs["balancing"]` is the share of the fluid that this moved. A flow that does not keep volume keeps
        its mass alone, with a warning.

        "sampling" counts particles, as the paper does, and guarantees only the mass. `attrs["lost"]` counts those
        that left, by where they went.

        "area", for a 2D formula, measures overlaps instead. Boxes that are stretched too far are sampled;
        `attrs["sampled_boxes"]` counts them. With a diffusivity it is balanced sampling throughout.
    diffusivity
        The molecular diffusivity, in length squared over time. It acts as a random walk that reflects at the walls.
    layout
        Where "sampling" puts a box's particles: "paper" at the fractions k / (m + 1) of its sides, "midpoint" at
        (k - 1/2) / m, or "quasirandom" on a Halton sequence. Of these the conservative method obeys "midpoint" only.
    seed
        Chooses the quasi-random points and the random walk.
    precision
        "double", or "single" for a faster look at a formula.
    t0
        The start of the period: by default 0, or the first time of aperiodic data. A list gives the mean of those
        intervals' matrices, which is the typical transport of a flow that is not periodic.
    paths
        "direct" follows every particle. "interpolated" follows only the nodes of polynomials on tiles of boxes, and
        takes the particles' ends from those. It steps aside where it would not pay, as for maps and diffusion.
        By default it is used wherever a trial shows it to be at least as accurate, but for the paper's two mixers
        under "sampling". If you ask for it, and the direct paths are too good to match, it settles for 0.001 boxes.

        `attrs["paths"]` says which was used, and `attrs["path_count"]` how many paths were followed.
        `attrs["path_error"]` is a cautious estimate of an end's mean error, in boxes; it is None if no trial was made.

    Examples
    --------
    >>> om.ulam(om.double_gyre(), box_size=1/16).matrix.shape
    (768, 768)
    """
    if not isinstance(flow, Flow):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.double_gyre(); or see om.passage.")

    starts = _starts(flow, t0)
    default_samples = 64 if flow.dim == 3 else 100
    method = method_for(flow, method)
    settings = Settings(
        method=method,
        box_size=flow.box_size if box_size is None else checks.number("box_size", box_size, above=0),
        samples=checks.count("samples", default_samples if samples is None else samples),
        step=flow.step_size(step),
        diffusivity=checks.number("diffusivity", diffusivity, at_least=0),
        layout=checks.choice("layout", layout, OPTIONS["layout"]),
        seed=checks.count("seed", seed, at_least=0),
        precision=checks.choice("precision", precision, OPTIONS["precision"]),
        t0=starts[0],
        paths=paths_for(flow, method, diffusivity, paths),
    )
    if settings.method == "area" and not has_areas(flow, settings):
        raise ValueError(
            "method='area' needs a 2D flow from a formula, with no obstacle and in double precision. "
            "Use method='conservative'."
        )

    may_refine = settings.method == "area" or (settings.method == "conservative" and step is None)
    if may_refine and not isinstance(flow, Map):
        grid = domain_of(flow, settings.box_size).grid
        settings = replace(settings, step=faithful_step(flow, grid, settings.t0, settings.step))

    if t0 is None or not np.ndim(t0):
        transport = _transport(flow, settings)
        return Chain.assemble(transport.matrix, transport.domain, _attrs(flow, settings, transport))

    with checks.summarised("intervals"):
        intervals = (_transport(flow, replace(settings, t0=start)) for start in progress(starts, "Averaging"))
        transport = averaging.mean(intervals, len(starts))
    return Chain.assemble(transport.matrix, transport.domain, {**_attrs(flow, settings, transport), "t0": starts})


def _starts(flow: Flow, t0: float | Sequence[float] | None) -> list[float]:
    """The start of each interval, all of which the flow must cover."""
    if t0 is None:
        starts = [flow.start_time]
    else:
        starts = [checks.number("t0", start) for start in np.ravel(np.array(t0, object))]
    if not starts:
        raise ValueError("t0 is an empty list. Give the start of at least one interval.")

    flow.require_span(min(starts), max(starts) + flow.period)
    return starts


def _transport(flow: Flow, settings: Settings) -> Transport:
    if settings.method == "sampling":
        return on_slabs.by_sampling(flow, settings)

    # In slabs, dye would diffuse before and after the mixer too. Only the paper's mixers keep them for that.
    needs_surfaces = settings.diffusivity > 0 and not flow.paper_method
    if settings.method == "area" and not needs_surfaces:
        return on_slabs.by_area(flow, settings)
    return conservative(flow, replace(settings, method="conservative"))


def _attrs(flow: Flow, settings: Settings, transport: Transport) -> Attrs:
    attrs = {**flow.describe(), **asdict(settings), "box_sides": transport.domain.grid.sides.tolist()}
    del attrs["box_size"]
    attrs |= transport.paths.attrs()

    attrs["lost"] = dict.fromkeys(FATES, 0)
    if settings.method == "sampling":
        attrs["lost"] |= transport.fates
        return attrs

    attrs["sampled_boxes"] = transport.sampled_boxes
    attrs["balancing"] = transport.balancing
    attrs["keeps_volume"] = transport.keeps_volume
    attrs["put_back"] = sum(transport.fates.values())
    return attrs
