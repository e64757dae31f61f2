"""A rectangle cut from a larger flow. Fluid may enter and leave by any side that is not joined to its opposite."""

from numpy.typing import ArrayLike

from ..core import checks
from ..core import wrap as wrapping
from ..core.types import Array, Attrs, Mask
from .flow import Flow
from .regions import Places, outside, regions


class Window(Flow):
    """A flow within `bounds`. A point that leaves stops at the end of the step that took it out.

    Along an axis in `wrap` it comes back by the other side instead. A mover leaves alone any point that starts outside.

    `inlets` and `outlets` name the parts of the boundary by which fluid comes and goes. `named` says for each kind
    whether the user chose them, or they default to the sides.
    """

    def __init__(
        self, bounds: ArrayLike, period: float, periodic: bool, inlets: Places, outlets: Places, wrap: str | None = None
    ) -> None:
        self.bounds = checks.bounds("bounds", bounds)
        self._wrap = wrapping.checked(wrap, self.dim)
        self.period = checks.number("period", period, above=0)
        self.periodic = checks.flag("periodic", periodic)

        boxes_across = 32 if self.dim == 3 else 128
        self.box_size = min(high - low for low, high in self.bounds) / boxes_across

        self.inlets = regions("inlets", inlets, self.bounds, self.wrap)
        self.outlets = regions("outlets", outlets, self.bounds, self.wrap)
        self.places = {"inlet": inlets, "outlet": outlets}  # as the user gave them
        self.named = {"inlet": inlets is not None, "outlet": outlets is not None}

    @property
    def wrap(self) -> str:
        return self._wrap

    def __repr__(self) -> str:
        extent = " x ".join(f"[{low:g}, {high:g}]" for low, high in self.bounds)
        joined = f", wrapped in {self.wrap}" if self.wrap else ""
        return f"<{self.describe()['flow']} on {extent}{joined}>"

    def stopped(self, points: Array) -> Mask:
        return outside(points.reshape(-1, self.dim).T, self.bounds).reshape(points.shape[:-1])

    def describe(self) -> Attrs:
        facts = {"bounds": [list(pair) for pair in self.bounds], "period": self.period, "periodic": self.periodic}
        return {**facts, "wrap": self.wrap} if self.wrap else facts
