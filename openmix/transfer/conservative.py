"""The balanced methods, which conserve mass, keep a uniform feed uniform, and keep concentrations within its range."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core import checks
from ..flows.flow import Flow
from ..flows.function import Map
from ..flows.mixer import Mixer
from ..flows.window import Window
from ..markov.linear import ConvergenceError
from . import domains, openings, through_channel, through_map, through_window
from .area import overlaps
from .balance import balanced_below_one, share_moved
from .counting import count
from .diffusion import diffusing_in_slabs
from .paths import Record, choose
from .paths.moves import moves
from .settings import Settings
from .transport import Transport
from .trials import keeps_volume

POOR_BALANCING = 0.12  # the share of the fluid that balancing may move without a warning
MANY_STRAYS = 0.002  # of the particles, that may be put back into the fluid without a warning
_CLOSED_SHARE = 1e-3  # a box of which less is renewed, or leaves, is balanced as if it had no opening


def conservative(flow: Flow, settings: Settings) -> Transport:
    """The area method where that applies, and otherwise balanced sampling."""
    settings = replace(settings, method="conservative")
    if isinstance(flow, Window):
        transport = _of_window(flow, settings)
    elif not isinstance(flow, Mixer):
        raise TypeError(f"flow is {flow!r}, which has no boxes to make a chain on. Pass it to om.passage.")
    elif has_areas(flow, settings) and not settings.diffusivity and domains.has_even_background(flow):
        transport = by_area(flow, settings, end_planes=True)
    else:
        transport = through_channel.sample(flow, settings)

    _warn_if_poor(transport, settings)
    return transport


def has_areas(flow: Flow, settings: Settings) -> bool:
    """Whether the area method can carry this flow's boxes."""
    is_plane_formula = isinstance(flow, Mixer) and flow.dim == 2 and not domains.has_solids(flow)
    return is_plane_formula and settings.precision == "double"


def by_area(flow: Flow, settings: Settings, end_planes: bool = False) -> Transport:
    """The area method, on the paper's slabs. Diffusion gives a box no sharp image, so with it every box is sampled.

    In an even stream with no diffusion, the slabs are also the `end_planes` at each time of the period.
    """
    layout = domains.layout_of(flow, settings.box_size)
    grid = layout.grid
    if settings.diffusivity:
        pattern = "midpoint" if settings.layout == "paper" else settings.layout
        within = domains.offsets(pattern, settings.samples, flow.dim, settings.seed)
        flow_map = diffusing_in_slabs(flow, layout, within, settings)
        matrix = count(domains.box_sampler(flow, grid, within, flow_map, settings.batch(flow)), grid.numbers).matrix
        sampled_boxes = grid.states
        record = Record.direct(grid.states * settings.samples)
    else:
        job = replace(moves(flow, layout, settings), samples=overlaps.USUALLY_SPENT * settings.samples)
        paths = choose(job, settings.paths, overlaps.HARMLESS / settings.samples)
        matrix, sampled_boxes = overlaps.by_area(flow, layout, paths, settings.samples)
        record = paths.record()

    fitted = _balanced_on_slabs(layout, matrix)
    if not layout.has_whole_openings:
        layout = openings.of_channel(layout, fitted)
    ends = layout.openings(flow, end_planes)
    return Transport(fitted, grid, ends, {}, share_moved(matrix, fitted), sampled_boxes, paths=record)


def _balanced_on_slabs(layout: domains.BoxLayout, matrix: sparse.csr_array) -> sparse.csr_array:
    """Rows and columns scaled to sum to 1, or to at most 1 in the openings."""
    grid = layout.grid
    nothing = np.zeros(grid.states)
    keeps_all = (nothing if layout.outlet is None else layout.outlet) < _CLOSED_SHARE
    gets_no_inflow = (nothing if layout.inlet is None else layout.inlet) < _CLOSED_SHARE

    index = grid.index(np.arange(grid.states))
    return balanced_below_one(matrix, keeps_all, gets_no_inflow, index)


def _of_window(window: Window, settings: Settings) -> Transport:
    def sample(balance: bool) -> Transport:
        if isinstance(window, Map):
            return through_map.sample(window, settings, balance)
        return through_window.sample(window, settings, balance)

    try:
        transport = sample(keeps_volume(window, settings.t0))
    except ConvergenceError:  # no matrix near the sampled one keeps volume
        transport = sample(False)

    if not transport.keeps_volume:
        is_data = window.keeps_volume is not None
        remedy = " If it should keep volume, pass incompressible=True to om.from_velocity." if is_data else ""
        checks.warn(
            f"This {'map' if isinstance(window, Map) else 'flow'} does not keep volume, so the chain keeps its mass "
            f"alone: dye gathers and thins out, and can leave the feed's range.{remedy}"
        )
    return transport


def _warn_if_poor(transport: Transport, settings: Settings) -> None:
    strays = sum(transport.fates.values())
    particles = transport.sampled_boxes * settings.samples
    if strays > MANY_STRAYS * particles:
        checks.warn(
            f"Of {particles:,} particles, {strays:,} strayed through a wall, and were put back. Balancing hides that, "
            "but the paths are poor. Use a smaller step."
        )
    if transport.balancing > POOR_BALANCING:
        checks.warn(
            f"Balancing moved {transport.balancing:.0%} of the fluid to other boxes, so the chain keeps its bounds "
            "but may be far from the flow. Use more samples, and a smaller step or a shorter period. For data, pass "
            "incompressible=True to om.from_velocity."
        )
