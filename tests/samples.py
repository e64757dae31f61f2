"""Measurements of a known flow, as an instrument might have made them."""

import numpy as np
import pandas as pd


def export(mixer, path, across=64, times=32):
    """A mixer's velocity as a PIV program might save it, in a channel 10 mm wide with a period of 2 s."""
    x = np.linspace(-0.5, 2.5, 3 * across + 1)
    y = np.linspace(0, 1, across + 1)
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)

    frames = []
    for phase in np.arange(times) / times:
        seconds = np.full(len(nodes), 2 * phase)
        millimetres = 10 * nodes
        metres_per_second = 0.005 * mixer.velocity(nodes, phase)
        frames.append(np.column_stack([seconds, millimetres, metres_per_second]))

    table = pd.DataFrame(np.concatenate(frames), columns=["Time [s]", "X [mm]", "Y [mm]", "Vx [m/s]", "Vy [m/s]"])
    table.to_csv(path, index=False, float_format="%.7g")


def drifters(mixer, count, periods):
    """Tracks of particles released evenly from upstream of the inlet to the outlet's end, seen once a period."""
    frames = [np.random.default_rng(0).uniform((-0.5 - periods / 2, 0), (2.5, 1), (count, 2))]
    for t in range(periods):
        frames.append(mixer.advect(frames[-1], t))

    times, track = np.indices((periods + 1, count)).reshape(2, -1)
    return pd.DataFrame(np.concatenate(frames), columns=["x", "y"]).assign(id=track, t=times)
