"""The methods "sampling" and "area", on the paper's domain: its inlet and outlet are boxes of fluid."""

from dataclasses import replace

from ..core import checks
from ..core.grid import Domain
from ..flows.flow import Flow
from ..flows.window import Window
from . import openings
from .area import overlaps
from .diffusion import diffusing_in_slabs
from .domains import domain_of
from .paths import Paths, choose
from .paths.moves import as_follow, moves
from .sampling import Sampler, offsets
from .settings import Settings
from .transport import Transport


def by_sampling(flow: Flow, settings: Settings) -> Transport:
    """The paper's method."""
    domain = domain_of(flow, settings.box_size)
    sampler, paths = _sampler(flow, domain, settings)
    matrix, fates = sampler.matrix()
    _warn_of_losses(fates, domain, settings.samples)

    record = paths.record()
    if isinstance(flow, Window):
        domain = openings.of_window(flow, domain, sampler, matrix, settings)
    return Transport(matrix, openings.of_channel(domain, matrix), fates, sampled_boxes=domain.grid.states, paths=record)


def by_area(flow: Flow, settings: Settings) -> Transport:
    """The area method. Diffusion gives a box no sharp image, so with it every box is sampled."""
    domain = domain_of(flow, settings.box_size)
    if settings.diffusivity:
        layout = "midpoint" if settings.layout == "paper" else settings.layout
        sampler, paths = _sampler(flow, domain, replace(settings, layout=layout))
        transport = replace(overlaps.balanced_on(domain, sampler.matrix()[0]), sampled_boxes=domain.grid.states)
    else:
        job = replace(moves(flow, domain, settings), samples=overlaps.USUALLY_SPENT * settings.samples)
        paths = choose(job, settings.paths, overlaps.HARMLESS / settings.samples)
        transport = overlaps.by_area(domain, paths, settings.samples)
    return replace(transport, domain=openings.of_channel(domain, transport.matrix), paths=paths.record())


def _sampler(flow: Flow, domain: Domain, settings: Settings) -> tuple[Sampler, Paths]:
    within = offsets(settings.layout, settings.samples, flow.dim, settings.seed)
    job = moves(flow, domain, settings)
    if settings.diffusivity:
        job = replace(job, direct=as_follow(diffusing_in_slabs(flow, domain, within, settings)))

    paths = choose(job, settings.paths)
    return Sampler(domain.grid, within, flow.marking(paths.move), job.batch, paths.skips), paths


def _warn_of_losses(fates: dict[str, int], domain: Domain, samples: int) -> None:
    total = domain.grid.states * samples
    through_walls = fates["wall"] if domain.ends else fates["wall"] + fates["downstream"]
    if domain.walled and (through_walls or fates["upstream"]):
        checks.warn(
            f"Of {total:,} particles, {through_walls:,} left through a wall and {fates['upstream']:,} upstream. "
            "The chain counts them as gone. Use a smaller step."
        )
    if fates["stranded"]:
        checks.warn(
            f"Of {total:,} particles, {fates['stranded']:,} were stranded where there is no fluid. "
            "The chain counts them as gone. Use method='conservative', which loses none."
        )
