"""A Sphinx extension: each chapter's download as a notebook, warnings as prose, and the mark on a draft."""

import os
import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

from ..core.types import Attrs
from . import download
from .setting import DRAFT, root

_MARK = "DRAFT: partly computed on coarse grids, to check the layout. Its numbers are not results."

# Python puts a file and a line number before a warning, and that line of code after it.
_OUR_WARNING = re.compile(r"^.*: MixingWarning: (.*)\n?(?:  .*\n?)?", re.MULTILINE)


def _set_warnings_as_prose(app: Sphinx, tree: nodes.document) -> None:
    """Our warnings are sentences for the reader. Anything else on standard error stays as it is."""
    for block in list(tree.findall(nodes.literal_block)):
        text = block.astext().replace(f"{root()}{os.sep}", "")  # a warning may name one of the book's cases
        if "stderr" not in block["classes"] or _OUR_WARNING.sub("", text).strip():
            continue

        sentences = [nodes.paragraph(text=f"MixingWarning: {message}") for message in _OUR_WARNING.findall(text)]
        block.parent.replace(block, nodes.container("", *sentences, classes=["mixing-warning"]))


def _prepare_page(app: Sphinx, page: str, template: str, context: Attrs, tree: nodes.document | None) -> None:
    # Jupyter Book always loads Thebe. We have no use for it, and it declares its constants twice, which is an error.
    scripts = context.get("script_files", [])
    scripts[:] = [script for script in scripts if "thebe" not in f"{script.filename}{script.attributes}"]

    if DRAFT:
        context["theme_announcement"] = _MARK

    # The theme offers the notebook only beside a link to Binder or the like, which would need a network.
    executed = Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"
    if executed.exists():
        download.write(executed, Path(app.outdir) / "_sources" / f"{page}.ipynb")
        context["ipynb_source"] = f"{page}.ipynb"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", _set_warnings_as_prose)
    app.connect("html-page-context", _prepare_page, priority=400)  # before the theme makes its buttons
    return {"parallel_read_safe": True}
