"""An executed notebook as one self-contained page: its outputs, then every warning, then its code, folded."""

import html
import re
from typing import TYPE_CHECKING

from ..core.version import __version__

if TYPE_CHECKING:
    from nbformat import NotebookNode

# Python puts a file and a line number before a warning, and that line of code after it.
_WARNING = re.compile(r"^.*?: \w*Warning: (.*)$", re.MULTILINE)

_STYLE = """
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 46rem; margin: auto; padding: 1rem; overflow-wrap: anywhere; }
img { display: block; max-width: 100%; height: auto; margin: 1rem auto; }
h2 { margin: 2rem 0 0.5rem; border-bottom: 1px solid #ccc; }
h1 + h2 + p { font-size: 1.15rem; font-weight: 600; }
table { border-collapse: collapse; }
th, td { padding: 0.2rem 1rem 0.2rem 0; text-align: left; vertical-align: top; }
th { font-weight: normal; color: #555; min-width: 7rem; }
pre { white-space: pre-wrap; font-size: 0.8rem; }
li, .notice { margin: 0.5rem 0; padding: 0.4rem 0.8rem; background: #fff4e0; }
ul { list-style: none; padding: 0; }
"""


def warnings_of(notebook: "NotebookNode") -> list[str]:
    """Each distinct warning that its cells issued."""
    streams = [
        output for cell in notebook.cells for output in cell.get("outputs", []) if output.get("name") == "stderr"
    ]
    return list(dict.fromkeys(_WARNING.findall("".join(stream.text for stream in streams))))


def page(notebook: "NotebookNode", title: str) -> str:
    """The first output is followed by a note on the warnings, if there are any."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    parts = [part for cell in cells for output in cell.outputs if (part := _shown(output))]
    warnings = warnings_of(notebook)
    if warnings:
        count = "is 1 warning" if len(warnings) == 1 else f"are {len(warnings)} warnings"
        parts.insert(1, f'<p class="notice">There {count}: <a href="#warnings">see below</a>.</p>')
    listed = "".join(f"<li>{html.escape(text)}</li>" for text in warnings)
    code = html.escape("\n\n".join(cell.source for cell in cells))
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(title)}</title><style>{_STYLE}</style><h1>{html.escape(title)}</h1>",
            *parts,
            '<h2 id="warnings">Warnings</h2>',
            f"<ul>{listed}</ul>" if warnings else "<p>There are none.</p>",
            f"<details><summary>The code that made this page, with openmix {__version__}</summary>",
            f"<pre>{code}</pre></details></html>",
        ]
    )


def _shown(output: "NotebookNode") -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="A figure for the text above" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "text/html" in data:
        return str(data["text/html"])
    return f"<pre>{html.escape(output.text)}</pre>" if output.get("name") == "stdout" else ""
