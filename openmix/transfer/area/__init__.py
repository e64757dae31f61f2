"""The area method: the overlaps of each box's image with the boxes, in place of a count of particles."""
