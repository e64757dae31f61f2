"""Ulam's method: from a flow to a chain."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from ..core import checks
from ..core.grid import Grid
from ..core.parallel import progress
from ..core.types import Attrs
from ..flows.flow import Flow
from ..flows.function import Map
from ..flows.mixer import Mixer
from ..flows.stepping import batch
from ..flows.window import Window
from ..markov.chain import Chain
from ..markov.properties import NOISY_DATA, SLOW_FLUID, Properties
from . import openings
from .conservative import by_area, conservative, has_areas
from .counting import count
from .diffusion import diffusing_in_slabs
from .domains import FATES, BoxLayout, box_sampler, layout_of, offsets
from .paths import Record, choose
from .paths.moves import moves
from .settings import BITS, OPTIONS, Settings
from .through_cells import CellFlow, chain_of_cells
from .transport import Transport, mean
from .trials import accurate_step


def ulam(
    flow: Flow | CellFlow,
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
    lag: float | None = None,
) -> Chain:
    r"""The chain of one period of a flow. With T the flow map, and B the boxes,

    .. math:: P_{ij} = \frac{\text{volume}(B_i \cap T^{-1} B_j)}{\text{volume}(B_i)}.

    Parameters
    ----------
    flow
        A mixer, a window on a function, a map or data, or a CFD case from `om.from_mesh`.
    box_size
        The side of a box, in the flow's unit of length. By default 128 fit across the flow, or 32 in 3D. Boxes are
        stretched a little if that makes them fit. The states of a mesh are its cells. With a `box_size`, or over
        200,000 cells, they are the connected groups of cells in each box.
    samples
        The particles in each box: by default 100, or 64 in 3D. For the area method, its budget of points per box:
        a larger one also tightens its tolerance. A mesh gets 8 to 256, each way in time, by their cost.
    step
        The step of RK4, in the flow's unit of time. By default it is a hundredth of the period. The area method
        halves it until paths are accurate, and the conservative one does so unless you give it. Paths through a mesh
        are exact, and this is the time between the steps of its random walk.
    method
        "conservative" keeps mass, keeps a uniform feed uniform, and keeps every concentration within the feed's range.
        It is the default, except for a mixer with `paper_method`, such as the paper's two. Its inlet and outlet are
        surfaces. It uses the area method where that applies, and otherwise quasi-random particles whose counts are
        then balanced against the true volumes; `attrs["balancing"]` is the share of the fluid that this moved. For
        a flow that does not preserve volume, only mass is conserved, with a warning.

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
        takes the particles' ends from those. It falls back to "direct" where it would be slower, and for maps and
        diffusion. By default it is used wherever a trial shows it to be at least as accurate, except under "sampling"
        for a mixer with `paper_method`. If you ask for it, and it cannot match the accuracy of the direct paths, it
        accepts an error of 0.001 boxes.

        `attrs["paths"]` says which was used, and `attrs["path_count"]` how many paths were followed.
        `attrs["path_error"]` is a cautious estimate of an end's mean error, in boxes; it is None if no trial was made.
    lag
        For a mesh: the time that one step of the chain stands for. By default it is long enough for the cells'
        numerical diffusivity to be 4% of the fluid's, within 1/32 to 1/4 of the volume over the flux. For a pulsed
        case it is a whole number of periods. Residence times are resolved more finely than the lag.

    Returns
    -------
    Chain
        Its `matrix` is P, and its `attrs` record the settings.

    Examples
    --------
    >>> om.ulam(om.double_gyre(), box_size=1/16).matrix.shape
    (768, 768)
    """
    if isinstance(flow, CellFlow):
        unused = {"layout": layout != "paper", "precision": precision != "double", "t0": t0 is not None}
        unused |= {"method": method not in (None, "conservative"), "paths": paths not in (None, "direct")}
        return _of_cells(flow, box_size, samples, step, lag, diffusivity, seed, unused)

    if not isinstance(flow, Flow):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.double_gyre() or om.from_mesh(...).")
    if lag is not None:
        raise ValueError("lag is for a mesh. This flow has its own period: set that where you make the flow.")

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
        grid = layout_of(flow, settings.box_size).grid
        settings = replace(settings, step=accurate_step(flow, grid, settings.t0, settings.step))

    build = _builder(flow, settings)
    if t0 is None or not np.ndim(t0):
        transport = build(flow, settings)
        attrs = _attrs(flow, settings, transport)
    else:
        with checks.summarised("intervals"):
            intervals = (build(flow, replace(settings, t0=start)) for start in progress(starts, "Averaging"))
            transport = mean(intervals, len(starts))
        attrs = _attrs(flow, settings, transport) | {"t0": starts}

    properties = _properties(flow, settings, transport, is_averaged=t0 is not None and bool(np.ndim(t0)))
    return Chain.assemble(transport.matrix, transport.partition, transport.openings, properties, attrs)


def by_sampling(flow: Flow, settings: Settings) -> Transport:
    """The paper's method: put test particles in each box, move them for a period, and count where they land."""
    layout = layout_of(flow, settings.box_size)
    grid = layout.grid
    within = offsets(settings.layout, settings.samples, flow.dim, settings.seed)

    paths = None
    if settings.diffusivity:
        flow_map = diffusing_in_slabs(flow, layout, within, settings)
    elif settings.paths == "direct":
        flow_map = flow.mover(settings.t0, settings.t0 + flow.period, settings.step, bits=BITS[settings.precision])
    else:
        paths = choose(moves(flow, layout, settings), settings.paths)
        flow_map = paths.move

    is_slow = None if paths is None else paths.skips
    sampler = box_sampler(flow, grid, within, flow_map, batch(flow.period / settings.step), is_slow)
    matrix, seeded, fates = count(sampler, grid.numbers)
    _warn_of_losses(flow, layout, fates, settings.samples)

    followed = int(seeded.sum())
    record = Record(ends=followed, followed=followed) if paths is None else paths.record()
    if isinstance(flow, Window):
        found = openings.of_window(flow, layout, within, sampler, matrix, settings)
    else:
        found = (layout if layout.has_whole_openings else openings.of_channel(layout, matrix)).openings(flow)
    return Transport(matrix, grid, found, fates, sampled_boxes=grid.states, paths=record)


