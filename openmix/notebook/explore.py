"""The sliders of `notebooks/explore.ipynb`."""

import io
import time
from typing import NamedTuple

import ipywidgets as widgets
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from matplotlib.image import imsave

from ..core import checks
from ..core.types import Array, Field
from ..flows.examples import MIXERS
from ..flows.mixer import Mixer
from ..markov.chain import Chain
from ..markov.sources import stripes
from ..measures import summary
from ..plot.colours import MANIFOLD_COLOURS
from ..plot.saddles import supports
from ..transfer.ulam import ulam


class _Range(NamedTuple):
    lowest: float
    highest: float
    step: float


_SLIDERS = {
    "double_gyre": {"alpha": _Range(0, 6, 0.05), "epsilon": _Range(0, 2.5, 0.025), "beta": _Range(0.125, 2, 0.125)},
    "lid_driven_cavity": {"u1": _Range(0, 15, 0.25), "u2": _Range(0, 15, 0.25), "beta": _Range(0.25, 3, 0.25)},
}
_PIXELS_PER_BOX = 4


class Explorer(widgets.VBox):  # type: ignore[misc]
    """Sliders for the paper's two mixers. Moving one shows a coarse preview; the button computes the paper's grid.

    Examples
    --------
    >>> from openmix.explore import Explorer
    >>> explorer = Explorer()  # as a cell's last line, it shows itself
    >>> [slider.description for slider in explorer.sliders.children]
    ['alpha', 'epsilon', 'beta']
    """

    def __init__(self) -> None:
        self.mixer = widgets.ToggleButtons(options=list(MIXERS))
        self.sliders = widgets.VBox()
        self.button = widgets.Button(description="Full resolution", button_style="primary")
        self.measures = widgets.Label()
        self.pattern = widgets.Image(format="png", layout={"width": "760px"})
        self.saddle = widgets.Image(format="png", layout={"width": "760px"})
        self.notes = widgets.Label()
        super().__init__(
            [
                self.mixer,
                self.sliders,
                self.button,
                self.measures,
                widgets.Label("Invariant pattern"),
                self.pattern,
                widgets.Label("Leading class: stable manifold blue, unstable orange, saddle black"),
                self.saddle,
                self.notes,
            ]
        )

        self.mixer.observe(lambda _: self._make_sliders(), "value")
        self.button.on_click(lambda _: self.show(full=True))
        self._make_sliders()

    def _make_sliders(self) -> None:
        """Give the chosen mixer its sliders, at their default values."""
        defaults = MIXERS[self.mixer.value]().parameters
        sliders = []
        for name, span in _SLIDERS[self.mixer.value].items():
            slider = widgets.FloatSlider(
                defaults[name],
                min=span.lowest,
                max=span.highest,
                step=span.step,
                description=name,
                continuous_update=False,
                readout_format=".3f",
            )
            slider.observe(lambda _: self.show(), "value")
            sliders.append(slider)

        self.sliders.children = sliders
        self.show()

    def show(self, full: bool = False) -> None:
        """Compute the mixer that the sliders describe, as a preview or with `full` on the paper's grid."""
        start = time.perf_counter()
        self.measures.value = "Computing..."
        parameters = {slider.description: slider.value for slider in self.sliders.children}
        mixer = MIXERS[self.mixer.value](**parameters)

        try:
            with checks.collected() as warnings:
                chain = ulam(mixer) if full else _preview(mixer)
                dye = chain.invariant(stripes(2))
                measures = summary.of_pattern(chain.inlet(dye), chain.outlet(dye))
                measures["eigenvalue"] = summary.eigenvalue(chain)
                manifolds = _manifold_colours(chain, dye)
        except ArithmeticError as error:
            self.measures.value = f"Failed; the pictures are those of the last setting. {error}"
            return

        self.pattern.value = _png(colormaps["RdBu_r"]((dye.values + 1) / 2))
        self.saddle.value = _png(manifolds)
        self.notes.value = " ".join(warnings)

        kind = "Full resolution" if full else "Preview"
        numbers = ", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in measures.items())
        self.measures.value = f"{kind} ({time.perf_counter() - start:.2f} s): {numbers}"


def _preview(mixer: Mixer) -> Chain:
    return ulam(mixer, box_size=4 * mixer.box_size, samples=64, precision="single")


def _manifold_colours(chain: Chain, dye: Field) -> Array:
    """Each box's colour in the picture of the leading class. It is blank if that class has no manifolds."""
    codes = np.zeros(dye.shape, int)
    saddles = chain.saddles()
    if saddles and saddles[0].maximal and saddles[0].maximal_backward:
        codes = supports(saddles[0], threshold=1e-4).values
    return to_rgba_array(["#f4f4f4", *MANIFOLD_COLOURS])[codes]


def _png(colours: Array) -> bytes:
    """Pictures have no axes, since drawing them would take longer than the preview itself."""
    top_row_first = colours.swapaxes(0, 1)[::-1]
    pixels = top_row_first.repeat(_PIXELS_PER_BOX, axis=0).repeat(_PIXELS_PER_BOX, axis=1)

    file = io.BytesIO()
    imsave(file, np.ascontiguousarray(pixels), format="png")
    return file.getvalue()
