"""The two mixers of Klünker, Padberg-Gehle and Thiffeault, "Open-flow mixing and transfer operators"."""

from collections.abc import Callable
from functools import partial

from ..core import checks
from ..core.types import Bounds
from .mixer import Mixer
from .prepared import GivenFormulas

_GYRE_BOUNDS = ((0.0, 2.0), (0.0, 1.0))
_CAVITY_BOUNDS = ((0.0, 6.0), (-1.0, 1.0))
_BOXES_ACROSS = 128


def double_gyre(
    alpha: float = 0.5,
    epsilon: float = 0.4,
    beta: float = 0.5,
    *,
    bump: float | None = None,
    closed: bool = False,
) -> Mixer:
    r"""Two swaying gyres on [0, 2] x [0, 1], in a stream of speed `beta`. The period is 1.

    .. math::

        \Psi = \beta y - \alpha \sin(\pi f) \sin(\pi y), \quad
        f = \epsilon \sin(2 \pi t) x^2 + (1 - 2 \epsilon \sin(2 \pi t)) x

    Lengths are in widths of the channel, and times in periods.

    Parameters
    ----------
    alpha
        The strength of the gyres.
    epsilon
        How far the line between them sways.
    beta
        The speed of the background flow.
    bump
        None stops the stirring sharply at the mixer's ends. A number, the sigma squared of the paper's Appendix A
        (100 there), fades it out smoothly.
    closed
        True drops the background flow.

    Returns
    -------
    Mixer
        A flow, for `om.ulam`.

    Examples
    --------
    >>> om.double_gyre(epsilon=0.3)
    <double_gyre(alpha=0.5, epsilon=0.3, beta=0.5)>
    """
    strengths = {"alpha": alpha, "epsilon": epsilon}
    return _in_channel(double_gyre, _gyres(), _GYRE_BOUNDS, strengths, beta, bump, closed)


def lid_driven_cavity(
    u1: float = 9, u2: float = 8, beta: float = 1, *, bump: float | None = None, closed: bool = False
) -> Mixer:
    r"""Stokes flow between sliding lids on [0, 6] x [-1, 1], in a stream of speed `beta`. The period is 1.

    .. math:: \Psi = \beta y \pm U_1 g_1(x, y) + U_2 g_2(x, y)

    The sign is + in the first half of each period, and the mode :math:`g_n` has n cells along x.
    Lengths are in half widths of the channel, and times in periods.

    Parameters
    ----------
    u1, u2
        The lids' speeds in the modes with one cell and with two.
    beta
        The speed of the background flow.
    bump, closed
        As for `double_gyre`.

    Returns
    -------
    Mixer
        A flow, for `om.ulam`.

    Examples
    --------
    >>> om.lid_driven_cavity(closed=True)
    <closed lid_driven_cavity(u1=9, u2=8)>
    """
    strengths = {"u1": u1, "u2": u2}
    return _in_channel(lid_driven_cavity, _cavity(), _CAVITY_BOUNDS, strengths, beta, bump, closed)


MIXERS: dict[str, Callable[..., Mixer]] = {"double_gyre": double_gyre, "lid_driven_cavity": lid_driven_cavity}


def _gyres() -> str:
    sway = "epsilon * sin(2*pi*t)"
    f = f"{sway} * x^2 + (1 - 2 * {sway}) * x"
    return f"-alpha * sin(pi * ({f})) * sin(pi*y)"


def _cavity() -> str:
    direction = "where(mod(t, 1) < 1/2, 1, -1)"
    return f"{direction} * u1 * ({_cavity_mode(1)}) + u2 * ({_cavity_mode(2)})"


def _cavity_mode(n: int) -> str:
    """g_n: the Stokes flow with n cells, in a cavity of length 6 and half width 1."""
    k = f"({n} * pi / 6)"
    amplitude = f"18 / ({n} * pi^2) / (sinh(2*{k}) / (2*{k}) + 1)"
    profile = f"pi / 3 * (y * cosh({k}) * sinh({k}*y) - sinh({k}) * cosh({k}*y))"
    return f"({amplitude}) * ({profile}) * sin({k}*x)"


def _in_channel(
    maker: Callable[..., Mixer],
    stream: str,
    bounds: Bounds,
    strengths: dict[str, float],
    beta: float,
    sharpness: float | None,
    closed: bool,
) -> Mixer:
    """The mixer that `maker` returns: the stirring `stream`, faded if there is a `sharpness`, in a background flow."""
    (_, length), (bottom, top) = bounds
    values = {name: checks.number(name, value, at_least=0) for name, value in strengths.items()}

    beta = checks.number("beta", beta)
    if not checks.flag("closed", closed):
        if beta <= 0:
            raise ValueError(f"beta is {beta:g}. Pass beta > 0, or closed=True for a flow with no background.")
        values["beta"] = beta

    if sharpness is not None:
        values["bump"] = checks.number("bump", sharpness, above=0)

    request = GivenFormulas(
        stirring=(stream,),
        background=None if closed else "beta",
        parameters=tuple(name for name in values if name != "bump"),
        bump_length=None if sharpness is None else length,
    )
    return Mixer(
        name=maker.__name__,
        bounds=bounds,
        parameters=values,
        box_size=(top - bottom) / _BOXES_ACROSS,
        paper_method=True,
        _request=request,
        _remake=partial(maker, closed=closed),
    )
