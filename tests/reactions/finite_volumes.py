"""Advection, diffusion and reaction in the double gyre, by finite volumes. It shares no code with the package."""

import numpy as np


def outflow(feeds, production, diffusivity, *, alpha, epsilon=0.4, beta=0.5, rows=32, periods=12, fastest=0.0):
    """Each species' mean concentration at the outlet during the last period.

    `feeds` are functions of y, and `production` gives dc/dt from c. No reaction is faster than `fastest`.
    """
    h = 1 / rows
    x, y = np.meshgrid(np.linspace(0, 2, 2 * rows + 1), np.linspace(0, 1, rows + 1), indexing="ij")
    fed = np.array([feed(y[0, :-1] + h / 2) for feed in feeds], float)

    def change(c, t):
        sway = epsilon * np.sin(2 * np.pi * t)
        stream = beta * y - alpha * np.sin(np.pi * (sway * x**2 + (1 - 2 * sway) * x)) * np.sin(np.pi * y)
        along = _fluxes(c, np.diff(stream, axis=1) / h, diffusivity / h)
        across = _fluxes(c.swapaxes(1, 2), -np.diff(stream, axis=0).T / h, diffusivity / h).swapaxes(1, 2)
        along[:, 0] = beta * fed
        return np.array(production(*c)) - (np.diff(along, axis=1) + np.diff(across, axis=2)) / h

    speed = beta + np.pi * alpha * (1 + 2 * epsilon)
    steps = int(speed / h + 4 * diffusivity / h**2 + fastest) + 1
    dt = 1 / steps

    c = np.repeat(fed[:, None], 2 * rows, axis=1)
    leaving = []
    for t in np.arange(periods * steps) * dt:  # Shu and Osher's third-order Runge-Kutta
        first = c + dt * change(c, t)
        second = (3 * c + first + dt * change(first, t + dt)) / 4
        c = (c + 2 * second + 2 * dt * change(second, t + dt / 2)) / 3
        leaving.append(c[:, -1].mean(axis=1))
    return np.mean(leaving[-steps:], axis=0)


def _fluxes(c, velocity, conductance):
    """Through the faces along axis 1, by third-order upwinding. Nothing diffuses through the outer ones."""
    padded = np.pad(c, ((0, 0), (2, 2), (0, 0)), "edge")
    far_behind, behind, ahead, far_ahead = (padded[:, k : k + len(velocity)] for k in range(4))
    forward = (5 * behind + 2 * ahead - far_behind) / 6
    backward = (5 * ahead + 2 * behind - far_ahead) / 6

    on_faces = np.where(velocity > 0, forward, backward)
    on_faces[:, -1] = c[:, -1]
    return velocity * on_faces - conductance * (ahead - behind)
