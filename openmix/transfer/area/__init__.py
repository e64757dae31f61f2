"""The area method: the overlaps of each box's image with the boxes, in place of a count of particles.

`edges` maps the grid's edges to curves made of quartic `arcs`, and `polygons` clips their polylines against the grid.
`overlaps` assembles the matrix, and `negative_entries` removes those that the curves' errors leave.
"""
