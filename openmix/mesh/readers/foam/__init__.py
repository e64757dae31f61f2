"""OpenFOAM cases, from openfoam.com and openfoam.org, as their solvers leave them.

We read the files ourselves. VTK's reader rounds to single precision and leaves out `phi`, the face fluxes that the
solver balanced, and paths that conserve mass need those. It also drops the patches' types and partners. foamlib parses
the files, but its licence is the GPL. So this reader needs only NumPy and SciPy, and no extra.

- `file` and `dictionary` parse one file, and `storage` finds it, whether or not the case is decomposed.
- `topology` joins the subdomains' meshes, and `case` reads the mesh or any field at any time.
- `snapshot` makes a `Mesh` of one time, with `frames` and `settings`; `solution` chooses the region and the time.
"""

from .solution import read_foam

__all__ = ["read_foam"]
