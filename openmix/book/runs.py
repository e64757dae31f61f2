"""What the builder's workers do: run a chapter, or sweeps. They return only what can be pickled."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from nbformat import NotebookNode
from traitlets.config import Config

from ..core.types import Attrs
from .shared_kernel import SharedKernel

_LONGEST_SOCKET_PATH = 100  # bytes; macOS allows 103 and Linux 107
_TUNING = "--ext=openmix.book.tuning"


@dataclass(frozen=True)
class Run:
    """The outcome of running one notebook."""

    name: str
    seconds: float
    failure: str | None = None
    chapter: tuple[Path, NotebookNode] | None = None  # with its outputs


def run_sweeps(notebook: Path, due: dict[str, Attrs], claims: Path) -> list[Run]:
    """Run the notebook for each sweep that no other worker has claimed.

    `due` holds the sweeps' parameters by their digest, with which a finished folder is stamped. The sweeps share one
    kernel, since starting it and importing take as long as many points.
    """
    import papermill
    from nbclient.exceptions import DeadKernelError

    runs = []
    with _private_connection() as config, closing(SharedKernel(config=config)) as kernel:
        for digest, parameters in due.items():
            try:
                (claims / digest).touch(exist_ok=False)
            except FileExistsError:
                continue

            folder = Path(parameters["output"])
            folder.mkdir(parents=True, exist_ok=True)
            executed = folder / "sweep.ipynb"
            name = f"sweep {folder.name}"

            start = time.perf_counter()
            try:
                papermill.execute_notebook(
                    notebook, executed, parameters, progress_bar=False, km=kernel, extra_arguments=[_TUNING]
                )
            except papermill.PapermillExecutionError as error:
                runs.append(_reported(name, start, f"{executed} failed: {error.evalue}"))
            except DeadKernelError:
                return [*runs, _reported(name, start, _killed(executed))]
            else:
                (folder / ".stamp").write_text(digest, "utf-8")
                runs.append(_reported(name, start))
    return runs


def run_chapter(path: Path, notebook: NotebookNode) -> list[Run]:
    """Run a chapter in its own folder, and in a kernel of its own, as its reader would."""
    from nbclient import execute
    from nbclient.exceptions import CellExecutionError, DeadKernelError

    name = f"chapter {path.stem}"
    start = time.perf_counter()
    try:
        with _private_connection() as config:
            # Timings would go into the cells' metadata, which is part of the cache's key.
            executed = execute(
                notebook, cwd=str(path.parent), record_timing=False, config=config, extra_arguments=[_TUNING]
            )
    except CellExecutionError as error:
        return [_reported(name, start, f"{path} failed.\n{error}")]
    except DeadKernelError:
        return [_reported(name, start, _killed(path))]
    return [_reported(name, start, chapter=(path, executed))]


def report(name: str, seconds: float) -> None:
    print(f"{seconds:7.1f} s  {name}", flush=True)


def _reported(
    name: str, start: float, failure: str | None = None, chapter: tuple[Path, NotebookNode] | None = None
) -> Run:
    """A run that ends now. Its line is printed at once, to show progress."""
    run = Run(name, time.perf_counter() - start, failure, chapter)
    report(f"{name} FAILED" if failure else name, run.seconds)
    return run


def _killed(path: Path) -> str:
    return f"{path} failed: its process was killed, perhaps for lack of memory."


@contextmanager
def _private_connection() -> Iterator[Config]:
    """Talk to the kernel over local sockets where that is possible: two kernels can race for a TCP port."""
    with tempfile.TemporaryDirectory() as folder:
        socket = f"{folder}/kernel"
        fits = socket.isascii() and len(f"{socket}-5") <= _LONGEST_SOCKET_PATH  # Jupyter numbers its five sockets
        if os.name == "posix" and fits:
            yield Config({"KernelManager": {"transport": "ipc", "ip": socket}})
        else:
            yield Config()
