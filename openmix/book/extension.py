"""A Sphinx extension: each chapter's download as a notebook, and the mark on a draft."""

import shutil
from pathlib import Path
from typing import Any

from .setting import DRAFT

_MARK = "DRAFT: computed on coarse grids, to check the layout. Its numbers are not results; run <code>make book</code>."


def _page(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """The theme offers the notebook only beside a link to Binder or the like, which would need a network."""
    # Jupyter Book always loads Thebe. We have no use for it, and it declares its constants twice, which is an error.
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}"]
    if DRAFT:
        context["theme_announcement"] = _MARK
    executed = Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"
    if executed.exists():
        target = Path(app.outdir) / "_sources" / f"{page}.ipynb"
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(executed, target)
        context["ipynb_source"] = f"{page}.ipynb"


def setup(app: Any) -> dict[str, bool]:
    app.connect("html-page-context", _page, priority=400)
    return {"parallel_read_safe": True}
