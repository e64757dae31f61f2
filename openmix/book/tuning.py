"""An IPython extension that saves the build's kernels two kinds of needless work. Neither changes a result.

- After each cell, pyplot draws every new figure although there is no screen. The notebook then draws it again.
- While libraries are imported and code is compiled, Python searches all its objects for garbage many times over.
"""

import gc
import sys

from IPython.core.interactiveshell import InteractiveShell

_OBJECTS_BETWEEN_COLLECTIONS = 10_000


def load_ipython_extension(shell: InteractiveShell) -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    shell.events.register("post_execute", _disable_interactive_drawing)


def _disable_interactive_drawing() -> None:
    """Pyplot sets its hook only with the first figure, so this is tried after every cell."""
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].uninstall_repl_displayhook()
