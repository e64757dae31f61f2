"""Pictures. Each function draws on `ax`, or on a new figure, and returns what it drew."""

from .colours import COLOURS as COLOURS
from .currents import current
from .fields import evolution, field, panels
from .flows import streamlines
from .profiles import decay
from .saddles import classes, manifolds

__all__ = ["classes", "current", "decay", "evolution", "field", "manifolds", "panels", "streamlines"]
