"""The conservative method: mass is kept, a uniform feed stays uniform, and no concentration leaves the feed's range."""

from dataclasses import replace

from ..core import checks
from ..flows.flow import Flow
from ..flows.function import Map
from ..flows.mixer import Mixer
from ..flows.window import Window
from ..markov.linear import ConvergenceError
from . import domains, on_slabs, through_channel, through_map, through_window
from .settings import Settings
from .transport import Transport
from .trials import keeps_volume

POOR_BALANCING = 0.12  # the share of the fluid that balancing may move without a warning
MANY_STRAYS = 0.002  # of the particles


def conservative(flow: Flow, settings: Settings) -> Transport:
    """The area method where that applies, and otherwise balanced sampling."""
    if isinstance(flow, Window):
        transport = _of_window(flow, settings)
    elif not isinstance(flow, Mixer):
        raise TypeError(f"flow is {flow!r}, which has no boxes to make a chain on. Pass it to om.passage.")
    elif has_areas(flow, settings) and not settings.diffusivity and domains.has_even_background(flow):
        transport = _by_area(flow, settings)
    else:
        transport = through_channel.sample(flow, settings)

    _warn_if_poor(transport, settings)
    return transport


def has_areas(flow: Flow, settings: Settings) -> bool:
    """Whether the area method can carry this flow's boxes."""
    is_plane_formula = isinstance(flow, Mixer) and flow.dim == 2 and not domains.has_solids(flow)
    return is_plane_formula and settings.precision == "double"


def _by_area(mixer: Mixer, settings: Settings) -> Transport:
    """In an even stream with no diffusion, the paper's slabs are the end planes at each time of the period."""
    transport = on_slabs.by_area(mixer, settings)
    domain = transport.domain
    if mixer.closed:
        return transport

    outlet_start = domain.grid.upper[0] - domain.ends * domain.grid.sides[0]
    overhang = round((outlet_start - mixer.bounds[0][1]) / domains.reach(mixer), 12)
    return replace(transport, domain=replace(domain, surfaces=True, overhang=overhang))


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
