"""A rectangle cut from a larger flow. Fluid may enter and leave by any side, and does not come back."""

from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import Array, Attrs, Mask
from .flow import Flow
from .regions import Places, outside, regions


class Window(Flow):
    """A flow within `bounds`. A point that leaves stops at the end of the step that took it out.

    `inlets` and `outlets` name the parts of the boundary by which fluid comes and goes. `named` says for each kind
    whether the user chose them, or they are just the sides.
    """

    def __init__(self, bounds: ArrayLike, period: float, periodic: bool, inlets: Places, outlets: Places) -> None:
        self.bounds = checks.bounds("bounds", bounds)
        self.period = checks.number("period", period, above=0)
        self.periodic = checks.flag("periodic", periodic)

        boxes_across = 32 if self.dim == 3 else 128
        self.box_size = min(high - low for low, high in self.bounds) / boxes_across

        self.inlets = regions("inlets", inlets, self.bounds)
        self.outlets = regions("outlets", outlets, self.bounds)
        self.named = {"inlet": inlets is not None, "outlet": outlets is not None}

    def __repr__(self) -> str:
        extent = " x ".join(f"[{low:g}, {high:g}]" for low, high in self.bounds)
        return f"<{self.describe()['flow']} on {extent}>"

    def stopped(self, points: Array) -> Mask:
        return outside(points.reshape(-1, self.dim).T, self.bounds).reshape(points.shape[:-1])

    def describe(self) -> Attrs:
        return {"bounds": [list(pair) for pair in self.bounds], "period": self.period, "periodic": self.periodic}
