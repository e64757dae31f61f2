"""Answers that owe nothing to the chain."""

import numpy as np

import openmix as om

ROLLS = [
    "0",
    "0.4*(sin(2*pi*y) + 2*sin(pi*x)*sin(pi*y))*cos(pi*z)",
    "-0.4*(2*cos(2*pi*y) + 2*sin(pi*x)*cos(pi*y))*sin(pi*z)",
]
DUCT = om.channel(velocity=ROLLS, length=4, background="18*y*(1 - y)*z*(1 - z)")


def relative_mix_norm(chain, source=None):
    dye = chain.invariant(source or om.stripes(2))
    return om.mix_norm(chain.outlet(dye), relative_to=chain.inlet(dye))


def traced_back(mixer, points, periods=60):
    """Where each point's fluid was when it was upstream of the mixer, and which points got there."""
    points = points.copy()
    for _ in range(periods):
        if (late := points[:, 0] >= 0).any():
            points[late] = mixer.advect(points[late], 0, -mixer.period, locate_ends=True)
    return points, points[:, 0] < 0


def blocks(values, shape):
    """Means over equal blocks."""
    sizes = [k for n, m in zip(values.shape, shape, strict=True) for k in (m, n // m)]
    return np.reshape(np.asarray(values), sizes).mean(axis=tuple(range(1, len(sizes), 2)))
