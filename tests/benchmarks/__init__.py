"""The measurements behind `python tasks.py bench`. Not part of the public interface.

A section is a file in this folder with a function `measure(settings: Settings) -> Result`, whose docstring
says what is measured. To add one, write the file and put its name in `SECTIONS`.
"""

SECTIONS = [
    "peers",
    "paths",
    "gridded",
    "processor",
    "variants",
    "methods",
    "duct",
    "formula",
    "solves",
    "sizes",
    "mesh",
    "cases",
    "openfoam",
    "coverage",
    "function",
    "long_series",
    "start_up",
    "builds",
]
