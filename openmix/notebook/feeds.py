"""A notebook's `feed` or `spot` as a source."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..core import checks
from ..core.types import Array, Attrs, Mask
from ..kernel.printed import Printed
from ..markov.sources import Source


def given_feed(given: Attrs) -> tuple[Source, str] | None:
    """The source and its description; None if neither parameter is set.

    `feed` is a concentration by inlet, or an inequality in x, y and z. `spot` is a centre and then a radius.
    """
    if "feed" in given and "spot" in given:
        raise ValueError("feed and spot each give the source. Keep only one.")
    if "spot" in given:
        return _spot(given["spot"])
    if "feed" not in given:
        return None

    feed = given["feed"]
    if isinstance(feed, Mapping):
        by_inlet = {str(name): checks.number(f"feed[{name!r}]", value) for name, value in feed.items()}
        return by_inlet, ", ".join(f"{value:g} at {name}" for name, value in by_inlet.items())
    if isinstance(feed, str) and ("<" in feed or ">" in feed):
        return _inequality(feed), f"1 where {feed}"
    raise ValueError(f"feed is {feed!r}. Give a number by inlet, as in '{{dose: 1}}', or an inequality: 'x > 0'.")


def _spot(spot: object) -> tuple[Source, str]:
    if not isinstance(spot, list) or len(spot) not in (3, 4):
        raise ValueError(f"spot is {spot!r}. Give its centre and then its radius, as in '[0, 0, 0, 0.001]'.")
    centre = [checks.number("The spot's centre", value) for value in spot[:-1]]
    radius = checks.number("The spot's radius", spot[-1], above=0)
    place = ", ".join(f"{value:g}" for value in centre)
    return partial(_within, centre, radius), f"1 within {radius:g} of ({place})"


def _within(centre: list[float], radius: float, *position: Array) -> Mask:
    return np.asarray(sum((along - middle) ** 2 for along, middle in zip(position, centre, strict=False)) <= radius**2)


def _inequality(text: str) -> Source:
    from ..flows.formula import read_condition  # these import SymPy
    from ..kernel.numeric import numpy_function
    from ..kernel.rewrite import SPACE

    return partial(_holds, numpy_function(read_condition("feed", text, ("x", "y", "z")), SPACE))


def _holds(condition: Printed, x: Array, y: Array, z: Array | None = None) -> Array:
    return np.broadcast_to(condition(x, y, np.zeros_like(x) if z is None else z), x.shape)
