"""Compiled code for meshes: split cells into tetrahedra, and follow paths through them."""
