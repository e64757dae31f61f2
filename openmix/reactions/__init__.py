"""Reactions on a chain.

`network` reads the reactions, and `kinetics` lets closed parcels react. The `transit_phases` says when fluid comes in
and goes out, and a `period` puts the two together: parcels react, mix where the matrix sends them, and react again.
`steady` finds the field that a period leaves as it was, `resolution_checks` judges it, and `react` is the public face.
"""
