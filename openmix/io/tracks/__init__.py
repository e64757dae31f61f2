"""Particle tracks: `layouts` finds the columns of a source, `fixes` cleans them, and `steps` cuts them at a lag."""

from .fixes import Fixes, read
from .layouts import ROLES
from .steps import Cut, Steps, cut

__all__ = ["ROLES", "Cut", "Fixes", "Steps", "cut", "read"]
