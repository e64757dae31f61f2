"""What the user asks a mesh reader for, and the reader's record of what it read."""

from dataclasses import dataclass, field

from .variables import Names


@dataclass(frozen=True)
class Request:
    """The arguments of `om.from_mesh` that choose among a case's contents. None leaves the choice to the reader."""

    names: Names = field(default_factory=dict)
    time: float | None = None
    region: str | None = None
    solid: object = None
    axis: str | None = None


@dataclass(frozen=True)
class Provenance:
    """What was read, in the words that `print(flow)` shows."""

    time: str = "not given"
    region: str = "the only one"
    units: str = "m and m/s, assumed"
    frame: str = "stationary"
    turbulence: str = "not given"
