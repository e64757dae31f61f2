"""The transfer operator of a steady through-flow, from the inlet's cross-section to the outlet's.

`build` traces the paths and makes a `Route` of them. `measures.passage` is its face to users.
"""
