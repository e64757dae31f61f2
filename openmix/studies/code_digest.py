"""A digest of the code that can change a chain's measures.

It is taken of the syntax trees, so comments, docstrings, annotations, layout and line endings do not count. The trees
are written out here and not by `ast.dump`, whose text differs from one version of Python to the next.
"""

import ast
import hashlib
from pathlib import Path

from ..kernel import store

_FOLDERS = ("core", "kernel", "markov", "flows", "transfer", "measures", "gridded", "mesh", "passages")
_FILES = ("studies/settings.py", "studies/sweep_point.py")
_IGNORED_FIELDS = ("annotation", "returns", "type_comment", "type_ignores", "kind")


def code_digest(package: Path) -> str:
    """Sixteen hexadecimal digits, for the package in this folder."""
    paths = [path for folder in _FOLDERS for path in (package / folder).rglob("*.py")]
    names = [path.relative_to(package).as_posix() for path in paths if not path.name.startswith(".")]
    sources = {name: (package / name).read_bytes() for name in sorted([*names, *_FILES])}

    # Parsing takes half a second, so its result is kept for as long as no byte changes.
    exact = hashlib.sha256(repr([sources, Path(__file__).read_bytes()]).encode()).hexdigest()
    return store.remembered(f"code {exact}", lambda: _of_trees(sources))


def _of_trees(sources: dict[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name, source in sources.items():
        digest.update(f"{name} {_written(ast.parse(source))}\n".encode())
    return digest.hexdigest()[:16]


def _written(node: object) -> str:
    if isinstance(node, list):
        return "[" + ",".join(_written(item) for item in node if not _is_idle(item)) + "]"
    if isinstance(node, ast.JoinedStr):  # some versions pad an f-string's parts with empty ones
        parts = [part for part in node.values if not (isinstance(part, ast.Constant) and part.value == "")]
        return f"JoinedStr({_written(parts)})"
    if not isinstance(node, ast.AST):
        return ascii(node)

    # Later versions add fields, which are empty in code that earlier ones can run.
    fields = [
        f"{name}={_written(value)}"
        for name, value in sorted(ast.iter_fields(node))
        if name not in _IGNORED_FIELDS and value is not None and value != []
    ]
    return f"{type(node).__name__}({','.join(fields)})"


def _is_idle(item: object) -> bool:
    """Whether this is a string that stands alone as a statement, as a docstring does."""
    return isinstance(item, ast.Expr) and isinstance(item.value, ast.Constant) and isinstance(item.value.value, str)
