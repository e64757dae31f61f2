"""A chapter as a notebook that reads well in plain Jupyter, which knows none of MyST's roles and directives."""

import json
import re
from pathlib import Path

from pybtex.database import BibliographyData, parse_file
from pybtex.richtext import Text

from .setting import root

_ROLE = re.compile(r"\{(cite:[tp]|doc|ref|numref|term)\}`([^`]*)`")
_FOLDED = re.compile(r"^:::\{dropdown\} (.*?)\n(.*?)^:::$", re.MULTILINE | re.DOTALL)


def write(executed: Path, target: Path) -> None:
    """Cells with the tag "claim" check the text against the book's own parameters, so a reader's copy has none."""
    notebook = json.loads(executed.read_text("utf-8"))
    references = parse_file(root() / "book" / "references.bib")
    notebook["cells"] = [cell for cell in notebook["cells"] if "claim" not in cell["metadata"].get("tags", [])]
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            text = _FOLDED.sub(r"<details><summary>\1</summary>\n\n\2\n</details>", "".join(cell["source"]))
            cell["source"] = _ROLE.sub(lambda role: _plain(role[1], role[2], references), text)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(json.dumps(notebook, indent=1), "utf-8")


def _plain(role: str, content: str, references: BibliographyData) -> str:
    if role.startswith("cite"):
        entry = references.entries[content]
        first, *others = (_unescaped(" ".join(author.last_names)) for author in entry.persons["author"])
        authors = f"{first} et al." if len(others) > 1 else " and ".join([first, *others])
        year = entry.fields["year"]
        return f"{authors} ({year})" if role == "cite:t" else f"({authors} {year})"
    label, has_target, _ = content.partition(" <")
    if has_target or role == "term":
        return label
    if role == "doc":
        page = (root() / "book" / f"{content}.md").read_text("utf-8")
        return f"“{re.findall(r'^# (.*)', page, re.MULTILINE)[0]}”"
    return f"the book's figure “{content.removeprefix('fig-')}”"


def _unescaped(latex: str) -> str:
    return str(Text.from_latex(latex))
