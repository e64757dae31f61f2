"""The cost of the chain of a mesh, and of a mixing length."""

import pandas as pd

import openmix as om

from .measuring import clocked, in_new_process, peak_megabytes
from .mesh import KENICS, _swirling_duct
from .section import Result, Settings, at_most

DUCTS = ((20, 28), (40, 70))  # cells across and along: 11,200 and ten times that


def measure(settings: Settings) -> Result:
    """Each job runs once, in a new process, from the file or the arrays to its result, with default settings.

    The mixing length is that of a 2% dose on the axis of the Kenics mixer, through six copies.
    """
    chains = {"Kenics": in_new_process(kenics_chain)}
    chains |= {f"duct of {a * a * b:,} cells": in_new_process(duct_chain, a, b) for a, b in DUCTS}
    chains = pd.DataFrame(chains).T
    growth = chains.iloc[2] / chains.iloc[1]
    lengths = pd.DataFrame({value: in_new_process(mixing_length, value) for value in (1e-9, 1e-11)}).T
    return Result(
        {"chains of meshes": chains, "mixing lengths, by diffusivity": lengths.set_axis(["1e-9", "1e-11"])},
        [
            at_most(60, "cases: seconds for the Kenics chain", chains.seconds["Kenics"]),
            at_most(2000, "cases: megabytes for the Kenics chain", chains.megabytes["Kenics"]),
            at_most(12, "cases: time for ten times the cells", growth.seconds),
            at_most(12, "cases: memory for ten times the cells", growth.megabytes),
            at_most(120, "cases: seconds for the mixing length", lengths.seconds.iloc[0]),
            at_most(2000, "cases: megabytes for a mixing length", lengths.megabytes.max()),
            at_most(3, "cases: time at 1e-11 over that at 1e-9", lengths.seconds.iloc[1] / lengths.seconds.iloc[0]),
        ],
    )


def _chain(source) -> dict[str, float]:
    seconds, _ = clocked(lambda: om.ulam(om.from_mesh(source)))
    return {"seconds": seconds, "megabytes": peak_megabytes()}


def kenics_chain() -> dict[str, float]:
    return _chain(KENICS)


def duct_chain(across: int, along: int) -> dict[str, float]:
    return _chain(_swirling_duct(across, along))


def mixing_length(diffusivity: float) -> dict[str, float]:
    def dose(x, y, z):
        return x**2 + y**2 < 0.0005**2

    seconds, found = clocked(lambda: om.homogeneity(om.from_mesh(KENICS), dose, diffusivity, copies=6))
    lengths = {name: found[name].item() for name in ("mixing_length", "shortest", "longest")}
    return {"seconds": seconds, "megabytes": peak_megabytes(), **lengths}
