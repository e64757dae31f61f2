"""Which inlet's fluid leaves by which outlet."""

import pandas as pd

from ..core.grid import Domain
from . import feeding
from .linear.classes import Classes


def connectivity(domain: Domain | None, solver: Classes) -> pd.DataFrame:
    """The share of each inlet's fluid (rows) that leaves by each outlet (columns), and the share "lost"."""
    inlets = feeding.ports(domain, "inlet")
    outlets = feeding.ports(domain, "outlet")
    assert domain is not None
    crossings = domain.crossings

    rows = {}
    for inlet in inlets:
        fed = feeding.feed(domain, domain.grid.states, {inlet: 1})
        mass = solver.solve(fed.mass, left=True)
        if crossings is None:
            rows[inlet] = {name: mass @ shares / fed.mass.sum() for name, shares in outlets.items()}
        else:
            inflow = fed.values * crossings.inlet.flux
            outflow = crossings.outflow(mass, inflow) / inflow.sum()
            rows[inlet] = {name: outflow[crossings.outlet.port == name].sum() for name in outlets}

    table = pd.DataFrame(rows).T.rename_axis(index="inlet", columns="outlet")
    return table.assign(lost=(1 - table.sum(axis=1)).clip(lower=0).round(12))
