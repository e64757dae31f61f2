"""A steady flow from a CFD solution on an unstructured mesh."""

from .build import from_mesh
from .flow import MeshFlow

__all__ = ["MeshFlow", "from_mesh"]
