"""The settings of a matrix."""

from dataclasses import dataclass

from ..core.types import Move
from ..flows.flow import Flow
from ..flows.stepping import batch

BITS = {"double": 64, "single": 32}
OPTIONS = {
    "method": ("conservative", "sampling", "area"),
    "layout": ("paper", "midpoint", "quasirandom"),
    "precision": tuple(BITS),
    "paths": ("interpolated", "direct"),
}


@dataclass(frozen=True)
class Settings:
    """The arguments of `om.ulam` for one interval, checked, and with their defaults filled in."""

    method: str
    box_size: float
    samples: int
    step: float
    diffusivity: float
    layout: str
    seed: int
    precision: str
    t0: float
    paths: str | None

    def mover(self, flow: Flow, start: float, end: float) -> Move:
        """The flow map between two times, counted from `t0`. All methods but "sampling" locate jumps."""
        locate = self.method != "sampling"
        return flow.mover(self.t0 + start, self.t0 + end, self.step, locate=locate, bits=BITS[self.precision])

    def finer_mover(self, flow: Flow, start: float, end: float, share: float) -> Move:
        """The same with a `share` of the step, and with any jump located."""
        return flow.mover(self.t0 + start, self.t0 + end, share * self.step, locate=True, bits=BITS[self.precision])

    def batch(self, flow: Flow) -> int:
        """Particles per task."""
        return batch(flow.period / self.step)