def _of_cells(
    flow: CellFlow,
    box_size: float | None,
    samples: int | None,
    step: float | None,
    lag: float | None,
    diffusivity: float,
    seed: int,
    unused: dict[str, bool],
) -> Chain:
    """The chain of a mesh. `unused` says which of the arguments for other flows were given."""
    for name, is_given in unused.items():
        if is_given:
            raise ValueError(f"{name} has no meaning for a mesh, whose chain is always conservative. Leave it out.")

    def positive(name: str, value: float | None) -> float | None:
        return None if value is None else checks.number(name, value, above=0)

    samples = None if samples is None else checks.count("samples", samples)
    seed = checks.count("seed", seed, at_least=0)
    diffusivity = checks.number("diffusivity", diffusivity, at_least=0)
    walks = flow.walks(positive("box_size", box_size), positive("lag", lag), positive("step", step), diffusivity)
    return chain_of_cells(walks, samples, seed, flow.describe() | {"diffusivity": diffusivity})


def _builder(flow: Flow, settings: Settings) -> Callable[[Flow, Settings], Transport]:
    """The function that builds the matrix of one interval."""
    if settings.method == "sampling":
        return by_sampling

    # In slabs, dye would diffuse before and after the mixer too. Only the paper's method accepts that.
    needs_end_planes = settings.diffusivity > 0 and not flow.paper_method
    return by_area if settings.method == "area" and not needs_end_planes else conservative


def method_for(flow: Flow, method: str | None) -> str:
    """As given, or else the paper's for a flow with `paper_method`, and otherwise the conservative one."""
    if method is None:
        return "sampling" if flow.paper_method else "conservative"
    return checks.choice("method", method, OPTIONS["method"])


def paths_for(flow: Flow, method: str, diffusivity: float, paths: str | None) -> str | None:
    """The kind of paths to try for; None leaves it to a trial.

    A map has no paths to save, and a random walk's end is not smooth in its start.
    """
    if paths is not None:
        checks.choice("paths", paths, OPTIONS["paths"])
    as_in_the_paper = paths is None and method == "sampling" and flow.paper_method
    return "direct" if as_in_the_paper or diffusivity or isinstance(flow, Map) else paths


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


def _warn_of_losses(flow: Flow, layout: BoxLayout, fates: dict[str, int], samples: int) -> None:
    total = layout.grid.states * samples
    through_walls = fates["wall"] if layout.grid.ends else fates["wall"] + fates["downstream"]
    if isinstance(flow, Mixer) and (through_walls or fates["upstream"]):
        checks.warn(
            f"Of {total:,} particles, {through_walls:,} left through a wall and {fates['upstream']:,} upstream. "
            "The chain counts them as gone. Use a smaller step."
        )
    if fates["stranded"]:
        checks.warn(
            f"Of {total:,} particles, {fates['stranded']:,} were stranded where there is no fluid. "
            "The chain counts them as gone. Use method='conservative', which loses none."
        )


def _properties(flow: Flow, settings: Settings, transport: Transport, is_averaged: bool) -> Properties:
    keeps_volume = settings.method != "sampling" and transport.keeps_volume
    return Properties(
        period=flow.period,
        repeats=flow.periodic or is_averaged,
        is_map=isinstance(flow, Map),
        is_closed=isinstance(flow, Mixer) and flow.closed,
        diffusivity=settings.diffusivity,
        is_counted=settings.method == "sampling",
        conditional_times=settings.method == "conservative",
        lists_every_class=flow.paper_method,
        advice_on_traps=NOISY_DATA if flow.is_noisy else SLOW_FLUID if keeps_volume else "",
    )


def _attrs(flow: Flow, settings: Settings, transport: Transport) -> Attrs:
    attrs = flow.describe() | asdict(settings)
    del attrs["box_size"]
    if isinstance(transport.partition, Grid):
        attrs["box_sides"] = transport.partition.sides.tolist()

    paths = transport.paths
    attrs["paths"] = "interpolated" if paths.is_interpolated else "direct"
    attrs["path_count"] = paths.followed
    attrs["path_error"] = paths.error

    attrs["lost"] = dict.fromkeys(FATES, 0)
    if settings.method == "sampling":
        attrs["lost"] |= transport.fates
        return attrs

    attrs["sampled_boxes"] = transport.sampled_boxes
    attrs["balancing"] = transport.balancing
    attrs["keeps_volume"] = transport.keeps_volume
    attrs["put_back"] = sum(transport.fates.values())
    return attrs
