"""Files in, arrays out. Nothing here knows a flow or a chain.

A source of velocities takes one path, whatever it is:

1. `paths` lists its files in order, and `formats` says what each one is.
2. `text`, `dialects` and `tecplot` make a `table.Table` of a text file, and `lattice` lays a table on its grid.
   `netcdf` opens the rest. From here on everything is a Dataset.
3. `block` works out what one Dataset holds, with `names`, `units`, `clock`, `flags` and `projection`.
4. `timeline` puts the blocks in order, and `series` reads snapshots from them on demand. `staggered` moves the
   components of a C-grid to its cell centres.
"""

from types import ModuleType

from ..aliases import submodule


def __getattr__(name: str) -> ModuleType:
    """This package was `openmix.data`, and `om.data.gridded` is a released path."""
    return submodule("openmix.data" if name == "gridded" else __name__, name)
