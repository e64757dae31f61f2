"""Pictures under a slider that need no kernel and no network: every frame is inside the page."""

import base64
import html
import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from IPython.display import HTML
from matplotlib import colormaps
from PIL import Image

_PAGE = """<div class="openmix-slider" style="text-align: center; margin: 1em 0">
<img alt="{alt}" src="{first}" style="width: {width}px; max-width: 100%; border: 1px solid #999">
<div style="margin-top: 0.5em"><button type="button" style="width: 5em">Play</button>
<input type="range" aria-label="{alt}" min="0" max="{last}" value="{start}" style="width: 55%; vertical-align: middle">
</div><output>{label}</output></div>
<script>(() => {{
const frames = {frames}, labels = {labels}, box = document.currentScript.previousElementSibling;
const [image, button, slider, label] = ["img", "button", "input", "output"].map(tag => box.querySelector(tag));
let timer = null;
const show = () => {{ image.src = frames[slider.value]; label.textContent = labels[slider.value]; }};
slider.addEventListener("input", show);
button.addEventListener("click", () => {{
  if (timer) {{ clearInterval(timer); timer = null; }}
  else timer = setInterval(() => {{ slider.value = (Number(slider.value) + 1) % frames.length; show(); }}, {delay});
  button.textContent = timer ? "Pause" : "Play";
}});
}})();</script>"""


def _picture(values: Any) -> str:
    """Concentrations from -1 to 1, with y up."""
    levels = np.clip((np.nan_to_num(values).T[::-1] + 1) * 32, 0, 64).round().astype(np.uint8)
    image, file = Image.fromarray(levels), io.BytesIO()
    image.putpalette(colormaps["RdBu_r"](np.linspace(0, 1, 65), bytes=True)[:, :3].tobytes())
    image.save(file, "png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _slider(frames: Any, labels: Sequence[str], start: int, alt: str, width: int, delay: int) -> HTML:
    pictures = [_picture(frame) for frame in frames]
    data = {"frames": json.dumps(pictures), "labels": json.dumps(labels).replace("<", "\\u003c")}
    shown = {"first": pictures[start], "label": html.escape(labels[start]), "alt": html.escape(alt)}
    return HTML(_PAGE.format(**data, **shown, start=start, last=len(pictures) - 1, width=width, delay=delay))


def animation(frames: xr.DataArray) -> HTML:
    """The frames of `Chain.evolve`."""
    labels = [f"after {step} period{'s' * (step > 1)}" for step in frames.step.values.tolist()]
    return _slider(frames.values, labels, len(labels) // 3, "Dye passing through the mixer", 720, 450)


def outlet_slider(result: xr.Dataset) -> HTML:
    """The outlet patterns of a sweep of one parameter. Shorter outlets are repeated to the length of the longest."""
    (name,) = result.variance.dims
    rows = zip(result[name].values, result["variance"].values, result.mix_norm.values, strict=True)
    labels = [f"{name} = {value:g}: variance {a:.3f}, relative mix-norm {b:.3f}" for value, a, b in rows]
    frames = [np.resize(outlet.dropna("column").values, outlet.shape) for outlet in result.outlet]
    width = min(720, round(340 * frames[0].shape[0] / frames[0].shape[1]))
    return _slider(frames, labels, int(result.mix_norm.argmin(name)), f"Outlet pattern against {name}", width, 250)
