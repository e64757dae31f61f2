"""Reactions on a chain.

`network` parses the reactions, and `kinetics` integrates them in closed parcels. `transit_phases` says when fluid
enters and leaves, and `period` combines the two by operator splitting: parcels react, mix by the matrix, and react
again. `steady` finds the fixed point of that map, `resolution_checks` warns if it is unresolved, and `react` is the
interface.
"""
