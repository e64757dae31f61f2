"""Pictures under a slider that need no kernel and no network: every frame is inside the page."""

import base64
import html
import io
import json
from collections.abc import Sequence
from string import Template

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from PIL import Image

from ..core.types import Array, Field

_PAGE_WIDTH = 720  # in pixels
_OUTLET_HEIGHT = 340
_LEVELS = 64  # steps of colour from -1 to 1; few enough that a picture compresses well

_SLIDER = Template("""\
<div class="openmix-slider" style="text-align: center; margin: 1em 0">
  <img alt="$subject" src="$first_picture" style="width: ${width}px; max-width: 100%; border: 1px solid #999">
  <div class="colour-bar" style="font-size: 0.85em">concentration: &minus;1
    <span style="display: inline-block; width: 30%; height: 0.8em; background: linear-gradient(90deg, $colours)"></span>
    +1</div>
  <div style="margin-top: 0.5em">
    <button type="button" style="width: 5em">Play</button>
    <input type="range" aria-label="$subject" min="0" max="$last" value="$start" autocomplete="off"
           style="width: 55%; vertical-align: middle">
  </div>
  <output>$first_label</output>
</div>
<script>(() => {
  const pictures = $pictures;
  const labels = $labels;
  const box = document.currentScript.previousElementSibling;
  const slider = box.querySelector("input");
  const button = box.querySelector("button");
  let timer = null;

  function show() {
    box.querySelector("img").src = pictures[slider.value];
    box.querySelector("output").textContent = labels[slider.value];
  }

  function advance() {
    slider.value = (Number(slider.value) + 1) % pictures.length;
    show();
  }

  function playOrPause() {
    clearInterval(timer);
    timer = timer ? null : setInterval(advance, $milliseconds);
    button.textContent = timer ? "Pause" : "Play";
  }

  slider.addEventListener("input", show);
  addEventListener("pageshow", show);  // the browser's Back may restore the slider's position
  button.addEventListener("click", playOrPause);
})();</script>""")


class Slider:
    """Frames of concentration with their labels. As a cell's last line, it shows itself."""

    def __init__(
        self, frames: Sequence[Array], labels: Sequence[str], *, start: int, subject: str, width: int, milliseconds: int
    ) -> None:
        pictures = [_picture(frame) for frame in frames]
        self.page = _SLIDER.substitute(
            pictures=json.dumps(pictures),
            labels=json.dumps(labels).replace("<", "\\u003c"),  # so that no label can end the script
            first_picture=pictures[start],
            first_label=html.escape(labels[start]),
            subject=html.escape(subject),
            colours=", ".join(map(to_hex, colormaps["RdBu_r"](np.linspace(0, 1, 11)))),
            start=start,
            last=len(pictures) - 1,
            width=width,
            milliseconds=milliseconds,
        )

    def _repr_html_(self) -> str:
        return self.page


def _picture(concentration: Array) -> str:
    """Values from -1 to 1 as the address of an image, with y up."""
    top_row_first = np.nan_to_num(concentration).T[::-1]
    levels = np.interp(top_row_first, [-1, 1], [0, _LEVELS]).round().astype(np.uint8)
    palette = colormaps["RdBu_r"](np.linspace(0, 1, _LEVELS + 1), bytes=True)[:, :3]

    image = Image.fromarray(levels)
    image.putpalette(palette.tobytes())
    file = io.BytesIO()
    image.save(file, "png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def animation(frames: Field) -> Slider:
    """The frames of `Chain.evolve`."""
    labels = ["after 1 period" if step == 1 else f"after {step} periods" for step in frames.step.values]
    subject = "Dye passing through the mixer"
    start = len(labels) // 3
    return Slider(list(frames.values), labels, start=start, subject=subject, width=_PAGE_WIDTH, milliseconds=450)


def outlet_slider(result: xr.Dataset) -> Slider:
    """The outlet patterns of a sweep of one parameter, starting at the best."""
    (name,) = result.mix_norm.dims
    columns, rows = result.outlet.shape[1:]

    frames = []
    labels = []
    for value in result[name].values:
        point = result.sel({name: value})
        # A shorter outlet is repeated to the length of the longest.
        frames.append(np.resize(point.outlet.dropna("column").values, (columns, rows)))
        labels.append(f"{name} = {value:g}: variance {point.variance:.3f}, relative mix-norm {point.mix_norm:.3f}")

    best = int(np.argmin(result.mix_norm.values))
    width = min(_PAGE_WIDTH, round(_OUTLET_HEIGHT * columns / rows))
    return Slider(frames, labels, start=best, subject=f"Outlet pattern against {name}", width=width, milliseconds=250)
