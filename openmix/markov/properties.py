"""What a chain's results depend on, beside its matrix, its partition and its openings."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Properties:
    """The defaults are those of a bare matrix. A chain's `attrs` are only a record, and change no result."""

    period: float = 1
    """The time of one step."""

    repeats: bool = True
    """False for one interval of a flow that is not periodic."""

    is_map: bool = False
    """Whether time is discrete, so that whole steps are exact."""

    is_closed: bool = False
    """Whether the flow has only walls. What the matrix loses is then an error of integration."""

    diffusivity: float | None = None
    """None where it is unknown, as for tracks. In a turbulent flow it is a typical value."""

    molecular_diffusivity: float = 0.0
    """For a mesh: the part that is the same in every cell."""

    is_counted: bool = False
    """Whether the entries are raw counts of particles, so that even a uniform feed comes out uneven."""

    conditional_times: bool = False
    """The default of `conditional` in `Chain.residence_time`."""

    lists_every_class: bool = False
    """Whether `Chain.saddles` keeps the classes that are artefacts of the grid, as the paper does."""

    advice_on_traps: str = ""
    """A sentence that ends a warning about dead zones."""

    def then(self, later: "Properties") -> "Properties":
        """Those of one period of this chain, followed by one of another."""
        return replace(
            self,
            period=self.period + later.period,
            repeats=self.repeats and later.repeats,
            is_map=self.is_map and later.is_map,
            is_closed=self.is_closed and later.is_closed,
            diffusivity=max(self.diffusivity, later.diffusivity, key=lambda diffusivity: diffusivity or 0),
            is_counted=self.is_counted or later.is_counted,
        )


NOISY_DATA = " If noise in the data makes these traps, pass incompressible=True to om.from_velocity."
SLOW_FLUID = " Fluid that is only slow may need a longer period or lag, or more samples, to be seen to leave."
