"""The sliders of `notebooks/explore.ipynb`."""

import io
import time
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from matplotlib.image import imsave

from ..core import checks
from ..flows.examples import MIXERS
from ..markov.sources import stripes
from ..measures import summary
from ..plot import MANIFOLD_COLOURS, supports
from ..transfer.ulam import ulam

_SLIDERS: dict[str, dict[str, tuple[float, float, float]]] = {  # lowest, highest, step
    "double_gyre": {"alpha": (0, 6, 0.05), "epsilon": (0, 2.5, 0.025), "beta": (0.125, 2, 0.125)},
    "lid_driven_cavity": {"u1": (0, 15, 0.25), "u2": (0, 15, 0.25), "beta": (0.25, 3, 0.25)},
}


def _png(colours: Any) -> bytes:
    """Pictures go out as bare pixels, since drawing axes would take longer than the preview itself."""
    file = io.BytesIO()
    imsave(file, colours.swapaxes(0, 1)[::-1].repeat(4, axis=0).repeat(4, axis=1).copy(), format="png")
    return file.getvalue()


class Explorer(widgets.VBox):  # type: ignore[misc]
    """Moving a slider shows a coarse preview; the button computes the paper's resolution."""

    def __init__(self) -> None:
        self.mixer = widgets.ToggleButtons(options=list(MIXERS))
        self.button = widgets.Button(description="Full resolution", button_style="primary")
        self.pattern, self.saddle = (widgets.Image(format="png", layout={"width": "760px"}) for _ in range(2))
        self.sliders, self.measures, self.notes = widgets.VBox(), widgets.Label(), widgets.Label()
        captions = ["Invariant pattern", "Leading class: stable manifold blue, unstable orange, saddle black"]
        pictures = [widgets.Label(captions[0]), self.pattern, widgets.Label(captions[1]), self.saddle]
        super().__init__([self.mixer, self.sliders, self.button, self.measures, *pictures, self.notes])
        self.mixer.observe(self._choose, "value")
        self.button.on_click(lambda _: self.show(full=True))
        self._choose(None)

    def _choose(self, _: Any) -> None:
        defaults, style = MIXERS[self.mixer.value]().parameters, {"continuous_update": False, "readout_format": ".3f"}
        self.sliders.children = [
            widgets.FloatSlider(defaults[name], min=low, max=high, step=step, description=name, **style)
            for name, (low, high, step) in _SLIDERS[self.mixer.value].items()
        ]
        for slider in self.sliders.children:
            slider.observe(lambda _: self.show(), "value")
        self.show()

    def show(self, full: bool = False) -> None:
        start, self.measures.value = time.perf_counter(), "Computing..."
        mixer = MIXERS[self.mixer.value](**{slider.description: slider.value for slider in self.sliders.children})
        try:
            with checks.collected() as notes:
                chain = ulam(mixer) if full else ulam(mixer, 4 * mixer.box_size, 64, precision="single")
                dye = chain.invariant(stripes(2))
                found = summary.of_pattern(chain.inlet(dye), chain.outlet(dye))
                found["eigenvalue"] = summary.eigenvalue(chain)
                usable = [saddle for saddle in chain.saddles()[:1] if saddle.maximal and saddle.maximal_backward]
                codes = supports(usable[0], 1e-4).values if usable else np.zeros(dye.shape, int)
        except ArithmeticError as error:
            self.measures.value = f"Failed; the pictures are those of the last setting. {error}"
            return
        self.pattern.value = _png(colormaps["RdBu_r"]((dye.values + 1) / 2))
        self.saddle.value = _png(to_rgba_array(["#f4f4f4", *MANIFOLD_COLOURS])[codes])
        numbers = ", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in found.items())
        self.measures.value = (
            f"{'Full resolution' if full else 'Preview'} ({time.perf_counter() - start:.2f} s): {numbers}"
        )
        self.notes.value = " ".join(notes)
