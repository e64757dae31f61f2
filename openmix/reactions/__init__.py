"""Reactions on a chain.

`network` reads the reactions, and `kinetics` lets closed parcels react. The `timetable` says when fluid comes in and
goes out, and a `period` puts the two together: parcels react, mix where the matrix sends them, and react again.
`steady` finds the field that a period leaves as it was, `reservations` judges it, and `react` is the public face.
"""
